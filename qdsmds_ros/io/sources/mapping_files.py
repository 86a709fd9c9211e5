"""Reading a mapping from YAML, over the preset that it starts from."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import yaml

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.io.sources.arrivals import Arrivals
from qdsmds_ros.io.sources.mappings import (
    ANGLE_CONVENTIONS,
    COMPARISONS,
    DIFFERENTIAL,
    KINDS,
    MEASURED,
    SPHERICAL,
    Condition,
    Field,
    FieldMapping,
)
from qdsmds_ros.io.text.columns import UNITS, Kind, plain
from qdsmds_ros.io.text.documents import Document, line_of
from qdsmds_ros.io.text.encodings import UNDECODED, FilePath
from qdsmds_ros.standalone.share import config_path

_LISTS = ('ignore', 'where', 'pattern', 'start')
_KEYS = ('preset', 'type', 'topic', 'angles', 'rate', 'baud', 'poll', *_LISTS, *KINDS)
_PARTS = {
    Kind.ID: ['field', 'value'],
    Kind.TIME: ['field', 'unit', 'sign', 'base', 'clock'],
    Kind.ARRIVAL: ['field', 'unit', 'base', 'wrap'],
    Kind.NUMBER: ['field', 'base'],
}
_DW1000_WRAP = Decimal(2**40)
_TOPIC = re.compile(r'/?(?!\d)(\w|\{anchor\}|\{target\}|/(?![/\d]|$))+', re.ASCII)
_CONDITION = re.compile(rf'([^=!<>]+)({"|".join(COMPARISONS)})([^=!<>]+)')


@dataclass(frozen=True)
class _Value:
    items: tuple[str, ...]  # one, unless it is a list
    place: str
    is_list: bool = False
    inherited: bool = False  # from a preset

    @property
    def text(self) -> str:
        return ', '.join(self.items)

    def check(self, what: str, choices: Collection[str]) -> str:
        if self.text not in choices:
            raise self.error(f'is not known as {what}; use one of {", ".join(choices)}')
        return self.text

    def error(self, complaint: str) -> ConfigurationError:
        return ConfigurationError(f'{self.place}: {self.text!r:.200} {complaint}')


_Given = dict[str, _Value]  # by keys such as 'azimuth.sign'
_UNSET = _Value((), '')


def presets() -> dict[str, Path]:
    """Return the file of each preset, by name."""
    return {path.stem: path for path in sorted(config_path('mappings').glob('*.yaml'))}


def read_mapping(name: str) -> FieldMapping:
    """Read a preset or a YAML file, or raise an error that names the line and what would do."""
    known = presets()
    if name not in known and not os.path.isfile(os.path.expanduser(name)):
        raise ConfigurationError(
            f'mapping {name!r} is neither a file nor a preset; presets: {", ".join(known)}'
        )
    given = _preset(known[name]) if name in known else _read_values(name)
    type_name = re.sub(r'^(\w+)/(\w+)$', r'\1/msg/\2', given.get('type', _UNSET).text)
    if type_name == 'sensor_msgs/msg/Range':  # REP 117 holds whatever the mapping
        given.setdefault('where', _preset(known['range'])['where'])
    if 'topic' in given and not _TOPIC.fullmatch(given['topic'].text):
        raise given['topic'].error(
            'is not a topic; use letters, digits, _ and /, and perhaps {anchor} or {target}'
        )
    patterns = _patterns(given)
    fields = _fields(given)
    conditions = _conditions(given.get('where', _UNSET), fields)
    lists = [given[f'{key}.ids'].items for key in ('anchor', 'target') if f'{key}.ids' in given]
    mapping = FieldMapping(
        name,
        fields,
        type_name,
        given.get('topic', _UNSET).text,
        fixed={key: given[f'{key}.value'].text for key in KINDS if f'{key}.value' in given},
        slot_ids=lists[0] if lists else (),
        slot_references=given.get('reference.ids', _UNSET).items,
        angles=given.get('angles', _Value(('spherical',), '')).check('angles', ANGLE_CONVENTIONS),
        ignored=frozenset(given.get('ignore', _UNSET).items),
        conditions=conditions,
        patterns=patterns,
        rate=_rate(given['rate']) if 'rate' in given else 0.0,
        own_clocks='time.clock' in given
        and bool(given['time.clock'].check('a clock', ['anchor'])),
        baud=_baud(given['baud']) if 'baud' in given else FieldMapping.baud,
        start=[_command(text) for text in given.get('start', _UNSET).items],
        poll=_command(given['poll'].text) if 'poll' in given else '',
        mentioned=frozenset(key.partition('.')[0] for key in given),
        arrivals=_arrivals(given, fields['arrival']) if 'arrival' in fields else None,
    )
    _check_complete(mapping)
    return mapping


def _preset(path: FilePath) -> _Given:
    return {key: replace(value, inherited=True) for key, value in _read_values(path).items()}


def _read_values(path: FilePath) -> _Given:
    """Return a file's values over those of its preset."""
    document = Document.read(path)
    entries = document.entries(document.root, 'the file') if document.root else {}

    def value(node: yaml.Node, key: str | None = None, raw: bool = False) -> _Value:
        is_list = isinstance(node, yaml.SequenceNode) and key is None
        nodes = node.value if is_list else [node]
        items = [key] if key is not None else [document.text(n, 'this') for n in nodes]
        items = items if raw else [item.strip() for item in items]
        return _Value(tuple(items), f'{path}, line {line_of(node)}', is_list)

    given = {}
    if preset := entries.pop('preset', None):
        given = _preset(presets()[value(preset).check('a preset', presets())])
    for key, node in entries.items():
        value(node, key).check('a key', _KEYS)
        if node.tag.endswith(':null'):
            given = {name: old for name, old in given.items() if name.split('.')[0] != key}
            given |= {key: _UNSET} if key == 'where' else {f'{key}.null': _UNSET}
        elif key not in KINDS:
            given[key] = value(node, raw=key in ('start', 'poll'))
        else:
            short = not isinstance(node, yaml.MappingNode)
            known = _PARTS.get(KINDS[key], ['field', 'unit', 'sign', 'base'])
            for part, item in ({'field': node} if short else document.entries(node, key)).items():
                value(item, part).check(f'a key of {key}', known)
                if part in ('field', 'value'):  # each replaces whatever named it before
                    given = {k: v for k, v in given.items() if k not in _sources(key)}
                listed_ids = KINDS[key] is Kind.ID and short and value(item).is_list
                given[f'{key}.{"ids" if listed_ids else part}'] = value(item)
    return given


def _sources(key: str) -> list[str]:
    return [f'{key}.{part}' for part in ('field', 'value', 'ids')]


def _patterns(given: _Given) -> list[re.Pattern[str]]:
    """Compile the patterns, and make each group that has a quantity's name that quantity's field.

    A quantity that already has a field keeps it, and one set to null ignores a preset's group.
    """
    value, patterns = given.get('pattern', _UNSET), []
    for text in value.items:
        try:
            patterns.append(re.compile(text))
        except (re.error, OverflowError, RecursionError) as error:
            raise value.error(f'is not a regular expression: {error}') from None
    groups = {name for pattern in patterns for name in pattern.groupindex}
    for key in groups & KINDS.keys() - {'mask'} - _not_of_differences(groups, given):
        dropped = value.inherited and f'{key}.null' in given
        if not dropped and not given.keys() & _sources(key):
            given[f'{key}.field'] = replace(value, items=(key,))
    return patterns


def _not_of_differences(groups: set[str], given: _Given) -> set[str]:
    """Return the keys of differences whose names a pattern may use for something else."""
    asked = {key.partition('.')[0] for key in given if not key.endswith('.null')}
    named, pair = groups | asked, {'reference', 'range_difference'}
    if named.isdisjoint(set(MEASURED) - set(DIFFERENTIAL)) and not asked & set(DIFFERENTIAL):
        return set()  # nothing else is measured
    return ({'arrival'} | (set() if pair <= named else pair)) - asked


def _fields(given: _Given) -> dict[str, Field]:
    fields = {}
    for key, kind in KINDS.items():
        paths = given.get(f'{key}.field')
        if paths and not all(paths.items or ['']):
            raise paths.error(f'names no field for {key}; give one')
        if paths and (key, paths.text) != ('time', 'receipt'):
            numbered = all(
                path.isascii() and path.isdecimal() and len(path) < 9 for path in paths.items
            )
            base = given.get(f'{key}.base', _Value(('10',), '')).check('a base', ['10', '16'])
            fields[key] = Field(
                paths.items,
                paths.place,
                kind,
                _per_unit(given, key, kind),
                numbered=numbered,
                has_unit=f'{key}.unit' in given,
                hexadecimal=base == '16',
            )
        elif not paths and (stray := given.get(f'{key}.unit') or given.get(f'{key}.sign')):
            raise ConfigurationError(f"{stray.place}: {key} has no 'field'; add one")
    return fields


def _per_unit(given: Mapping[str, _Value], key: str, kind: Kind) -> float:
    per_unit = 1.0
    if unit := given.get(f'{key}.unit'):
        units = [name for name in UNITS[kind] if UNDECODED not in name]
        name = _Value((plain(unit.text),), unit.place).check(f'a unit of {key}', units)
        per_unit = UNITS[kind][name]
    if sign := given.get(f'{key}.sign'):
        per_unit *= int(sign.check('a sign', ['1', '+1', '-1']))
    return per_unit


def _arrivals(given: _Given, field: Field) -> Arrivals:
    if not field.has_unit:
        raise ConfigurationError(
            f"{field.place}: arrival has no 'unit'; add one, such as s, ns, ps or dw1000"
        )
    if not (value := given.get('arrival.wrap')):
        is_dw1000 = plain(given['arrival.unit'].text) == 'dw1000'
        return Arrivals(field.per_unit, _DW1000_WRAP if is_dw1000 else None)
    if power := re.fullmatch(r'(2|10) ?(?:\^|\*\*) ?([0-9]{1,2})', value.text):
        return Arrivals(field.per_unit, Decimal(int(power[1]) ** int(power[2])))
    if not re.fullmatch(r'[1-9][0-9]{0,30}(\.[0-9]+)?(e\+?[0-9]{1,2})?', value.text):
        raise value.error('is not the count at which a clock returns to zero; write it like 2^40')
    return Arrivals(field.per_unit, Decimal(value.text))


def _conditions(value: _Value, fields: dict[str, Field]) -> list[Condition]:
    """Parse each `field < value`, and add the fields that it compares to `fields`."""

    def operand(path: str, kind: Kind) -> str:
        numbered = path.isascii() and path.isdecimal() and len(path) < 9
        key = f'the condition on {path}'
        fields[key] = Field((path,), value.place, kind, 1.0, value.inherited, numbered)
        return key

    conditions = []
    for text in value.items:
        if not (match := _CONDITION.fullmatch(text)):
            raise value.error("is not a condition; write it like 'status == 0'")
        left, comparison, right = (part.strip() for part in match.groups())
        if right[:1] in ('"', "'") and comparison in ('==', '!='):
            conditions.append(Condition(operand(left, Kind.ID), comparison, right[1:-1], False))
            continue
        key = operand(left, Kind.NUMBER)
        try:
            conditions.append(Condition(key, comparison, float(right), False))
        except ValueError:
            conditions.append(Condition(key, comparison, operand(right, Kind.NUMBER), True))
    return conditions


def _rate(value: _Value) -> float:
    try:
        return Settings.declared()['rate'].checked('rate', value.text)
    except ConfigurationError as error:
        raise ConfigurationError(f'{value.place}: {error}') from None


def _baud(value: _Value) -> int:
    if not re.fullmatch(r'[1-9][0-9]{1,7}', value.text):
        raise value.error('is not a baud rate; write it like 115200')
    return int(value.text)


def _command(text: str) -> str:
    """Return a command with a line ending: its own, or else the one that AT commands have."""
    return text if text.endswith(('\r', '\n')) else text + '\r\n'


def _check_complete(mapping: FieldMapping) -> None:
    def refuse(complaint: str) -> None:
        raise ConfigurationError(f'{mapping.name}: {complaint}')

    axes, spherical = mapping.fields.keys() & set('xyz'), mapping.fields.keys() & set(SPHERICAL)
    differential = mapping.fields.keys() & set(DIFFERENTIAL)
    if not (axes or spherical or differential):
        refuse(
            'give some of range, azimuth, elevation, range_difference and arrival, '
            'or all of x, y and z'
        )
    if axes and (spherical or len(axes) != 3 or mapping.angles != 'spherical'):
        refuse('give either some of range, azimuth and elevation, or all of x, y and z')
    referenced = mapping.names('reference') or bool(mapping.slot_references)
    if 'arrival' in differential and (referenced or len(differential) > 1):
        refuse(
            'arrivals are compared with the first anchor that reports each transmission; '
            'remove reference and range_difference'
        )
    if 'range_difference' in differential and not referenced:
        refuse("nothing names the reference; add 'reference: FIELD' or 'reference: {value: ID}'")
    if referenced and not differential:
        refuse("there is a reference but no difference; add 'range_difference: FIELD'")
    for key in ('anchor', 'target'):
        if mapping.topic.count(f'{{{key}}}') > 1:
            refuse(f'the topic has {{{key}}} twice; keep one')
    if mapping.slot_ids and not mapping.slotted:
        refuse("a list of ids needs a list of fields, or an array such as 'range: ranges[]'")
    if len({len(item.paths) for item in mapping.fields.values()} - {1}) > 1:
        refuse('its lists of fields differ in length; give each slot one of each')
