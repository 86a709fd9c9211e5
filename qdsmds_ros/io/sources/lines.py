"""Applying a mapping to lines of text: by regular expressions, as JSON, or by columns' numbers."""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qdsmds_ros.core.base.errors import InputError, warn
from qdsmds_ros.io.sources.clouds import MAX_ID_BYTES
from qdsmds_ros.io.sources.frames import frame_values
from qdsmds_ros.io.sources.json_objects import LONGEST_LINE, Line, ObjectJoiner
from qdsmds_ros.io.sources.mappings import KINDS, MEASURED, Detections, Field, FieldMapping
from qdsmds_ros.io.sources.patterns import Groups, RecordJoiner, groups_in
from qdsmds_ros.io.text import cells
from qdsmds_ros.io.text.columns import Kind
from qdsmds_ros.io.text.rows import LOG_DELIMITERS, split_line
from qdsmds_ros.io.text.times_of_day import Days, seconds_since_midnight

_STEP = re.compile(r'\[(\d{0,9})\]|([^.\[]+)')
_LIST_SEPARATOR = re.compile(r'\s*[,;]\s*|\s+')
_JSON = json.JSONDecoder(parse_int=str, parse_float=str)  # so that ids stay as typed
_UNUSED_ID = '-1'
_RECORDS_SEARCHED = 500  # for a field, before a warning says that it never comes


class Reading(NamedTuple):
    """What a line, or the record that begins on it, holds.

    A line with neither detections nor a complaint is stray, unless it is superseded.
    """

    line: Line
    detections: Detections | None = None
    complaint: str = ''  # about a field that is there, but cannot be read
    superseded: bool = False  # the device also prints its measurements in the preferred form


class LineReader:
    """Reads the lines of one device, in their order."""

    def __init__(
        self, mapping: FieldMapping, ids: Mapping[str, str], has_preferred: bool = False
    ) -> None:
        """Take the `ids` that hold for all lines, as those in the name of a topic do."""
        self._objects, self._records = ObjectJoiner(), RecordJoiner(mapping)
        self._decoder = _Decoder(mapping, ids)
        self._preferred, self._has_preferred = mapping.preferred, has_preferred

    def feed(self, line: Line) -> list[Reading]:
        """Return the readings that are complete with this line."""
        return self._read(self._objects.feed(line))

    def finish(self) -> list[Reading]:
        """Return what was begun, since no more of it will come."""
        readings = self._read(self._objects.finish())
        readings += [self._reading(*record) for record in self._records.finish()]
        self._decoder.name_missing_fields()
        return readings

    def _read(self, lines: Iterable[Line]) -> list[Reading]:
        readings = []
        for line in lines:
            if len(line.text) > LONGEST_LINE:
                readings.append(Reading(line))
            elif self._preferred and self._preferred.search(line.text):
                self._has_preferred = True
                groups = groups_in(self._preferred, line.text) or {}
                readings.append(self._decoder.reading_of(line, groups))
            else:
                readings += [self._reading(*record) for record in self._records.feed(line)]
        return readings

    def _reading(self, line: Line, groups: Groups | None) -> Reading:
        reading = self._decoder.reading(line, groups)
        if self._has_preferred and reading.detections:
            return Reading(line, superseded=True)
        return reading


class _Decoder:
    """Finds a line's fields among its patterns' groups, or in its frame, JSON or columns."""

    def __init__(self, mapping: FieldMapping, ids: Mapping[str, str]) -> None:
        self._mapping, self._ids, self._days = mapping, ids, Days()
        groups = {name for pattern in mapping.patterns for name in pattern.groupindex}
        others = [
            field
            for field in mapping.fields.values()
            if not mapping.frames
            and not groups.issuperset(path.removesuffix('[]') for path in field.paths)
        ]
        self._by_number = any(field.numbered for field in others)
        self._as_json = not all(field.numbered for field in others)
        self._steps = {
            key: [_STEP.findall(path) for path in field.paths]
            for key, field in mapping.fields.items()
        }
        self._converters = {k: self._converter(k, field) for k, field in mapping.fields.items()}
        # The user's fields that no record has had. They may be misspelt.
        self._missing = {
            key
            for key, field in mapping.fields.items()
            if key in mapping.own or not (key in KINDS or field.optional)
        }
        self._records, self._slots = 0, len(mapping.slot_ids) if 'anchor' in mapping.own else 0

    def reading_of(self, line: Line, groups: Groups) -> Reading:
        """Read a line whose groups are named after the quantities."""
        try:
            return Reading(line, self._detections({key: groups.get(key) for key in self._steps}))
        except InputError as error:
            return Reading(line, complaint=str(error))

    def name_missing_fields(self) -> None:
        for key in sorted(self._missing) if self._records else ():
            field = self._mapping.fields[key]
            warn(
                f'{field.place}: none of the first {self._records} records has '
                f'{", ".join(field.paths)!r}; check its spelling'
            )
        self._missing = set()

    def reading(self, line: Line, groups: Groups | None) -> Reading:
        try:
            found = {} if groups is None else self._fields(line.text, groups)
        except InputError as error:
            return Reading(line, complaint=str(error))
        except (ValueError, RecursionError):  # it is not JSON, or no frame
            return Reading(line)
        if not any(_is_there(found.get(key)) for key in MEASURED):
            return Reading(line)
        if self._missing:
            self._missing = {key for key in self._missing if not _has_value(found[key])}
            self._records += 1
            if self._records == _RECORDS_SEARCHED:
                self.name_missing_fields()
        try:
            return Reading(line, self._detections(found))
        except InputError as error:
            # With no pattern to go by, any prose has something in the second column.
            prose = self._by_number and not groups and not re.search(r'\d', str(found))
            return Reading(line, complaint='' if prose else str(error))

    def _fields(self, text: str, groups: Groups) -> dict[str, Any]:
        """Return each field as the device wrote it: a text, a list or object of them, or None."""
        record: dict[str, Any] = {}
        if self._mapping.frames:
            record = frame_values(self._mapping.frames, text)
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
        if self._slots and len(detections.get(mapping.slotted, ())) > self._slots:
            self._name_unlisted_slots(detections)
        return _without_unused_slots(detections) if paired else detections

    def _name_unlisted_slots(self, detections: Detections) -> None:
        beyond = [v for key in MEASURED for v in detections.get(key, [])[self._slots :]]
        if any(value == value and value > 0 for value in beyond):
            warn(f'{self._mapping.name}: slots after the {self._slots} that have ids are left out')
            self._slots = 0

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


def _has_value(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(_has_value, value.values() if isinstance(value, dict) else value))
    return value is not None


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
    if type(given) is int:  # from a frame
        return str(given)
    if key == 'reference' and not given:  # as in a line with no difference
        return ''
    if not isinstance(given, str) or not 0 < len(name := given.strip()) <= MAX_ID_BYTES:
        raise InputError(f'{key} {given!r:.40} is not an id of 1 to {MAX_ID_BYTES} characters')
    return name.encode(errors='replace').decode()
