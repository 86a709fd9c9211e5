"""A mapping says where a driver's message or log keeps each quantity, and in what convention."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.geometry import spherical_from_vector
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.text.columns import UNITS, Kind, plain
from qdsmds_ros.io.text.documents import Document, line_of
from qdsmds_ros.io.text.encodings import UNDECODED, FilePath
from qdsmds_ros.standalone.share import config_path

KINDS = {
    'time': Kind.TIME,
    **dict.fromkeys(['anchor', 'target'], Kind.ID),
    **dict.fromkeys(['range', 'x', 'y', 'z', 'range_std'], Kind.LENGTH),
    **dict.fromkeys(['azimuth', 'elevation', 'angle_std'], Kind.ANGLE),
}
_KEYS = ('preset', 'type', 'topic', 'angles', 'ignore', *KINDS)
_SPHERICAL = ('range', 'azimuth', 'elevation')
_TOPIC = re.compile(r'/?(?!\d)(\w|\{anchor\}|\{target\}|/(?![/\d]|$))+', re.ASCII)


@dataclass(frozen=True)
class Field:
    """Where one quantity is."""

    path: str  # in a message; or a log's heading, or its column's number
    place: str  # the file and line that say so
    per_unit: float = 1.0  # with the sign; values divided by this are in our convention


@dataclass(frozen=True)
class FieldMapping:
    """One mapping, with its preset merged in."""

    name: str
    type: str  # as 'package/msg/Name'; empty for a log
    topic: str
    fields: Mapping[str, Field]
    fixed: Mapping[str, str]  # ids that are the same for all rows
    antenna_angles: bool
    ignored: frozenset[str]

    def measurements(self, values: Mapping[str, Any]) -> Measurements:
        """Convert the driver's values, which are columns or single values by quantity."""
        columns: dict[str, Any] = {**values, **self.fixed}
        with np.errstate(invalid='ignore', over='ignore'):  # the pipeline counts absurd values
            for name, field in self.fields.items():
                if KINDS[name] is not Kind.ID:
                    columns[name] = np.asarray(values[name], float) / field.per_unit
            if 'x' in columns:
                vector = np.stack(np.broadcast_arrays(*map(columns.pop, 'xyz')), -1)
                vector[~vector.any(-1)] = np.nan  # drivers send the origin for no fix
                columns.update(zip(_SPHERICAL, spherical_from_vector(vector), strict=True))
            rows = Measurements.create(**columns)
            if self.antenna_angles:
                _make_spherical(rows)
        if self.ignored:
            pairs = zip(rows.anchor, rows.target, strict=True)
            rows = rows[np.fromiter(map(self.ignored.isdisjoint, pairs), bool, len(rows))]
        return rows


def read_mapping(name: str) -> FieldMapping:
    """Read a preset or a YAML file, or raise an error that names the line and what would do."""
    presets = {path.stem: path for path in sorted(config_path('mappings').glob('*.yaml'))}
    if name not in presets and not os.path.isfile(os.path.expanduser(name)):
        raise ConfigurationError(
            f'mapping {name!r} is neither a file nor a preset; presets: {", ".join(presets)}'
        )
    given = _read_values(presets.get(name, name), presets)

    def text(key: str) -> str:
        return given[key].text if key in given else ''

    fields, fixed = {}, {}
    for key, kind in KINDS.items():
        if f'{key}.value' in given:
            fixed[key] = text(f'{key}.value')
        elif (path := given.get(f'{key}.field')) and (key, path.text) != ('time', 'receipt'):
            fields[key] = Field(path.text, path.place, _per_unit(given, key, kind))
        elif not path and (stray := given.get(f'{key}.unit') or given.get(f'{key}.sign')):
            raise ConfigurationError(f"{stray.place}: {key} has no 'field'; add one")
    if 'angles' in given:
        given['angles'].check('angles', ['spherical', 'antenna'])
    if 'topic' in given and not _TOPIC.fullmatch(text('topic')):
        raise ConfigurationError(
            f'{given["topic"].place}: {text("topic")!r} is not a topic; '
            'use letters, digits, _ and /, and perhaps {anchor} or {target}'
        )
    mapping = FieldMapping(
        name,
        re.sub(r'^(\w+)/(\w+)$', r'\1/msg/\2', text('type')),
        text('topic'),
        fields,
        fixed,
        text('angles') == 'antenna',
        frozenset(text('ignore').splitlines()),
    )
    _check_complete(mapping)
    return mapping


@dataclass(frozen=True)
class _Value:
    text: str
    place: str

    def check(self, what: str, choices: Collection[str]) -> str:
        if self.text not in choices:
            raise ConfigurationError(
                f'{self.place}: {self.text!r} is not known as {what}; '
                f'use one of {", ".join(choices)}'
            )
        return self.text


def _read_values(path: FilePath, presets: Mapping[str, Path]) -> dict[str, _Value]:
    """Return a file's values over those of its preset, by keys such as 'azimuth.sign'."""
    document = Document.read(path)
    entries = document.entries(document.root, 'the file') if document.root else {}

    def value(node: yaml.Node, text: str | None = None) -> _Value:
        text = document.text(node, 'this').strip() if text is None else text
        return _Value(text, f'{path}, line {line_of(node)}')

    given = {}
    if preset := entries.pop('preset', None):
        given = _read_values(presets[value(preset).check('a preset', presets)], presets)
    for key, node in entries.items():
        value(node, key).check('a key', _KEYS)
        if node.tag.endswith(':null'):
            given = {name: old for name, old in given.items() if name.split('.')[0] != key}
        elif key == 'ignore':
            items = node.value if isinstance(node, yaml.SequenceNode) else [node]
            given[key] = value(node, '\n'.join(value(item).text for item in items))
        elif key not in KINDS:
            given[key] = value(node)
        else:
            short = isinstance(node, yaml.ScalarNode)
            known = ['field', 'value'] if KINDS[key] is Kind.ID else ['field', 'unit', 'sign']
            for part, item in ({'field': node} if short else document.entries(node, key)).items():
                given[f'{key}.{value(item, part).check(f"a key of {key}", known)}'] = value(item)
                if part == 'field':
                    given.pop(f'{key}.value', None)
    return given


def _per_unit(given: Mapping[str, _Value], key: str, kind: Kind) -> float:
    per_unit = 1.0
    if unit := given.get(f'{key}.unit'):
        units = [name for name in UNITS[kind] if UNDECODED not in name]
        name = _Value(plain(unit.text), unit.place).check(f'a unit of {key}', units)
        per_unit = UNITS[kind][name]
    if sign := given.get(f'{key}.sign'):
        per_unit *= int(sign.check('a sign', ['1', '+1', '-1']))
    return per_unit


def _check_complete(mapping: FieldMapping) -> None:
    def refuse(complaint: str) -> None:
        raise ConfigurationError(f'{mapping.name}: {complaint}')

    for key in ('anchor', 'target'):
        count = mapping.topic.count(f'{{{key}}}')
        if count > 1:
            refuse(f'the topic has {{{key}}} twice; keep one')
        if not (count or key in mapping.fields or key in mapping.fixed):
            refuse(f"nothing names the {key}; add '{key}: FIELD', or {{{key}}} to the topic")
    axes, spherical = mapping.fields.keys() & set('xyz'), mapping.fields.keys() & set(_SPHERICAL)
    if len(axes) != (0 if spherical else 3) or (axes and mapping.antenna_angles):
        refuse('give either some of range, azimuth and elevation, or all of x, y and z')


def _make_spherical(rows: Measurements) -> None:
    """Convert angles for which left = sin(azimuth) and up = sin(elevation).

    The elevation is the same in both conventions. Without one, the tag is taken to be level.
    """
    left, up = np.sin(rows.azimuth), np.nan_to_num(np.sin(rows.elevation))
    ahead = np.copysign(np.sqrt(np.maximum(1 - left**2 - up**2, 0)), np.cos(rows.azimuth))
    sound = abs(rows.azimuth) <= 2 * np.pi  # leave degrees for the pipeline to point out
    rows.azimuth = np.where(sound, np.arctan2(left, ahead), rows.azimuth)
