"""A log whose lines are a device's text or JSON."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.sources.captures import as_heard
from qdsmds_ros.io.sources.json_objects import Line
from qdsmds_ros.io.sources.lines import LineReader, Reading
from qdsmds_ros.io.sources.mappings import FieldMapping
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.strays import Strays

_LINES_AT_ONCE = 2000
_CONVINCING = 3  # lines that fit, which show that the mapping is right whatever lies between


def rows_of_lines(
    path: FilePath, mapping: FieldMapping, chunks: Iterable[str], name: str, captured: bool
) -> Iterator[tuple[Measurements, Ints]]:
    """Yield blocks of rows, with numbers that tell their lines apart.

    The rows of a capture have the host's times.
    """
    strays, unreadable, sound = Strays(path, _CONVINCING), Strays(path, kind='unreadable'), 0
    texts = (line for chunk in chunks for line in chunk.removesuffix('\n').split('\n'))
    readings = _readings(mapping, texts, name, captured)
    while batch := list(itertools.islice(readings, _LINES_AT_ONCE)):
        for line, detections, complaint in batch:
            if complaint and not line.text.startswith('#'):
                unreadable.add(line.number, line.text, complaint)
            elif not detections and not line.text.startswith('#'):
                strays.add(line.number, line.text, f'this is not what {mapping.name} describes')
        if found := [(line, detections) for line, detections, _ in batch if detections]:
            sound += len(found)
            rows, origin = mapping.joined([detections for _, detections in found])
            if captured:
                rows.time = np.array([line.time for line, _ in found])[origin]
            yield rows, origin
    unreadable.conclude(sound)
    strays.conclude(sound)
    if not sound:
        raise InputError(f'{path}: the file is empty')


def _readings(
    mapping: FieldMapping, texts: Iterable[str], name: str, captured: bool
) -> Iterator[Reading]:
    """Read the lines of each device on their own, since its records may span several."""
    readers: dict[str, LineReader] = {}
    for number, text in enumerate(texts, 1):
        line, device = as_heard(Line(text, number)) if captured else (Line(text, number), '')
        if captured and np.isnan(line.time):
            yield from [Reading(line)] if text.strip() else []
            continue
        if device not in readers:
            readers[device] = LineReader(mapping, mapping.ids_from(device or name))
        yield from readers[device].feed(line)
    for reader in readers.values():
        yield from reader.finish()
