"""Applying a mapping to messages, from rclpy or from a bag: only their attributes count."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from qdsmds_ros.core.base.arrays import Ids
from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.sources.clouds import MAX_ID_BYTES, MAX_POINTS, ids_from_numbers
from qdsmds_ros.io.sources.mappings import KINDS, Field, FieldMapping
from qdsmds_ros.io.text.columns import Kind

# Gives a type's fields: the type of each, with a slash if it is a message, and if it is an array.
Schema = Callable[[str], Mapping[str, tuple[str, bool]]]
_Steps = list[str | int | None]  # an attribute, an index, or each element

_STEP = re.compile(r'(\w+)(?:\[(\d*)\])?', re.ASCII)
_STAMP = 'builtin_interfaces/msg/Time'


def anchor_spellings(anchors: Iterable[str], legal_name: Callable[[str], str]) -> dict[str, str]:
    """Return the anchor that each way to write one in a frame, a topic or a field stands for."""
    names = list(anchors)
    return {
        **{legal_name(name): name for name in names},
        **{f'anchor_{name}': name for name in names},
        **{name: name for name in names},
        **{f'anchor_{legal_name(name)}': name for name in names},
    }


def ids_in_topic(pattern: str, topic: str) -> dict[str, str] | None:
    """Return the ids in a topic that fits `pattern`, which is in any namespace if relative."""
    expression = re.sub(r'\{(anchor|target)\}', r'(?P<\1>[^/]+)', pattern)
    match = re.fullmatch(expression if pattern[:1] == '/' else f'(?:.*/)?{expression}', topic)
    return match.groupdict() if match else None


def seconds(stamp: Any) -> float:
    """Return a `builtin_interfaces/Time` in seconds."""
    return stamp.sec + stamp.nanosec / 1e9


class Decoder:
    """Turns messages of one type into measurements."""

    def __init__(
        self, mapping: FieldMapping, type_name: str, schema: Schema, spellings: Mapping[str, str]
    ) -> None:
        """Check every path against the type, so that a wrong one fails before any message."""
        self._mapping, self._spellings = mapping, spellings
        self._steps = {
            name: _steps(name, field, type_name, schema) for name, field in mapping.fields.items()
        }

    def __call__(self, message: Any, topic_ids: Mapping[str, str]) -> Measurements:
        """Decode a message, or raise an `InputError`. Times are zero if the mapping has none."""
        values: dict[str, Any] = {'time': 0.0, **topic_ids}
        for name, steps in self._steps.items():
            try:
                value = _follow(message, steps)
            except IndexError:
                path = self._mapping.fields[name].path
                raise InputError(f"the array is too short for '{path}'") from None
            values[name] = _ids(value) if KINDS[name] is Kind.ID else value
        rows = self._mapping.measurements(values)
        if not np.isfinite(rows.time).all():
            raise InputError('the time is not finite')
        rows.anchor = np.array([self._spellings.get(name, name) for name in rows.anchor], object)
        return rows


def _steps(name: str, field: Field, type_name: str, schema: Schema) -> _Steps:
    def error(complaint: str) -> ConfigurationError:
        return ConfigurationError(f"{field.place}: {name} is '{field.path}', but {complaint}")

    steps: _Steps = []
    for part in field.path.split('.'):
        fields = schema(type_name) if '/' in type_name else {}
        match = _STEP.fullmatch(part)
        if not match or match[1] not in fields:
            raise error(f"{type_name} has no field '{part}'; it has {_listed(fields)}")
        type_name, is_array = fields[match[1]]
        if is_array == (match[2] is None):
            mend = f"an array; write '{part}[]' or '{part}[0]'" if is_array else 'not an array'
            raise error(f"'{match[1]}' is {mend}")
        steps += [match[1], int(match[2]) if match[2] else None] if is_array else [match[1]]
    if steps.count(None) > 1:
        raise error("only one '[]' can be followed")
    if '/' in type_name and (name, type_name) != ('time', _STAMP):
        raise error(f'that is a {type_name}; add one of {_listed(schema(type_name))}')
    if 'string' in type_name and '/' not in type_name and KINDS[name] is not Kind.ID:
        raise error('that is text, not a number')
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
    return seconds(value) if hasattr(value, 'nanosec') else value


def _ids(value: Any) -> Ids:
    items = value if isinstance(value, list) else [value]
    if items and isinstance(items[0], float | np.floating):
        ids = ids_from_numbers(np.array(items))
    else:
        ids = np.array(list(map(str, items)), object)
    if any(len(name) > MAX_ID_BYTES for name in ids):
        raise InputError(f'an id is longer than {MAX_ID_BYTES} characters')
    return ids if items is value else ids.reshape(())
