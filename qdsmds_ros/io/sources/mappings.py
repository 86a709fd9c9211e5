"""A mapping says where a driver's message or log keeps each quantity, and in what convention."""

import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.core.base.geometry import direction_from_angles, spherical_from_vector
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.io.quantities import values_of
from qdsmds_ros.io.sources.arrivals import Arrivals
from qdsmds_ros.io.sources.frames import Frame
from qdsmds_ros.io.text.columns import Kind

KINDS = {
    'time': Kind.TIME,
    **dict.fromkeys(['anchor', 'target', 'reference'], Kind.ID),
    **dict.fromkeys(['range', 'x', 'y', 'z', 'range_std'], Kind.LENGTH),
    **dict.fromkeys(['azimuth', 'elevation', 'angle_std'], Kind.ANGLE),
    'range_difference': Kind.PATH,
    'arrival': Kind.ARRIVAL,
    'mask': Kind.NUMBER,
}
SPHERICAL = ('range', 'azimuth', 'elevation')
DIFFERENTIAL = ('range_difference', 'arrival')
MEASURED = (*SPHERICAL, 'x', 'y', 'z', *DIFFERENTIAL)
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    '==': operator.eq,
    '!=': operator.ne,
    '<=': operator.le,
    '>=': operator.ge,
    '<': operator.lt,
    '>': operator.gt,
}
TEXT_TYPE = 'std_msgs/msg/String'
LONE_TAG = 'tag'  # the id of a tag that nothing names

Detections = dict[str, list[Any]]  # of one message or line: equally long columns, by field


@dataclass(frozen=True)
class Field:
    """Where one quantity is: at one path, or at one for each slot."""

    paths: tuple[str, ...]  # in a message or a line; or a log's heading, or its column's number
    place: str  # the file and line that say so
    kind: Kind
    per_unit: float = 1.0  # with the sign; values divided by this are in our convention
    optional: bool = False  # a preset's condition, on a field that not every driver has
    numbered: bool = False  # the paths are numbers of columns
    has_unit: bool = False  # one is given, so a table's row of units does not apply
    hexadecimal: bool = False
    speed: float = 0.0  # m/s of the signal, if the values are its times of flight


@dataclass(frozen=True)
class Condition:
    """What a detection must meet. `left` is a key of the fields, and `right` one or a value."""

    left: str
    comparison: str
    right: str | float
    by_field: bool

    def holds(self, columns: Mapping[str, Any]) -> Bools | bool:
        """Mark the detections that meet it. A field that is missing, or a zero limit, is unset."""
        if self.left not in columns or (self.by_field and self.right not in columns):
            return True
        text = isinstance(self.right, str) and not self.by_field
        left = np.asarray(columns[self.left], object if text else float)
        right = np.asarray(columns[str(self.right)], float) if self.by_field else self.right
        unset = self.by_field and self.comparison in '<= >=' and right == 0
        return COMPARISONS[self.comparison](left, right) | unset | (left != left)


@dataclass(frozen=True)
class FieldMapping:
    """One mapping, with its preset merged in."""

    name: str
    fields: Mapping[str, Field]  # by quantity; and what the conditions compare
    type: str = ''  # as 'package/msg/Name'; empty for a log
    topic: str = ''
    fixed: Mapping[str, str] = field(default_factory=dict)  # ids that are the same for all rows
    slot_ids: Sequence[str] = ()
    # The slots' references, and their tags where `slot_ids` has their anchors.
    other_ids: Mapping[str, Sequence[str]] = field(default_factory=dict)
    angles: str = 'spherical'
    ignored: frozenset[str] = frozenset()
    conditions: Sequence[Condition] = ()
    patterns: Sequence[re.Pattern[str]] = ()
    preferred: re.Pattern[str] | None = None  # of lines that take the place of all others
    frames: Sequence[Frame] = ()
    counter: re.Pattern[str] | None = None  # finds the number of a round in a log with no time
    rate: float = 0.0  # of a log with no time; zero if not given
    own_clocks: bool = False  # each anchor counts its own time
    baud: int = 115200
    start: Sequence[str] = ()  # commands that make a silent device talk
    poll: str = ''  # the command that asks a device for its range to {anchor}
    quiet: float = 0.0  # s for which a device that is reporting may say nothing
    greeting: str = ''  # what a device prints while its reports are sure to be off
    own: frozenset[str] = frozenset()  # the keys that do not come from a preset
    mentioned: frozenset[str] = frozenset()  # the keys that were given, if only as null
    arrivals: Arrivals | None = None  # this has state, so each run reads its mapping anew

    @cached_property
    def slotted(self) -> str:
        """Return 'anchor' or 'target' if a detection's slot gives that id, or else ''."""
        many = {
            k for k, item in self.fields.items() if len(item.paths) > 1 or '[]' in item.paths[0]
        }
        if many.isdisjoint(MEASURED) or many & {'anchor', 'target'}:
            return ''
        return next((key for key in ('anchor', 'target') if not self.names(key)), '')

    @property
    def stamped(self) -> bool:
        """Say whether the rows' times are on one clock, and so worth more than their receipt."""
        return 'time' in self.fields and not self.own_clocks

    @cached_property
    def unnamed(self) -> str:
        """Return 'anchor' or 'target' if the data do not hold that id, or else ''."""
        named = {*self.fields, *self.fixed, *self.other_ids, self.slotted}
        return next((key for key in ('anchor', 'target') if key not in named), '')

    def set_site(self, anchors: Anchors | None, health: Health) -> None:
        """Take the anchors if they are known, and where to count what is left out."""
        health.ignore(self.ignored)
        if self.arrivals:
            self.arrivals.set_site(anchors, health)

    def ids_from(self, name: str) -> dict[str, str]:
        """Return the id that the `name` of a device or a file gives.

        With no name, a tag gets a default id, but an anchor raises an error.
        """
        if self.unnamed == 'anchor' and not name:
            raise ConfigurationError(
                f"{self.name}: nothing names the anchor; add 'anchor: FIELD' or "
                "'anchor: {value: ID}', or {anchor} to the topic, or write ID= before the file"
            )
        return {self.unnamed: name or LONE_TAG} if self.unnamed else {}

    def names(self, key: str) -> bool:
        """Say whether a field, a fixed value or the topic gives the id `key`."""
        return key in self.fields or key in self.fixed or f'{{{key}}}' in self.topic

    def ids_of_slots(self, count: int) -> dict[str, list[str]]:
        """Return the columns of ids that the slots give.

        A slot's own id is the listed one, or its field's name, or its number from 0.
        """

        def padded(ids: Sequence[str]) -> list[str]:
            return [*ids, *[''] * count][:count]

        first = next(item for key, item in self.fields.items() if key in MEASURED)
        names = self.slot_ids or (() if first.numbered or len(first.paths) < 2 else first.paths)
        ids = {key: padded(listed) for key, listed in self.other_ids.items()}
        if self.slotted:
            ids.setdefault(self.slotted, padded(names) if names else list(map(str, range(count))))
        return ids

    def detections(self, values: dict[str, Any]) -> Detections:
        """Line up the values of one message, each a list or a single one, as columns."""
        counts = {len(value) for value in values.values() if type(value) is list}
        if len(counts) > 1:
            raise InputError(f'arrays must have one common length, not {sorted(counts)}')
        count = counts.pop() if counts else 1
        if self.slotted or self.other_ids:
            values = self.ids_of_slots(count) | values
        if 'mask' in values and type(values['mask']) is not list:
            values['mask'] = slot_bits(np.array([values['mask']]), count)[0].tolist()
        return {key: v if type(v) is list else [v] * count for key, v in values.items()}

    def joined(
        self, messages: Sequence[Detections], received: Sequence[float] = ()
    ) -> tuple[Measurements, Ints]:
        """Return the rows of one or more messages, and the message that each came in.

        The times at which the messages were `received`, if given, replace their own.
        """
        columns = {key: [v for each in messages for v in each[key]] for key in messages[0]}
        counts = [len(next(iter(each.values()))) for each in messages]
        times = np.repeat(received, counts) if received else None
        return self.measurements(columns, np.arange(len(messages)).repeat(counts), times)

    def measurements(
        self, values: Mapping[str, Any], record: Ints, times: Floats | None = None
    ) -> tuple[Measurements, Ints]:
        """Convert a driver's columns, and return the rows to keep with the `record` of each.

        Times are zero if it has none, and none are given.
        """
        columns: dict[str, Any] = {'time': 0.0, 'target': LONE_TAG}
        columns |= {key: value for key, value in values.items() if key in KINDS} | {**self.fixed}
        with np.errstate(invalid='ignore', over='ignore'):  # the pipeline counts absurd values
            for key, item in self.fields.items():
                if key in KINDS and item.kind not in (Kind.ID, Kind.ARRIVAL):
                    columns[key] = np.asarray(values[key], float) / item.per_unit
            if 'x' in columns:
                vector = np.stack(np.broadcast_arrays(*map(columns.pop, 'xyz')), -1)
                vector[~vector.any(-1)] = np.nan  # drivers send the origin for no fix
                columns.update(zip(SPHERICAL, spherical_from_vector(vector), strict=True))
            valid = columns.pop('mask', 1) != 0
            readings = columns.pop('arrival', ())
            rows = Measurements.create(**columns if times is None else columns | {'time': times})
            if self.angles != 'spherical':
                _make_spherical(rows, _CONVENTIONS[self.angles])
            kept = self._wanted(rows, [valid, *[c.holds(values) for c in self.conditions]])
            if self.arrivals:
                readings = np.where(kept, np.array(readings, object), np.array(Decimal('NaN')))
                self.arrivals.compare(rows, readings, record, self.stamped or times is not None)
            if self.fields.keys() & DIFFERENTIAL:
                kept &= self._with_useful_differences(rows)
            if self.slotted:
                kept &= _in_use(rows)
        return rows[kept], record[kept]

    def _wanted(self, rows: Measurements, conditions: Iterable[Bools | bool]) -> Bools:
        kept = np.ones(len(rows), bool)
        for holds in conditions:
            kept &= holds
        if self.ignored:
            pairs = zip(rows.anchor, rows.target, strict=True)
            kept &= np.fromiter(map(self.ignored.isdisjoint, pairs), bool, len(rows))
        if self.slotted:
            kept &= getattr(rows, self.slotted) != ''
        return kept

    def _with_useful_differences(self, rows: Measurements) -> Bools:
        """Blank the differences that say nothing, and mark the rows that still hold a value.

        Devices list the reference among the anchors, with a difference of zero.
        """
        void = (rows.anchor == rows.reference) & (rows.range_difference == 0)
        void |= np.fromiter(map(self.ignored.__contains__, rows.reference), bool, len(rows))
        rows.range_difference[void] = np.nan
        # A time that is read from a missing arrival is missing too.
        return ~np.isnan(values_of(rows)).all(0) & ~np.isnan(rows.time)


def _in_use(rows: Measurements) -> Bools:
    """Mark the slots that are in use. The others are empty, or have a range of zero or less."""
    aimed = ~np.isnan(np.fmax(rows.azimuth, rows.elevation))
    unranged = np.isnan(rows.range) & (aimed | (rows.range_difference == 0))
    return (rows.range > 0) | unranged | (abs(rows.range_difference) > 0)


def slot_bits(masks: Floats, slots: int) -> Floats:
    """Return the lowest bits of each mask, (n, slots). A mask that is NaN has all of them set."""
    with np.errstate(invalid='ignore', over='ignore'):
        return np.nan_to_num(masks[:, None] // 2.0 ** np.arange(slots) % 2, nan=1)


def _from_antenna(azimuth: Floats, elevation: Floats) -> tuple[Floats, Floats]:
    """Convert angles for which left = sin(azimuth) and up = sin(elevation).

    The elevation is the same in both conventions. Without one, the tag is taken to be level.
    """
    left, up = np.sin(azimuth), np.nan_to_num(np.sin(elevation))
    ahead = np.copysign(np.sqrt(np.maximum(1 - left**2 - up**2, 0)), np.cos(azimuth))
    return np.arctan2(left, ahead), elevation


def _from_polar(azimuth: Floats, elevation: Floats) -> tuple[Floats, Floats]:
    """Convert angles in the array's own plane and out of it: ahead = sin(elevation)."""
    left, up, ahead = direction_from_angles(azimuth, elevation).T
    return spherical_from_vector(np.column_stack([ahead, left, up]))[1:]


_CONVENTIONS = {'antenna': _from_antenna, 'polar': _from_polar}
ANGLE_CONVENTIONS = ('spherical', *_CONVENTIONS)


def _make_spherical(
    rows: Measurements, convert: Callable[[Floats, Floats], tuple[Floats, Floats]]
) -> None:
    sound = abs(rows.azimuth) <= 2 * np.pi  # leave degrees for the pipeline to point out
    given = rows.azimuth, rows.elevation
    rows.azimuth, rows.elevation = np.where(sound, convert(*given), given)
