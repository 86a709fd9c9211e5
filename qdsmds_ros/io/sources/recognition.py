"""Recognising the layout of a log that comes with no mapping."""

import difflib
import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from qdsmds_ros.core.base.errors import warn
from qdsmds_ros.io.quantities import QUANTITIES
from qdsmds_ros.io.recordings import MEASUREMENT_COLUMNS
from qdsmds_ros.io.sources.captures import as_heard, is_capture
from qdsmds_ros.io.sources.json_objects import Line
from qdsmds_ros.io.sources.lines import LineReader
from qdsmds_ros.io.sources.mapping_files import presets, read_mapping
from qdsmds_ros.io.sources.mappings import TEXT_TYPE, Field, FieldMapping
from qdsmds_ros.io.sources.unmapped import are_recurring_ids, may_name_tags
from qdsmds_ros.io.text.cells import is_number
from qdsmds_ros.io.text.columns import UNITS, Heading, Kind, plain, recognise
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.headers import column_of, name_ignored_columns, numeric_columns
from qdsmds_ros.io.text.rows import LOG_DELIMITERS, split_line

_Slot = tuple[str, float]  # an anchor, and how many of its column's unit make a metre


def recognised(
    path: FilePath, lines: Sequence[str], anchors: Sequence[str], of_one_anchor: bool
) -> FieldMapping | None:
    """Return the mapping that a file's first lines call for; None for our own layout.

    If the file may be `of_one_anchor`, it needs no column of anchors.
    """
    slots = _headings_of_anchors(anchors)
    headers = []
    for number in range(1, len(lines) + 1) if not is_capture(lines) else ():
        for delimiter in LOG_DELIMITERS:
            headers.append(_Header.of(f'{path}, line {number}', lines, number, delimiter))
            if headers[-1].known.keys() >= {'time', 'anchor', 'target'}:
                return None
    for header in headers:
        if mapping := _wide(header, slots) or _long(header, of_one_anchor):
            return mapping
    if preset := preset_that_fits(as_heard(Line(text))[0] for text in lines):
        warn(f"{path}: read with the preset '{preset.name}', whose lines it has")
    return preset


def preset_that_fits(lines: Iterable[Line]) -> FieldMapping | None:
    """Return the preset that reads most of a device's lines, if any does."""
    given = list(lines)

    def fitting(mapping: FieldMapping) -> int:
        reader = LineReader(mapping, mapping.ids_from('device'))
        readings = [reading for line in given for reading in reader.feed(line)] + reader.finish()
        return sum(reading.detections is not None for reading in readings)

    best = max(_text_presets(), key=fitting)
    return best if fitting(best) else None


@functools.cache
def _text_presets() -> list[FieldMapping]:
    return [each for each in map(read_mapping, presets()) if each.type == TEXT_TYPE or each.frames]


@dataclass(frozen=True)
class _Header:
    """One line, taken for a header."""

    place: str
    is_first_line: bool
    delimiter: str
    texts: list[str]
    known: dict[str, Heading]  # by the name of our column
    others: list[str]
    below: Sequence[str]

    @classmethod
    def of(cls, place: str, lines: Sequence[str], number: int, delimiter: str) -> '_Header':
        texts = [text.strip() for text in split_line(lines[number - 1].lstrip('#'), delimiter)]
        found = {text: recognise(text, MEASUREMENT_COLUMNS) for text in filter(None, texts)}
        names = {heading.column.name for heading in found.values() if heading}
        read = {t: h for t, h in found.items() if h and not h.column.is_alone(names)}
        known = {heading.column.name: heading for heading in read.values()}
        others = [text for text in found if text not in read]
        return cls(place, number == 1, delimiter, texts, known, others, lines[number:])

    def fields(self) -> dict[str, Field]:
        return {
            key: Field(
                (h.text,), self.place, h.column.kind, h.per_unit, has_unit=h.stated_unit > 0
            )
            for key, h in self.known.items()
        }

    def cells(self, text: str) -> list[str]:
        return column_of(self.below, self.delimiter, self.texts.index(text))


def _headings_of_anchors(anchors: Sequence[str]) -> dict[str, _Slot]:
    units = {'': 1.0, **UNITS[Kind.LENGTH]}
    slots = {plain(name) + unit: (name, size) for unit, size in units.items() for name in anchors}
    return slots | {name: (name, 1.0) for name in anchors}


def _long(header: _Header, of_one_anchor: bool) -> FieldMapping | None:
    """Map a table in our own layout that lacks the time, the tag or the anchor.

    A table with an unknown column is not mapped, since that may be the missing one misspelt.
    """
    has_anchor = 'anchor' in header.known or of_one_anchor
    if has_anchor and header.known.keys() & set(QUANTITIES) and not header.others:
        return FieldMapping(header.place, header.fields())
    return None


def _wide(header: _Header, anchors: Mapping[str, _Slot]) -> FieldMapping | None:
    """Map a table that has a column of ranges for each anchor."""
    if 'anchor' in header.known:
        return None
    slots = _slots(header, anchors)
    sizes = {size for _, size in slots.values()}
    # With ids such as 0 and 1, a row of numbers could pass for the header.
    unexplained = [text for text in header.others if text not in slots and is_number(text)]
    only_anchors = header.is_first_line and not unexplained
    if len(slots) < 2 or len(sizes) > 1 or not (header.known or only_anchors):
        return None
    size, fields = sizes.pop(), header.fields()
    fields['range'] = Field(tuple(slots), header.place, Kind.LENGTH, size, has_unit=size != 1)
    ignored = [text for text in header.others if text not in slots]
    ignored += [header.known['range'].text] if 'range' in header.known else []
    tags = [t for t in ignored if may_name_tags(t) and are_recurring_ids(header.cells(t))]
    if 'target' not in fields and len(tags) == 1:
        warn(f"{header.place}: column {tags[0]!r} is read as the tag's id; call it 'target'")
        fields['target'] = Field((tags[0],), header.place, Kind.ID)
        ignored.remove(tags[0])
    _name_ignored(header, ignored, fields)
    ids = [name for name, _ in slots.values()]
    return FieldMapping(header.place, fields, slot_ids=ids, mentioned=frozenset({'target'}))


def _slots(header: _Header, anchors: Mapping[str, _Slot]) -> dict[str, _Slot]:
    """Return the anchor of each heading that stands for one, listed in the anchors file or not."""
    candidates = [text for text in header.others if text in anchors or not may_name_tags(text)]
    if not anchors:  # a site that is yet to be surveyed
        unsurveyed = 'time' in header.known and len(candidates) > 2
        return {text: (text, 1.0) for text in candidates if unsurveyed}
    slots = {t: slot for t in candidates if (slot := anchors.get(t) or anchors.get(plain(t)))}
    if len(slots) < 2 or any(text != name for text, (name, _) in slots.items()):
        return slots
    # A5 beside A1 and A2, or B02 where 0B02 has no column, will be named as an unknown anchor.
    shapes = {re.sub(r'\d+', '0', text) for text in slots if re.search(r'\D', text)}
    absent = {name for name, _ in anchors.values()} - slots.keys()
    return {
        text: (text, 1.0)
        for text in candidates
        if text in slots
        or re.sub(r'\d+', '0', text) in shapes
        or difflib.get_close_matches(text, absent, n=1, cutoff=0.7)
    }


def _name_ignored(header: _Header, ignored: Sequence[str], fields: Mapping[str, Field]) -> None:
    """Warn of the columns that may be an anchor's, or else the missing time or tag."""
    numeric = {
        header.texts[i]
        for i in numeric_columns(header.below, header.delimiter)
        if i < len(header.texts)
    }
    absent = [c for c in MEASUREMENT_COLUMNS if c.name in {'time', 'target'} - fields.keys()]
    meanings = [*(column.name for column in absent), "an anchor's id"]
    name_ignored_columns(
        header.place, {t: bool(absent) or t in numeric for t in ignored}, absent, meanings
    )
