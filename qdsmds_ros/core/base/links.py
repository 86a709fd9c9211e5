"""Samples as rays and spheres in the world frame, grouped by target."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints, run_starts
from qdsmds_ros.core.base.linalg import apply, dot
from qdsmds_ros.core.base.samples import Samples

RANGE, AZIMUTH, ELEVATION = 1, 2, 4  # the bits of `Rays.measured`
SITE_ERROR = 0.1  # m, by which a link may always be off: its anchor's survey, delay or multipath
ANGLE_ERROR = 0.03  # rad, likewise
_NOMINAL_RANGE = 5.0  # m, to weigh angles by before any distance is known

_COUNT = np.array([0, 1, 1, 2, 1, 2, 2, 3])  # of the bits that are set
_HALF_TRUST = np.array([np.nan, 8.0, 11.0, 14.0])  # chi-square's 99.6 % point, by freedom
_SKEW = 0.7
_STRUCTURE = {
    'starts',
    'angle_count',
    'half_trust',
    'single_angles',
    'first_of_anchor',
    '_ones',
    '_constraints',
    'lacks_ranges',
    'quantities',
    'repeats',
}
_ANTENNA_SIZE = 0.002  # m; to a tag this near, a direction means nothing

_Array = TypeVar('_Array', bound=NDArray[Any])


@dataclass(eq=False)
class Rays(Batch):
    """One entry for each sample. A weight is an inverse variance; zero means not measured."""

    time: Floats
    anchor: Ints
    measured: Ints
    origin: Floats  # (3, n), the anchor's position
    boresight: Floats  # (3, n), the anchor's x axis
    up: Floats  # (3, n), the anchor's z axis
    direction: Floats  # (3, n), with a missing angle taken as zero
    range: Floats  # a guess if not measured
    range_weight: Floats
    angle_weight: Floats
    sharpness: Floats  # (2, n), the share of each weight that `blurred` has left


@dataclass(frozen=True, eq=False)
class Links:
    """The rays of n targets. Each target has at least one, and its rays lie side by side."""

    rays: Rays
    counts: Ints  # (n,)

    @classmethod
    def from_samples(cls, samples: Samples, anchors: Anchors) -> tuple['Links', Ints]:
        """Return the links of samples sorted by slot and anchor, and each target's slot."""
        has_range = ~np.isnan(samples.range)
        angles = np.array([samples.azimuth, samples.elevation])
        has_angle = ~np.isnan(angles)
        angles[~has_angle] = 0
        cos, sin = np.cos(angles), np.sin(angles)
        local = np.array([cos[1] * cos[0], cos[1] * sin[0], sin[1]])
        rotation = anchors.rotation.transpose(1, 2, 0).take(samples.anchor, -1)
        distance = np.where(has_range, samples.range, _NOMINAL_RANGE)
        too_near = distance < _ANTENNA_SIZE
        rays = Rays(
            samples.time,
            samples.anchor,
            RANGE * has_range + AZIMUTH * has_angle[0] + ELEVATION * has_angle[1],
            anchors.position.T.take(samples.anchor, -1),
            rotation[:, 0],
            rotation[:, 2],
            apply(rotation, local),
            distance,
            has_range / samples.range_std**2,
            (has_angle[0] | has_angle[1]) / (samples.angle_std**2 + 100 * too_near),
            np.ones((2, len(samples))),
        )
        starts = run_starts(samples.slot)
        return cls(rays, np.append(starts[1:], len(samples)) - starts), samples.slot[starts]

    def __len__(self) -> int:
        """Return the number of targets."""
        return len(self.counts)

    @cached_property
    def starts(self) -> Ints:
        """Return the index of each target's first ray."""
        return self.counts.cumsum() - self.counts

    @cached_property
    def angle_count(self) -> Ints:
        """Return how many angles each ray measures."""
        return _COUNT[self.rays.measured & (AZIMUTH | ELEVATION)]

    @cached_property
    def quantities(self) -> Ints:
        """Return how many ranges and how many angles each ray measures, (2, rays)."""
        return np.array([self.rays.measured & RANGE, self.angle_count])

    @cached_property
    def half_trust(self) -> tuple[Floats, Floats]:
        """Return the chi-square at which each ray is half trusted, and its skew with the range.

        A range that reads long, as reflections do, is given up sooner than a short one; the more
        so, the more rays its target has to spare.
        """
        level = _HALF_TRUST[_COUNT[self.rays.measured]]
        return level, level * self.spread((1 - 3.2 / self.counts).clip(0, _SKEW))

    @cached_property
    def direction_weight(self) -> Floats:
        """Return the angle weight of the rays that measure both angles, and zero for others."""
        return self.rays.angle_weight * (self.angle_count == 2)

    @cached_property
    def single_angles(self) -> Ints:
        """Return the indices of the rays that measure just one angle."""
        return (self.angle_count == 1).nonzero()[0]

    @cached_property
    def lacks_ranges(self) -> bool:
        """Say whether any ray has no range."""
        return not self.rays.range_weight.all()

    @cached_property
    def first_of_anchor(self) -> Bools:
        """Mark each target's first ray from each anchor."""
        first = np.zeros(len(self.rays), bool)
        first[run_starts(self.rays.anchor)] = first[self.starts] = True
        return first

    def constraints(self) -> Ints:
        """Count each target's distinct measured quantities: repeats add precision, not these."""
        return self._constraints

    @cached_property
    def _constraints(self) -> Ints:
        first = self.first_of_anchor.nonzero()[0]
        if len(first) == len(self.rays):
            return np.add.reduceat(_COUNT[self.rays.measured], self.starts)
        count = np.zeros(len(self.rays), int)
        count[first] = _COUNT[np.bitwise_or.reduceat(self.rays.measured, first)]
        return np.add.reduceat(count, self.starts)

    @cached_property
    def repeats(self) -> Floats:
        """Return how many rays each target has for each of its anchors, on average."""
        return self.counts / self.total(self.first_of_anchor)

    def total(self, values: Floats | Ints | Bools) -> Floats:
        """Sum (..., rays) over each target's rays."""
        if self._ones is None:
            return np.add.reduceat(values, self.starts, -1, float)
        return (values.reshape(-1, len(self._ones)) @ self._ones).reshape(*values.shape[:-1], -1)

    @cached_property
    def _ones(self) -> Floats | None:
        """Return the vector that sums a target's rays, if all have as many: that is faster."""
        alike = len(self) and self.counts.min() == self.counts.max()
        return np.ones(self.counts[0]) if alike else None

    def mean(self, values: Floats | Bools, weights: Floats | None = None) -> Floats:
        """Average (..., rays) over each target's rays."""
        if weights is None:
            return self.total(values) / self.counts
        return self.total(values * weights) / (self.total(weights) + 1e-300)

    def spread(self, values: _Array) -> _Array:
        """Give each ray its target's entry of (..., targets)."""
        return cast(_Array, values.repeat(self.counts, -1))

    def newest(self) -> Floats:
        """Return the time of each target's newest ray."""
        return np.maximum.reduceat(self.rays.time, self.starts)

    def select(self, targets: Ints) -> 'Links':
        """Return the links of the given targets. One may be given several times."""
        if len(targets) == len(self) and (targets[1:] > targets[:-1]).all():
            return self
        counts = self.counts[targets]
        shift = self.starts[targets] - (counts.cumsum() - counts)
        return Links(self.rays[np.arange(counts.sum()) + shift.repeat(counts)], counts)

    def repeated(self, times: int) -> 'Links':
        """Return all targets several times over, to try as many positions for each."""
        return self.select(np.tile(np.arange(len(self)), times))

    def changed(self, **columns: Floats) -> 'Links':
        """Return these links with other values or weights, keeping what is known of the rest."""
        changed = Links(Rays(**{**vars(self.rays), **columns}), self.counts)
        vars(changed).update({name: vars(self)[name] for name in _STRUCTURE & vars(self).keys()})
        return changed

    def scaled(self, scale: Floats) -> 'Links':
        """Multiply each target's range and angle variances by `scale`, of shape (2, n)."""
        ranges, angles = self.spread(scale)
        rays = self.rays
        return self.changed(
            range_weight=rays.range_weight / ranges, angle_weight=rays.angle_weight / angles
        )

    def blurred(self, variance: Floats | float) -> 'Links':
        """Allow that the target was elsewhere when a ray was taken, by `variance` on each axis."""
        rays = self.rays
        left = 1 / (
            1 + variance * np.array([rays.range_weight, rays.angle_weight / rays.range**2])
        )
        return self._weighted(left)

    def aged(self, time: Floats, speed: Floats) -> 'Links':
        """Return the links as evidence of where targets of unknown heading are at `time`."""
        return self.blurred((self.spread(speed) * (self.spread(time) - self.rays.time)) ** 2)

    def sharp(self) -> 'Links':
        """Return the links as they were before any blur."""
        return self._weighted(1 / self.rays.sharpness)

    def _weighted(self, factor: Floats) -> 'Links':
        rays = self.rays
        return self.changed(
            range_weight=rays.range_weight * factor[0],
            angle_weight=rays.angle_weight * factor[1],
            sharpness=rays.sharpness * factor,
        )

    def reaching(self, position: Floats) -> 'Links':
        """Give the rays that have no range the length that reaches `position`, of shape (3, n)."""
        if not self.lacks_ranges:
            return self
        offset = self.spread(position) - self.rays.origin
        distance = np.maximum(np.sqrt(dot(offset, offset)), _ANTENNA_SIZE)
        return self.changed(range=np.where(self.rays.range_weight > 0, self.rays.range, distance))

    def shortened(self, offset: Floats) -> 'Links':
        """Take each target's range `offset`, of shape (n,), off its ranges."""
        rays = self.rays
        shorter = rays.range - self.spread(offset) * (rays.range_weight > 0)
        return self.changed(range=np.maximum(shorter, np.minimum(rays.range, _ANTENNA_SIZE)))
