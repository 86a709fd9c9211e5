"""Applying a mapping to lines of text: by regular expressions, as JSON, or by columns' numbers."""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.sources.clouds import MAX_ID_BYTES
from qdsmds_ros.io.sources.json_objects import LONGEST_LINE, Line, ObjectJoiner
from qdsmds_ros.io.sources.mappings import KINDS, MEASURED, Detections, Field, FieldMapping
from qdsmds_ros.io.sources.patterns import Groups, RecordJoiner
from qdsmds_ros.io.text import cells
from qdsmds_ros.io.text.columns import Kind
from qdsmds_ros.io.text.rows import LOG_DELIMITERS, split_line
from qdsmds_ros.io.text.times_of_day import Days, seconds_since_midnight

_STEP = re.compile(r'\[(\d{0,9})\]|([^.\[]+)')
_LIST_SEPARATOR = re.compile(r'\s*[,;]\s*|\s+')
_JSON = json.JSONDecoder(parse_int=str, parse_float=str)  # so that ids stay as typed
_UNUSED_ID = '-1'


class Reading(NamedTuple):
    """What a line, or the record that begins on it, holds.

    A line with neither detections nor a complaint is stray.
    """

    line: Line
    detections: Detections | None = None
    complaint: str = ''  # about a field that is there, but cannot be read


class LineReader:
    """Reads the lines of one device, in their order."""

    def __init__(self, mapping: FieldMapping, ids: Mapping[str, str]) -> None:
        """Take the `ids` that hold for all lines, as those in the name of a topic do."""
        self._objects, self._records = ObjectJoiner(), RecordJoiner(mapping)
        self._decoder = _Decoder(mapping, ids)

    def feed(self, line: Line) -> list[Reading]:
        """Return the readings that are complete with this line."""
        return self._read(self._objects.feed(line))

    def finish(self) -> list[Reading]:
        """Return what was begun, since no more of it will come."""
        readings = self._read(self._objects.finish())
        return readings + [self._decoder.reading(*record) for record in self._records.finish()]

    def _read(self, lines: Iterable[Line]) -> list[Reading]:
        readings = []
        for line in lines:
            records = (
                self._records.feed(line) if len(line.text) <= LONGEST_LINE else [(line, None)]
            )
            readings += [self._decoder.reading(*record) for record in records]
        return readings


class _Decoder:
    """Finds a line's fields among its patterns' groups, or else in its JSON or its columns."""

    def __init__(self, mapping: FieldMapping, ids: Mapping[str, str]) -> None:
        self._mapping, self._ids, self._days = mapping, ids, Days()
        groups = {name for pattern in mapping.patterns for name in pattern.groupindex}
        others = [
            field
            for field in mapping.fields.values()
            if not groups.issuperset(path.removesuffix('[]') for path in field.paths)
        ]
        self._by_number = any(field.numbered for field in others)
        self._as_json = not all(field.numbered for field in others)
        self._steps = {
            key: [_STEP.findall(path) for path in field.paths]
            for key, field in mapping.fields.items()
        }
        self._converters = {k: self._converter(k, field) for k, field in mapping.fields.items()}

    def reading(self, line: Line, groups: Groups | None) -> Reading:
        try:
            found = {} if groups is None else self._fields(line.text, groups)
        except (ValueError, RecursionError):  # it is not JSON
            return Reading(line)
        if not any(_is_there(found.get(key)) for key in MEASURED):
            return Reading(line)
        try:
            return Reading(line, self._detections(found))
        except InputError as error:
            # With no pattern to go by, any prose has something in the second column.
            prose = self._by_number and not groups and not re.search(r'\d', str(found))
            return Reading(line, complaint='' if prose else str(error))

    def _fields(self, text: str, groups: Groups) -> dict[str, Any]:
        """Return each field as the device wrote it: a text, a list or object of them, or None."""
        record: dict[str, Any] = {}
        if self._as_json:
            record = _JSON.raw_decode(text, text.index('{'))[0]
        if self._by_number:
            delimiter = next((mark for mark in LOG_DELIMITERS if mark in text), ',')
            record |= {str(n): cell for n, cell in enumerate(split_line(text, delimiter), 1)}
        record |= groups
        found = {}
        for key, paths in self._steps.items():
            slots = [_follow(record, steps) for steps in paths]
            found[key] = _Slots(slots) if len(slots) > 1 else slots[0]
        return found

    def _detections(self, found: dict[str, Any]) -> Detections:
        mapping = self._mapping
        values: dict[str, Any] = dict(self._ids)
        paired = _paired_lists(found)
        for key, value in (found | paired).items():
            if isinstance(value, dict):  # the keys of an object name its slots
                if mapping.slotted:
                    values[mapping.slotted] = [_id(mapping.slotted, name) for name in value]
                value = list(value.values())
            convert = self._converters[key]
            values[key] = list(map(convert, value)) if isinstance(value, list) else convert(value)
        detections = mapping.detections(values)
        return _without_unused_slots(detections) if paired else detections

    def _converter(self, key: str, field: Field) -> Callable[[Any], str | float | Decimal]:
        if field.kind is Kind.ID:
            return partial(_id, key) if key in KINDS else str
        if field.kind is Kind.ARRIVAL:
            return partial(exact_reading, hexadecimal=field.hexadecimal)
        parse, complaint = cells.number_from_text, cells.NO_NUMBER
        if field.hexadecimal:
            parse, complaint = cells.hexadecimal_from_text, cells.NO_HEXADECIMAL
        elif field.kind is Kind.TIME:
            parse, complaint = self._time, cells.NO_TIME
        may_lack = field.kind is not Kind.TIME

        def number(given: Any) -> float:
            try:
                if isinstance(given, str):
                    value = parse(given.strip())
                else:
                    value = math.nan if given is None else float(given)
                if may_lack or math.isfinite(value):
                    return value
            except (ValueError, TypeError):
                pass
            raise InputError(f'{key} {given!r:.40} {cells.complaint_about(str(given), complaint)}')

        return number

    def _time(self, text: str) -> float:
        if (of_day := seconds_since_midnight(text)) is None:
            return cells.time_from_text(text)
        return float(self._days.since_first_midnight(np.array([of_day]))[0])


class _Slots(list[Any]):
    """The values of a list of fields, which is there only if one of them is."""


def _is_there(value: Any) -> bool:
    return any(map(_is_there, value)) if isinstance(value, _Slots) else value is not None


def _follow(value: Any, steps: Sequence[tuple[str, str]]) -> Any:
    """Return what a path leads to, or None."""
    for done, (index, name) in enumerate(steps, 1):
        if name:
            value = value.get(name) if isinstance(value, dict) else None
        elif index:
            value = value[int(index)] if type(value) is list and int(index) < len(value) else None
        elif isinstance(value, dict):
            return {key: _follow(item, steps[done:]) for key, item in value.items()}
        else:
            items = _split(value) if isinstance(value, str) else value
            return [_follow(item, steps[done:]) for item in items] if type(items) is list else None
    return value


def _split(text: str) -> list[str]:
    return _LIST_SEPARATOR.split(text.strip(' ,;'))


def _paired_lists(found: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the fields that are lists in one text each, if there are ids for their values.

    Without as many ids, a comma may as well mark decimals. A group of anchors that is absent
    from the line stands for 0, 1, 2 and so on.
    """
    texts = {key: _split(value) for key, value in found.items() if isinstance(value, str)}
    count = max((len(texts[key]) for key in MEASURED if key in texts), default=0)
    if count < 2:
        return {}
    lists = {key: items for key, items in texts.items() if len(items) == count and key != 'time'}
    if found.get('anchor', '') is None and count > 2:
        lists['anchor'] = list(map(str, range(count)))
    return lists if lists.keys() & {'anchor', 'target'} else {}


def _without_unused_slots(detections: Detections) -> Detections:
    def used(row: dict[str, Any]) -> bool:
        return _UNUSED_ID not in (row.get('anchor'), row.get('target')) and row.get('range') != 0

    rows = (
        dict(zip(detections, each, strict=True)) for each in zip(*detections.values(), strict=True)
    )
    kept = list(filter(used, rows))
    return {key: [row[key] for row in kept] for key in detections}


def exact_reading(given: Any, hexadecimal: bool) -> Decimal:
    """Return a time of arrival with all of its digits, or raise an `InputError`."""
    try:
        return cells.exact_from_text('' if given is None else str(given).strip(), hexadecimal)
    except ValueError:
        usual = cells.NO_HEXADECIMAL if hexadecimal else cells.NO_NUMBER
        complaint = cells.complaint_about(str(given), usual)
        raise InputError(f'arrival {given!r:.40} {complaint}') from None


def _id(key: str, given: Any) -> str:
    if key == 'reference' and not given:  # as in a line with no difference
        return ''
    if not isinstance(given, str) or not 0 < len(name := given.strip()) <= MAX_ID_BYTES:
        raise InputError(f'{key} {given!r:.40} is not an id of 1 to {MAX_ID_BYTES} characters')
    return name.encode(errors='replace').decode()
