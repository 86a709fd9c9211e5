"""Applying a mapping to messages, from rclpy or from a bag: only their attributes count."""

import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.io.sources.clouds import MAX_ID_BYTES, MAX_POINTS, ids_from_numbers
from qdsmds_ros.io.sources.json_objects import Line
from qdsmds_ros.io.sources.lines import LineReader, exact_reading
from qdsmds_ros.io.sources.mappings import TEXT_TYPE, Detections, Field, FieldMapping
from qdsmds_ros.io.text.columns import Kind

# Gives a type's fields: the type of each, with a slash if it is a message, and if it is an array.
Schema = Callable[[str], Mapping[str, tuple[str, bool]]]
# Takes a message and the ids in its topic. Gives the detections of each of its lines, or of the
# message as a whole; or for a stray line, its text.
Decode = Callable[[Any, Mapping[str, str]], list[Detections | str]]

_Steps = list[str | int | None]  # an attribute, an index, or each element
_STEP = re.compile(r'(\w+)(?:\[(\d{0,9})\])?', re.ASCII)
_STAMP = 'builtin_interfaces/msg/Time'


def seconds(stamp: Any) -> float:
    """Return a `builtin_interfaces/Time` in seconds."""
    return stamp.sec + stamp.nanosec / 1e9


def decoder(mapping: FieldMapping, type_name: str, schema: Schema) -> Decode:
    """Return what decodes one type of message. It raises an `InputError` for a bad one."""
    if not mapping.names('anchor'):
        mapping.ids_from('')  # raises an error unless the slots name the anchors
    if type_name == TEXT_TYPE:
        return _TextDecoder(mapping)
    return _MessageDecoder(mapping, type_name, schema)


class _TextDecoder:
    def __init__(self, mapping: FieldMapping) -> None:
        self._mapping = mapping
        self._readers: dict[tuple[str, ...], LineReader] = {}  # a record may span messages

    def __call__(self, message: Any, topic_ids: Mapping[str, str]) -> list[Detections | str]:
        if (topic := tuple(topic_ids.values())) not in self._readers:
            self._readers[topic] = LineReader(self._mapping, topic_ids)
        feed = self._readers[topic].feed
        readings = [each for text in message.data.splitlines() for each in feed(Line(text))]
        complaints = [each.complaint for each in readings if each.complaint]
        if complaints and not any(each.detections for each in readings):
            raise InputError(complaints[0])
        return [each.detections or each.line.text for each in readings if not each.superseded]


class _MessageDecoder:
    def __init__(self, mapping: FieldMapping, type_name: str, schema: Schema) -> None:
        """Check every path against the type, so that a wrong one fails before any message."""
        self._mapping = mapping
        self._fields: list[tuple[str, list[_Steps], Callable[[Any], Any] | None]] = []
        for key, field in mapping.fields.items():
            try:
                steps = [_steps(path, field.kind, type_name, schema) for path in field.paths]
            except InputError as error:
                if field.optional:
                    continue
                paths = ', '.join(field.paths)
                raise ConfigurationError(
                    f"{field.place}: {key} is '{paths}', but {error}"
                ) from None
            if len(steps) > 1 and any(None in each for each in steps):
                raise ConfigurationError(f"{field.place}: a list of fields cannot hold a '[]'")
            self._fields.append((key, steps, _converter(field)))

    def __call__(self, message: Any, topic_ids: Mapping[str, str]) -> list[Detections | str]:
        values: dict[str, Any] = dict(topic_ids)
        for key, paths, convert in self._fields:
            try:
                value = (
                    _follow(message, paths[0])
                    if len(paths) == 1
                    else [_follow(message, steps) for steps in paths]
                )
            except IndexError:
                path = ', '.join(self._mapping.fields[key].paths)
                raise InputError(f"the array is too short for '{path}'") from None
            if convert:
                value = list(map(convert, value)) if type(value) is list else convert(value)
            values[key] = value
        detections = self._mapping.detections(values)
        if not all(map(math.isfinite, detections.get('time', ()))):
            raise InputError('the time is not finite')
        return [detections]


def _steps(path: str, kind: Kind, type_name: str, schema: Schema) -> _Steps:
    steps: _Steps = []
    for part in path.split('.'):
        fields = schema(type_name) if '/' in type_name else {}
        match = _STEP.fullmatch(part)
        if not match or match[1] not in fields:
            raise InputError(f"{type_name} has no field '{part}'; it has {_listed(fields)}")
        type_name, is_array = fields[match[1]]
        if is_array == (match[2] is None):
            mend = f"an array; write '{part}[]' or '{part}[0]'" if is_array else 'not an array'
            raise InputError(f"'{match[1]}' is {mend}")
        steps += [match[1], int(match[2]) if match[2] else None] if is_array else [match[1]]
    if steps.count(None) > 1:
        raise InputError("only one '[]' can be followed")
    if '/' in type_name and not (type_name == _STAMP and kind in (Kind.TIME, Kind.ARRIVAL)):
        raise InputError(f'that is a {type_name}; add one of {_listed(schema(type_name))}')
    if 'string' in type_name and '/' not in type_name and kind not in (Kind.ID, Kind.ARRIVAL):
        raise InputError('that is text, not a number')
    return steps


def _listed(fields: Mapping[str, tuple[str, bool]]) -> str:
    return ', '.join(name + '[]' * is_array for name, (_, is_array) in fields.items()) or 'none'


def _follow(value: Any, steps: _Steps) -> Any:
    for index, step in enumerate(steps):
        if step is None:
            if len(value) > MAX_POINTS:
                raise InputError(f'{len(value)} detections; the limit is {MAX_POINTS}')
            return [_follow(item, steps[index + 1 :]) for item in value]
        value = value[step] if isinstance(step, int) else getattr(value, step)
    if isinstance(value, bytes):  # rclpy's form of the type `byte`
        return value[0]
    return value


def _converter(field: Field) -> Callable[[Any], Any] | None:
    """Return what turns a message's value into ours, unless it is a plain number."""
    if field.kind is Kind.ARRIVAL:
        return partial(_arrival, hexadecimal=field.hexadecimal)
    return {Kind.ID: _id, Kind.TIME: _time}.get(field.kind)


def _time(value: Any) -> Any:
    return seconds(value) if hasattr(value, 'nanosec') else value


def _arrival(value: Any, hexadecimal: bool) -> Decimal:
    if hasattr(value, 'nanosec'):
        return Decimal(f'{int(value.sec) * 10**9 + int(value.nanosec)}e-9')
    return exact_reading(value, hexadecimal and isinstance(value, str))


def _id(value: Any) -> str:
    name = (
        ids_from_numbers(np.array([value]))[0] if isinstance(value, float | np.floating) else value
    )
    if len(name := str(name)) > MAX_ID_BYTES:
        raise InputError(f'an id is longer than {MAX_ID_BYTES} characters')
    return name
