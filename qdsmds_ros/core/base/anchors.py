"""The anchors of a site."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from qdsmds_ros.core.base.arrays import Bools, Columns, Floats, Ids, Ints, as_numbers, left_out
from qdsmds_ros.core.base.errors import ConfigurationError, warn
from qdsmds_ros.core.base.geometry import rotation_from_rpy, spherical_from_vector
from qdsmds_ros.core.base.samples import MOST_ANCHORS
from qdsmds_ros.core.base.settings import Settings

TOO_MANY_ANCHORS = f'there are over {MOST_ANCHORS:,} anchors, which is the limit; split the site'

_MANY_ANCHORS = 5000
_SHORTEST_RANGE = 1e-3  # m


@dataclass(eq=False)
class Anchors(Columns):
    """One row for each anchor. Build it with `Anchors.create`."""

    id: Ids
    position: Floats  # (n, 3), in the world frame
    rotation: Floats  # (n, 3, 3), anchor to world
    range_offset: Floats  # how much too long its ranges read
    range_std: Floats  # NaN: as in the settings
    angle_std: Floats
    # How many times the distance they read, before that offset.
    range_scale: Floats = field(default_factory=left_out)
    # It was listed with no z, and so lies in the tags' plane, z = 0.
    flat: Bools = field(default_factory=left_out)

    def __post_init__(self) -> None:
        """Fill in the columns that may be left out."""
        self.fill(range_scale=1.0, flat=False)

    @classmethod
    def create(
        cls,
        ids: Sequence[str],
        position: ArrayLike,
        rpy: ArrayLike = 0.0,
        *,
        range_offset: ArrayLike = 0.0,
        range_std: ArrayLike = np.nan,
        angle_std: ArrayLike = np.nan,
        range_scale: ArrayLike = 1.0,
    ) -> 'Anchors':
        """Build anchors from positions (n, 3) and fixed-axis roll, pitch and yaw (n, 3)."""
        names = _names(ids)

        def column(name: str, values: ArrayLike, *row: int) -> Floats:
            given, shape = as_numbers(name, values, ConfigurationError), (len(names), *row)
            if np.isinf(given).any() and not name.endswith('_std'):
                warn(f'{name} holds an infinity; use finite numbers')
            try:
                return np.broadcast_to(given, shape).copy()
            except ValueError:
                raise ConfigurationError(
                    f'{name} has shape {given.shape}; {len(names)} anchors need {shape}'
                ) from None

        angles, deviation = column('rpy', rpy, 3), column('angle_std', angle_std)
        if np.shape(rpy) == (len(names),) == (3,) and np.count_nonzero(angles[0]) > 1:
            warn(
                'rpy has shape (3,), so all three anchors get this roll, pitch and yaw; '
                'if these are three yaws, give each anchor its row, as (3, 3)'
            )
        for name, values, limit in (('rpy', angles, 4 * np.pi), ('angle_std', deviation, np.pi)):
            if (largest := abs(values[np.isfinite(values)]).max(initial=0)) > limit:
                warn(f'{name} reaches {largest:g}; if that is in degrees, give radians')
        if not ((scale := column('range_scale', range_scale)) > 0).all():
            raise ConfigurationError('range_scale must be positive; 1 leaves ranges as they are')
        return cls(
            names,
            column('position', position, 3),
            rotation_from_rpy(angles),
            column('range_offset', range_offset),
            column('range_std', range_std),
            deviation,
            scale,
        )

    @property
    def placed(self) -> Bools:
        """Mark the anchors whose pose is known. The position of the others is NaN."""
        return ~np.isnan(self.position.sum(1))

    def settled(self, settings: Settings) -> Settings:
        """Return the settings as they apply on this site. By default, its own size is in range."""
        if settings.max_range == Settings.max_range and self.placed.any():
            size = float(np.linalg.norm(np.ptp(self.position[self.placed], axis=0)))
            settings = replace(settings, max_range=min(max(settings.max_range, 3 * size), 1e7))
        return settings.flattened() if self.flat.all() else settings

    def changed(self, rows: int | list[int], **values: ArrayLike) -> 'Anchors':
        """Return a copy in which some `rows` of the named columns have other values."""
        columns = {name: getattr(self, name).copy() for name in values}
        for name, column in columns.items():
            column[rows] = values[name]
        return replace(self, **columns)

    def distances(self, anchor: Ints, ranges: Floats) -> Floats:
        """Return what the `ranges` of each `anchor` row stand for, less its offset and scale."""
        corrected = (ranges - self.range_offset[anchor]) / self.range_scale[anchor]
        return np.maximum(corrected, _SHORTEST_RANGE)

    def differences(self, anchor: Ints, reference: Ints, differences: Floats) -> Floats:
        """Return what range `differences` stand for, less their anchors' offsets and scale."""
        scale = (self.range_scale[anchor] + self.range_scale[reference]) / 2
        return (differences - self.range_offset[anchor] + self.range_offset[reference]) / scale

    def lengths(self, anchor: Ints, reference: Ints, values: Floats) -> Floats:
        """Return what `values` stand for: differences where they have a `reference`, or ranges."""
        differences = self.differences(anchor, reference, values)
        return np.where(reference < 0, self.distances(anchor, values), differences)

    def readings(self, anchor: Ints, distances: Floats) -> Floats:
        """Return what each `anchor` row reads for those `distances`."""
        return distances * self.range_scale[anchor] + self.range_offset[anchor]

    def observe(self, anchor: Ints, position: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the exact range, azimuth and elevation from each `anchor` row to `position`."""
        offset = position - self.position[anchor]
        return spherical_from_vector(np.einsum('nji,nj->ni', self.rotation[anchor], offset))


def _names(ids: Sequence[str]) -> Ids:
    if not isinstance(ids, Iterable):
        raise ConfigurationError(f"ids is {ids!r:.60}; give a list, such as ['A1', 'A2']")
    if len(listed := list(ids)) > MOST_ANCHORS:
        raise ConfigurationError(TOO_MANY_ANCHORS)
    if isinstance(ids, str | bytes) and len(listed) > 1:
        warn(f'ids is {ids!r:.60}, so each character is an anchor; if not, give a list')
    if any(name is None for name in listed):
        warn("ids holds None, which is taken as the id 'None'")
    if len(listed) > _MANY_ANCHORS:
        warn(f'there are {len(listed)} anchors; over {_MANY_ANCHORS} are slow, so split the site')
    names = [str(name) for name in listed]
    for name, count in Counter(names).items():
        if count > 1:
            raise ConfigurationError(f"anchor '{name}' is listed {count} times; keep one")
    return np.array(names, object)
