"""Refusing a mapping that cannot work, and naming the keys of one that have no effect."""

from collections.abc import Iterator

from qdsmds_ros.core.base.errors import ConfigurationError, warn
from qdsmds_ros.io.sources.mapping_values import Given
from qdsmds_ros.io.sources.mappings import DIFFERENTIAL, KINDS, SPHERICAL, TEXT_TYPE, FieldMapping

_OF_LINES = ('pattern', 'prefer', 'frame', 'round')
_OF_DEVICES = ('baud', 'start', 'poll', 'quiet', 'greeting')
_SINGLE = (
    'poll',
    'greeting',
    'prefer',
    'round',
    'anchor.value',
    'target.value',
    'reference.value',
)


def check_complete(mapping: FieldMapping) -> None:
    """Raise an error if the mapping lacks something, or contradicts itself."""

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
    referenced = mapping.names('reference') or 'reference' in mapping.other_ids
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
    for frame in mapping.frames:
        for key, item in mapping.fields.items():
            for path in () if item.optional else item.paths:
                name, bracket, _ = path.partition('[')
                if name not in frame.fields or bool(bracket) != bool(frame.fields[name].count):
                    has = [name + '[]' * bool(each.count) for name, each in frame.fields.items()]
                    refuse(f"{key} is '{path}', but the frame has {', '.join(has) or 'no fields'}")


def name_idle_keys(mapping: FieldMapping, given: Given) -> None:
    """Warn of each key that the user gave, and that does not do all that it says."""
    for key, complaint in _idle_keys(mapping, given):
        if key in given and not given[key].inherited:
            name = key.removesuffix('.ids').removesuffix('.field').replace('.', ': ')
            warn(f"{given[key].place}: '{name}' {complaint}")


def _idle_keys(mapping: FieldMapping, given: Given) -> Iterator[tuple[str, str]]:
    fields = mapping.fields
    for key, value in given.items():
        quantity, _, part = key.partition('.')
        has_no_field = quantity in KINDS and quantity not in fields
        if has_no_field and part not in ('field', 'value', 'ids', 'null'):
            yield key, f'is ignored, as {quantity} has no field'
        if key in _SINGLE and len(value.items) > 1:
            yield key, 'is a list, but is read as one text; give a single value'
        if key in _OF_DEVICES and mapping.type not in ('', TEXT_TYPE):
            yield key, f"is ignored, as no device sends {mapping.type}; add 'type: null'"
        if key in _OF_LINES and mapping.type not in ('', TEXT_TYPE):
            yield key, f'applies to logs only, and not to {mapping.type}'
        if part == 'speed' and quantity in fields and not _is_timed(mapping, quantity):
            yield key, 'is ignored without a unit of time'
    needs = {
        'rate': ('time' not in fields, 'there is a time'),
        'round': ('time' not in fields, 'there is a time'),
        'angles': ('azimuth' in fields, 'there is no azimuth'),
        'sync': ('arrival' in fields, 'there is no arrival'),
        'greeting': (bool(mapping.start), "there is no 'start'"),
        'range_std.field': (fields.keys() & {'range', 'x', *DIFFERENTIAL}, 'there is no range'),
        'angle_std.field': (fields.keys() & {'azimuth', 'elevation', 'x'}, 'there is no angle'),
        'speed': (
            any(_is_timed(mapping, key) for key in fields),
            'no range or difference has a unit of time',
        ),
    }
    yield from ((key, f'is ignored, as {why}') for key, (met, why) in needs.items() if not met)
    yield from _idle_lists(mapping, given)


def _is_timed(mapping: FieldMapping, key: str) -> bool:
    return key == 'arrival' or mapping.fields[key].speed > 0


def _idle_lists(mapping: FieldMapping, given: Given) -> Iterator[tuple[str, str]]:
    slots = max(len(item.paths) for item in mapping.fields.values())
    for key in ('anchor', 'target', 'reference'):
        if ids := given.get(f'{key}.ids'):
            if slots > 1 and len(ids.items) != slots:
                count = len(ids.items)
                yield f'{key}.ids', f'lists {count} ids for {slots} fields, so the rest are unused'
            if key not in (mapping.slotted, *mapping.other_ids):
                yield (
                    f'{key}.ids',
                    f'lists the slots, which stand for {mapping.slotted}s here; say what names '
                    'the anchor and what the tag',
                )
