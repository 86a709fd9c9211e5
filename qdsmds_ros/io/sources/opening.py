"""Opening any recording, and recognising the layout of a log that comes with no mapping."""

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from qdsmds_ros.core.base.errors import warn
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import anchor_spellings
from qdsmds_ros.io.recordings import MEASUREMENT_COLUMNS, read_measurements
from qdsmds_ros.io.sources.bag_files import is_bag
from qdsmds_ros.io.sources.bags import read_bag
from qdsmds_ros.io.sources.lines import LineDecoder, whole_lines
from qdsmds_ros.io.sources.logs import read_log
from qdsmds_ros.io.sources.mapping_files import presets, read_mapping
from qdsmds_ros.io.sources.mappings import SPHERICAL, Field, FieldMapping
from qdsmds_ros.io.text.columns import UNITS, Heading, Kind, plain, recognise
from qdsmds_ros.io.text.encodings import FilePath, Progress, read_chunks
from qdsmds_ros.io.text.rows import LOG_DELIMITERS, split_line
from qdsmds_ros.io.text.tables import LINES_ABOVE_HEADER


def read_recording(
    path: FilePath, mapping: str, anchors: Sequence[str], progress: Progress | None = None
) -> Iterator[Measurements]:
    """Yield a table, a log or a bag in blocks, in time order.

    `mapping` is a preset, a file or empty. `anchors` are the ids that are known, if any.
    """
    chosen = read_mapping(mapping) if mapping else None
    if is_bag(path):
        return read_bag(path, anchor_spellings(anchors), chosen, progress)
    if not chosen and Path(path).expanduser().is_file():  # a pipe can be read only once
        chosen = _recognised(path, anchors)
    return read_log(path, chosen, progress) if chosen else read_measurements(path, progress)


def _recognised(path: FilePath, anchors: Sequence[str]) -> FieldMapping | None:
    """Return the mapping that a file's first lines call for; None for our own layout."""
    lines = next(read_chunks(path), '').split('\n', LINES_ABOVE_HEADER)[:LINES_ABOVE_HEADER]
    units = {'': 1.0, **UNITS[Kind.LENGTH]}
    ranges = {plain(name) + unit: (name, size) for unit, size in units.items() for name in anchors}
    ranges |= {name: (name, 1.0) for name in anchors}
    found = None
    for number, line in enumerate(lines, 1):
        for delimiter in LOG_DELIMITERS:
            header = [text.strip() for text in split_line(line.lstrip('#'), delimiter)]
            known = {text: recognise(text, MEASUREMENT_COLUMNS) for text in filter(None, header)}
            named = {heading.column.name: heading for heading in known.values() if heading}
            if named.keys() >= {'time', 'anchor', 'target'}:
                return None
            others = [text for text, heading in known.items() if not heading]
            found = found or _from_header(f'{path}, line {number}', named, others, ranges, number)
    return found or _preset_of(path, lines)


def _from_header(
    place: str,
    named: dict[str, Heading],
    others: list[str],
    ranges: dict[str, tuple[str, float]],
    line: int,
) -> FieldMapping | None:
    """Map a table that has a column for each anchor, or ours with no time or no tag."""
    fields = {
        key: Field((heading.text,), place, heading.column.kind, heading.per_unit)
        for key, heading in named.items()
    }
    if 'anchor' in named:  # any further column might be the missing one, misspelt
        sure = named.keys() & set(SPHERICAL) and not others
        return FieldMapping(place, fields) if sure else None
    slots = {
        text: slot for text in others if (slot := ranges.get(text) or ranges.get(plain(text)))
    }
    if not ranges and 'time' in named and len(others) > 2:  # a site that is yet to be surveyed
        slots = {text: (text, 1.0) for text in others}
    elif len(slots) > 1 and all(text == name for text, (name, _) in slots.items()):
        shapes = {re.sub(r'\d+', '0', text) for text in slots if re.search(r'\D', text)}
        # A column such as A5, beside A1 and A2, is an anchor that the file does not list yet.
        slots |= {text: (text, 1.0) for text in others if re.sub(r'\d+', '0', text) in shapes}
    sizes = {size for _, size in slots.values()}
    # With ids such as 0 and 1, a row of numbers could pass for the header.
    if (
        len(slots) < 2
        or len(sizes) > 1
        or not (named or (line == 1 and len(slots) == len(others)))
    ):
        return None
    mapping = FieldMapping(
        place, fields | {'range': Field(tuple(slots), place, Kind.LENGTH, sizes.pop())}
    )
    return replace(mapping, slot_ids=[name for name, _ in slots.values()])


def _preset_of(path: FilePath, lines: Sequence[str]) -> FieldMapping | None:
    texts = [text for _, text in whole_lines(lines)]
    for mapping in _text_presets():
        decode = LineDecoder(mapping)
        if any(decode(text, {}) for text in texts):
            warn(f"{path}: read with the preset '{mapping.name}', whose lines it has")
            return mapping
    return None


@functools.cache
def _text_presets() -> list[FieldMapping]:
    return [each for each in map(read_mapping, presets()) if each.type == 'std_msgs/msg/String']
