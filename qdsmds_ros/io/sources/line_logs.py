"""A log whose lines are a device's text, JSON or binary frames."""

import itertools
import os
import re
from collections.abc import Iterable, Iterator

import numpy as np

from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.sources.captures import as_heard
from qdsmds_ros.io.sources.frames import FrameFinder
from qdsmds_ros.io.sources.json_objects import Line
from qdsmds_ros.io.sources.lines import LineReader, Reading
from qdsmds_ros.io.sources.mappings import FieldMapping
from qdsmds_ros.io.text.encodings import FilePath, Progress
from qdsmds_ros.io.text.strays import Strays
from qdsmds_ros.io.timing.rounds import RoundCounter

_LINES_AT_ONCE = 2000
_BYTES_AT_ONCE = 1 << 16
_LINES_PREVIEWED = 20  # for a preferred one, so that none of the others is used before it
_NUMBER = re.compile('[0-9]{1,18}')
_NO_TEXT = re.compile(rb'[^\0\t\n\r -~]')
_RAW_SHARE = 0.02  # of the bytes; text has a few that are no ASCII, such as a byte-order mark
_CONVINCING = 3  # lines that fit, which show that the mapping is right whatever lies between


def rows_of_lines(
    path: FilePath, mapping: FieldMapping, chunks: Iterable[str], name: str, captured: bool
) -> Iterator[tuple[Measurements, Ints]]:
    """Yield blocks of rows, with the number of the record that each is from.

    The rows of a capture have the host's times. Those of a log with no time have the log's own
    count of rounds in its place, or zero if there is none.
    """
    strays, unreadable, sound = Strays(path, _CONVINCING), Strays(path, kind='unreadable'), 0
    texts = (line for chunk in chunks for line in chunk.removesuffix('\n').split('\n'))
    readings = _readings(mapping, texts, name, captured)
    if counted := not captured and 'time' not in mapping.fields:
        readings = (
            _counted(readings, mapping) if mapping.counter or mapping.preferred else readings
        )
    while batch := list(itertools.islice(readings, _LINES_AT_ONCE)):
        for line, detections, complaint, superseded in batch:
            if complaint and not line.text.startswith('#'):
                unreadable.add(line.number, line.text, complaint)
            elif not (detections or superseded or line.text.startswith('#')):
                strays.add(line.number, line.text, f'this is not what {mapping.name} describes')
        if found := [each.detections for each in batch if each.detections]:
            times = [each.line.time for each in batch if each.detections]
            rows, origin = mapping.joined(found, times if captured else ())
            if counted:
                rows.time = np.nan_to_num(times)[origin]
            yield rows, origin + sound
            sound += len(found)
    unreadable.conclude(sound)
    strays.conclude(sound)
    if not sound:
        raise InputError(f'{path}: the file is empty')


def _readings(
    mapping: FieldMapping, texts: Iterator[str], name: str, captured: bool
) -> Iterator[Reading]:
    """Read the lines of each device on their own, since its records may span several."""
    readers: dict[str, LineReader] = {}
    top = list(itertools.islice(texts, _LINES_PREVIEWED))
    preferred = not captured and bool(
        mapping.preferred and any(map(mapping.preferred.search, top))
    )
    for number, text in enumerate(itertools.chain(top, texts), 1):
        line, device = as_heard(Line(text, number)) if captured else (Line(text, number), '')
        if captured and np.isnan(line.time):
            yield from [Reading(line)] if text.strip() else []
            continue
        if device not in readers:
            readers[device] = LineReader(mapping, mapping.ids_from(device or name), preferred)
        yield from readers[device].feed(line)
    for reader in readers.values():
        yield from reader.finish()


def _counted(readings: Iterable[Reading], mapping: FieldMapping) -> Iterator[Reading]:
    """Give each line the count of rounds as its time, and leave out those that only hold that.

    Superseded lines come at the mapping's rate, so they count too.
    """
    counter, superseded = RoundCounter(), 0
    for reading in readings:
        superseded += reading.superseded
        match = mapping.counter.search(reading.line.text) if mapping.counter else None
        if match and _NUMBER.fullmatch(match[1] or ''):
            counter.take(int(match[1]))
        if reading.detections:
            time = counter.count if mapping.counter else superseded
            yield reading._replace(line=reading.line._replace(time=time)) if time else reading
        elif reading.complaint or not match:
            yield reading


def frames_of(path: FilePath, mapping: FieldMapping, progress: Progress) -> Iterator[str]:
    """Yield the frames in a file of raw bytes, as chunks of hexadecimal lines."""
    finder, found = FrameFinder(mapping.frames), False
    with open(os.path.expanduser(path), 'rb') as raw:
        size = os.fstat(raw.fileno()).st_size
        while data := raw.read(_BYTES_AT_ONCE):
            progress(min(raw.tell() / size, 1.0))
            if lines := finder.feed(data):
                found = True
                yield '\n'.join(lines)
    if not found:
        raise InputError(f'{path}: it has no frame that {mapping.name} describes')


def is_raw(path: FilePath, mapping: FieldMapping) -> bool:
    """Tell a file of a device's bytes from text, which has its frames as hexadecimal digits."""
    if not (mapping.frames and os.path.isfile(os.path.expanduser(path))):
        return False
    with open(os.path.expanduser(path), 'rb') as raw:
        head = raw.read(_BYTES_AT_ONCE)
    return len(_NO_TEXT.findall(head)) > _RAW_SHARE * len(head)
