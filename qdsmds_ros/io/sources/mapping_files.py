"""Making a mapping from the values in its file."""

import os
import re
from dataclasses import replace
from decimal import Decimal

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.io.sources.arrivals import Arrivals
from qdsmds_ros.io.sources.free_clocks import FreeClocks
from qdsmds_ros.io.sources.mapping_checks import check_complete, name_idle_keys
from qdsmds_ros.io.sources.mapping_values import (
    UNSET,
    Given,
    Value,
    read_preset,
    read_values,
    sources_of,
)
from qdsmds_ros.io.sources.mapping_values import presets as presets
from qdsmds_ros.io.sources.mappings import (
    ANGLE_CONVENTIONS,
    COMPARISONS,
    DIFFERENTIAL,
    KINDS,
    MEASURED,
    Condition,
    Field,
    FieldMapping,
)
from qdsmds_ros.io.text.columns import LIGHT, UNITS, Kind, plain
from qdsmds_ros.io.text.encodings import UNDECODED

_FLIGHTS = ('range', 'range_std')  # lengths that may be given as times
_DW1000_WRAP = Decimal(2**40)
_TOPIC = re.compile(r'/?(?!\d)(\w|\{anchor\}|\{target\}|/(?![/\d]|$))+', re.ASCII)
_CONDITION = re.compile(rf'([^=!<>]+)({"|".join(COMPARISONS)})([^=!<>]+)')


def read_mapping(name: str) -> FieldMapping:
    """Read a preset or a YAML file, or raise an error that names the line and what would do."""
    known = presets()
    if name not in known and not os.path.isfile(os.path.expanduser(name)):
        raise ConfigurationError(
            f'mapping {name!r} is neither a file nor a preset; presets: {", ".join(known)}'
        )
    given = read_preset(known[name]) if name in known else read_values(name)
    type_name = re.sub(r'^(\w+)/(\w+)$', r'\1/msg/\2', given.get('type', UNSET).text)
    if type_name == 'sensor_msgs/msg/Range':  # REP 117 holds whatever the mapping
        given.setdefault('where', read_preset(known['range'])['where'])
    if 'topic' in given and not _TOPIC.fullmatch(given['topic'].text):
        raise given['topic'].error(
            'is not a topic; use letters, digits, _ and /, and perhaps {anchor} or {target}'
        )
    patterns = _patterns(given)
    fields = _fields(given)
    conditions = _conditions(given.get('where', UNSET), fields)
    lists = {key: given[f'{key}.ids'].items for key in KINDS if f'{key}.ids' in given}
    slot_ids = lists.pop('anchor' if 'anchor' in lists else 'target', ())
    mapping = FieldMapping(
        name,
        fields,
        type_name,
        given.get('topic', UNSET).text,
        fixed={key: given[f'{key}.value'].text for key in KINDS if f'{key}.value' in given},
        slot_ids=slot_ids,
        other_ids=lists,
        angles=given.get('angles', Value(('spherical',), '')).check('angles', ANGLE_CONVENTIONS),
        ignored=frozenset(given.get('ignore', UNSET).items),
        conditions=conditions,
        patterns=patterns,
        preferred=_preferred(given),
        frames=given.get('frame', UNSET).frames,
        counter=_counter(given['round']) if 'round' in given else None,
        rate=_rate(given['rate']) if 'rate' in given else 0.0,
        own_clocks='time.clock' in given
        and bool(given['time.clock'].check('a clock', ['anchor'])),
        baud=_baud(given['baud']) if 'baud' in given else FieldMapping.baud,
        start=[_command(text) for text in given.get('start', UNSET).items],
        poll=_command(given['poll'].text) if 'poll' in given else '',
        quiet=_positive(given['quiet'], 'a time in seconds', '10') if 'quiet' in given else 0.0,
        greeting=given.get('greeting', UNSET).text,
        own=frozenset(key.partition('.')[0] for key, v in given.items() if not v.inherited),
        mentioned=frozenset(key.partition('.')[0] for key in given),
        arrivals=_arrivals(given, fields['arrival']) if 'arrival' in fields else None,
    )
    check_complete(mapping)
    name_idle_keys(mapping, given)
    return mapping


def _patterns(given: Given) -> list[re.Pattern[str]]:
    """Compile the patterns, and make each group that has a quantity's name that quantity's field.

    A quantity that already has a field keeps it, and one set to null ignores a preset's group.
    """
    value = given.get('pattern', UNSET)
    patterns = [_compiled(value, text) for text in value.items]
    groups = {name for pattern in patterns for name in pattern.groupindex}
    for key in groups & KINDS.keys() - {'mask'} - _not_of_differences(groups, given):
        dropped = value.inherited and f'{key}.null' in given
        if not dropped and not given.keys() & sources_of(key):
            given[f'{key}.field'] = replace(value, items=(key,))
    return patterns


def _compiled(value: Value, text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        raise value.error(f'is not a regular expression: {error}') from None


def _counter(value: Value) -> re.Pattern[str]:
    if (pattern := _compiled(value, value.text)).groups != 1:
        raise value.error("must have one group for the round's number, like 'seq=(\\d+)'")
    return pattern


def _preferred(given: Given) -> re.Pattern[str] | None:
    """Return the pattern of the better lines. A preset's holds only with the preset's fields."""
    if not (value := given.get('prefer')):
        return None
    changed = {key for key, v in given.items() if not v.inherited and not key.endswith('.value')}
    if value.inherited and any(k.split('.')[0] in (*KINDS, 'pattern', 'where') for k in changed):
        return None
    pattern = _compiled(value, value.text)
    if lacking := [k for k in KINDS if f'{k}.field' in given and k not in pattern.groupindex]:
        raise value.error(f'has no group for {lacking[0]}; add (?P<{lacking[0]}>...)')
    return pattern


def _not_of_differences(groups: set[str], given: Given) -> set[str]:
    """Return the keys of differences whose names a pattern may use for something else."""
    asked = {key.partition('.')[0] for key in given if not key.endswith('.null')}
    named, pair = groups | asked, {'reference', 'range_difference'}
    if named.isdisjoint(set(MEASURED) - set(DIFFERENTIAL)) and not asked & set(DIFFERENTIAL):
        return set()  # nothing else is measured
    return ({'arrival'} | (set() if pair <= named else pair)) - asked


def _fields(given: Given) -> dict[str, Field]:
    fields = {}
    for key, kind in KINDS.items():
        paths = given.get(f'{key}.field')
        if paths and not all(paths.items or ['']):
            raise paths.error(f'names no field for {key}; give one')
        if paths and (key, paths.text) != ('time', 'receipt'):
            numbered = all(
                path.isascii() and path.isdecimal() and len(path) < 9 for path in paths.items
            )
            base = given.get(f'{key}.base', Value(('10',), '')).check('a base', ['10', '16'])
            per_unit, speed = _per_unit(given, key, kind)
            fields[key] = Field(
                paths.items,
                paths.place,
                kind,
                per_unit,
                numbered=numbered,
                has_unit=f'{key}.unit' in given,
                hexadecimal=base == '16',
                speed=speed,
            )
        elif not paths and (stray := given.get(f'{key}.unit') or given.get(f'{key}.sign')):
            raise ConfigurationError(f"{stray.place}: {key} has no 'field'; add one")
    return fields


def _per_unit(given: Given, key: str, kind: Kind) -> tuple[float, float]:
    """Return how many of a field's units make one of ours, and for times of flight the speed."""
    per_unit, speed = 1.0, 0.0
    if unit := given.get(f'{key}.unit'):
        sizes = UNITS[Kind.PATH if key in _FLIGHTS else kind]
        units = [name for name in sizes if UNDECODED not in name]
        name = Value((plain(unit.text),), unit.place).check(f'a unit of {key}', units)
        per_unit = sizes[name]
        if sizes is UNITS[Kind.PATH] and name not in UNITS[Kind.LENGTH]:
            speed = _speed(given, key)
            per_unit *= LIGHT / speed
    if sign := given.get(f'{key}.sign'):
        per_unit *= int(sign.check('a sign', ['1', '+1', '-1']))
    return per_unit, speed


def _speed(given: Given, key: str) -> float:
    value = given.get(f'{key}.speed') or given.get('speed')
    return _positive(value, 'a speed in m/s', '343') if value else LIGHT


def _positive(value: Value, what: str, example: str) -> float:
    number = re.fullmatch(r'[0-9]{1,12}(\.[0-9]{0,20})?([eE]\+?[0-9])?', value.text)
    if not (number and float(value.text)):
        raise value.error(f'is not {what}; write it like {example}')
    return float(value.text)


def _arrivals(given: Given, field: Field) -> Arrivals:
    if not field.has_unit:
        raise ConfigurationError(
            f"{field.place}: arrival has no 'unit'; add one, such as s, ns, ps or dw1000"
        )
    clock = field.per_unit, _wrap(given), _speed(given, 'arrival')
    if not (sync := given.get('arrival.sync') or given.get('sync')):
        return Arrivals(*clock)
    if not all(sync.items or ['']):
        raise sync.error('names no sender; give the id of a beacon or an anchor')
    return FreeClocks(*clock, sync.items, sync.place)


def _wrap(given: Given) -> Decimal | None:
    if not (value := given.get('arrival.wrap')):
        return _DW1000_WRAP if plain(given['arrival.unit'].text) == 'dw1000' else None
    if power := re.fullmatch(r'(2|10) ?(?:\^|\*\*) ?([0-9]{1,2})', value.text):
        return Decimal(int(power[1]) ** int(power[2]))
    if not re.fullmatch(r'[1-9][0-9]{0,30}(\.[0-9]+)?(e\+?[0-9]{1,2})?', value.text):
        raise value.error('is not the count at which a clock returns to zero; write it like 2^40')
    return Decimal(value.text)


def _conditions(value: Value, fields: dict[str, Field]) -> list[Condition]:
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


def _rate(value: Value) -> float:
    try:
        return Settings.declared()['rate'].checked('rate', value.text)
    except ConfigurationError as error:
        raise ConfigurationError(f'{value.place}: {error}') from None


def _baud(value: Value) -> int:
    if not re.fullmatch(r'[1-9][0-9]{1,7}', value.text):
        raise value.error('is not a baud rate; write it like 115200')
    return int(value.text)


def _command(text: str) -> str:
    """Return a command with a line ending: its own, or else the one that AT commands have."""
    return text if text.endswith(('\r', '\n')) else text + '\r\n'
