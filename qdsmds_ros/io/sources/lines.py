"""Applying a mapping to lines of text: by regular expressions, as JSON, or by columns' numbers."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from qdsmds_ros.io.sources.clouds import MAX_ID_BYTES
from qdsmds_ros.io.sources.mappings import KINDS, MEASURED, Detections, FieldMapping
from qdsmds_ros.io.text.cells import number_from_text, time_from_text
from qdsmds_ros.io.text.columns import Kind
from qdsmds_ros.io.text.rows import LOG_DELIMITERS, split_line

_LONGEST = 100_000  # characters of a line that is worth decoding
_STEP = re.compile(r'\[(\d{0,9})\]|([^.\[]+)')
_NEXT_OBJECT = re.compile(r'(?<=\})\s*(?=\{\s*")')
_JSON = json.JSONDecoder(parse_int=str, parse_float=str)  # so that ids stay as typed


def whole_lines(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yield the number and text of each line that is not empty.

    Indented JSON counts as one, and so does each object of a stream that has no line breaks.
    """
    begun: list[str] = []
    start = size = 0
    for number, line in enumerate(lines, 1):
        if begun and line[:1] in ' \t}' and size < _LONGEST:
            begun.append(line)
            size += len(line) + 1
            continue
        if begun:
            yield start, ' '.join(begun)
        start, begun, size = number, [line] if line.rstrip().endswith('{') else [], 0
        if not begun and line.startswith('{'):
            yield from ((number, text) for text in _NEXT_OBJECT.split(line))
        elif not begun and line.strip():
            yield number, line
    if begun:
        yield start, ' '.join(begun)


class LineDecoder:
    """Finds a line's fields among its patterns' groups, or else in its JSON or its columns."""

    def __init__(self, mapping: FieldMapping) -> None:
        """Parse the paths."""
        self._mapping = mapping
        self._groups = {name for pattern in mapping.patterns for name in pattern.groupindex}
        others = [f for f in mapping.fields.values() if not self._groups.issuperset(f.paths)]
        self._by_number = any(field.numbered for field in others)
        self._as_json = not all(field.numbered for field in others)
        self._steps = {
            key: [_STEP.findall(path) for path in field.paths]
            for key, field in mapping.fields.items()
        }

    def __call__(self, line: str, topic_ids: Mapping[str, str]) -> Detections | None:
        """Return a line's detections, or None if it is stray."""
        if len(line) > _LONGEST:
            return None
        try:
            return self._detections(self._record(line), dict(topic_ids))
        except (ValueError, TypeError, RecursionError):
            return None

    def _record(self, line: str) -> dict[str, Any]:
        record: dict[str, Any] = {}
        if self._as_json:
            record = _JSON.raw_decode(line, line.index('{'))[0]
        if self._by_number:
            delimiter = next((mark for mark in LOG_DELIMITERS if mark in line), ',')
            record |= {str(n): cell for n, cell in enumerate(split_line(line, delimiter), 1)}
        for pattern in self._mapping.patterns:
            if not (matches := list(pattern.finditer(line))):
                raise ValueError(pattern)
            for name in pattern.groupindex:
                texts = [match[name] for match in matches]
                record[name] = texts if len(texts) > 1 else texts[0]
        return record

    def _detections(self, record: dict[str, Any], values: dict[str, Any]) -> Detections | None:
        mapping, measured = self._mapping, False
        for key, paths in self._steps.items():
            found = [_follow(record, steps) for steps in paths]
            measured |= key in MEASURED and any(item is not None for item in found)
            value, kind = found if len(found) > 1 else found[0], mapping.fields[key].kind
            if isinstance(value, dict):  # the keys of an object name its slots
                values |= {mapping.slotted: list(map(_id, value))} if mapping.slotted else {}
                value = list(value.values())
            convert = _time if kind is Kind.TIME else _number
            convert_one = (_id if key in KINDS else str) if kind is Kind.ID else convert
            values[key] = (
                list(map(convert_one, value)) if type(value) is list else convert_one(value)
            )
        return mapping.detections(values) if measured else None


def _follow(value: Any, steps: list[tuple[str, str]]) -> Any:
    """Return what a path leads to, or None."""
    for done, (index, name) in enumerate(steps, 1):
        if name:
            value = value.get(name) if isinstance(value, dict) else None
        elif index:
            value = value[int(index)] if type(value) is list and int(index) < len(value) else None
        elif isinstance(value, dict):
            return {key: _follow(item, steps[done:]) for key, item in value.items()}
        else:
            return [_follow(item, steps[done:]) for item in value] if type(value) is list else None
    return value


def _number(value: Any) -> float:
    return (
        number_from_text(value.strip())
        if isinstance(value, str)
        else float('nan' if value is None else value)
    )


def _time(value: Any) -> float:
    if not math.isfinite(time := time_from_text(str.strip(value))):
        raise ValueError(value)
    return time


def _id(value: Any) -> str:
    if not 0 < len(name := str.strip(value)) <= MAX_ID_BYTES:
        raise ValueError(value)
    return name.encode(errors='replace').decode()
