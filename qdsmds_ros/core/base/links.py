"""Samples as rays and spheres in the world frame, grouped by target."""

from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import (
    Batch,
    Bools,
    Floats,
    Ints,
    cached,
    run_starts,
    with_columns,
)
from qdsmds_ros.core.base.linalg import apply, dot
from qdsmds_ros.core.base.pairs import Graph, leaders
from qdsmds_ros.core.base.samples import Samples

RANGE, AZIMUTH, ELEVATION, DIFFERENCE = 1, 2, 4, 8  # the bits of `Rays.measured`
ANGLES, LENGTHS = AZIMUTH | ELEVATION, RANGE | DIFFERENCE
SITE_ERROR = 0.1  # m, by which a link may always be off: its anchor's survey, delay or multipath
ANGLE_ERROR = 0.03  # rad, likewise
_NOMINAL_RANGE = 5.0  # m, to weigh angles by before any distance is known

_COUNT = np.array([0, 1, 1, 2, 1, 2, 2, 3, 1])  # of the bits that are set
_KINDS = np.array([[LENGTHS], [ANGLES]])
_UPRIGHT = 0.99  # the cosine of a tilt of 8 degrees, with which an azimuth gives no height yet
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
    weight: Floats  # (2, n), of the range or the difference, and of each angle


@dataclass(eq=False)
class PairedRays(Rays):
    """Rays of which some are range differences. The others have no reference."""

    reference: Ints  # or -1
    baseline: Floats  # (3, n), from the anchor to the reference
    difference: Floats
    leader: Ints  # how many rays back the first one lies that shares its reference's arrival


@dataclass(frozen=True, eq=False)
class Links:
    """The rays of n targets. Each target has at least one, and its rays lie side by side."""

    rays: Rays
    counts: Ints  # (n,)

    @classmethod
    def from_samples(cls, samples: Samples, anchors: Anchors) -> tuple['Links', Ints]:
        """Return the links of samples sorted by link, and each target's slot."""
        values = np.array([samples.range, samples.azimuth, samples.elevation])
        missing, paired = np.isnan(values), samples.reference >= 0
        values[missing], has = 0, ~missing
        cos, sin = np.cos(values[1:]), np.sin(values[1:])
        local = np.array([cos[1] * cos[0], cos[1] * sin[0], sin[1]])
        rotation = anchors.rotation.transpose(1, 2, 0).take(samples.anchor, -1)
        distance = np.where(missing[0] | paired, _NOMINAL_RANGE, samples.range)
        variance = np.square([samples.range_std, samples.angle_std])
        variance[1, distance < _ANTENNA_SIZE] = 100
        rays = Rays(
            samples.time,
            samples.anchor,
            RANGE * has[0] + AZIMUTH * has[1] + ELEVATION * has[2],
            anchors.position.T.take(samples.anchor, -1),
            rotation[:, 0],
            rotation[:, 2],
            apply(rotation, local),
            distance,
            np.array([has[0], has[1] | has[2]]) / variance,
        )
        if np.count_nonzero(paired):
            rays = _with_differences(rays, samples, anchors)
        starts = run_starts(samples.slot)
        ends = np.concatenate([starts[1:], [len(samples)]])
        return cls(rays, ends - starts), samples.slot[starts]

    def __len__(self) -> int:
        """Return the number of targets."""
        return len(self.counts)

    @cached
    def starts(self) -> Ints:
        """Return the index of each target's first ray."""
        return self.counts.cumsum() - self.counts

    @cached
    def quantities(self) -> Ints:
        """Return how many lengths and how many angles each ray measures, (2, rays)."""
        return _COUNT[self.rays.measured & _KINDS]

    @cached
    def ranged(self) -> Ints:
        """Return one for each ray that has a range, and zero for the others."""
        return self.rays.measured & RANGE

    @cached
    def paired(self) -> Bools:
        """Mark the rays that are range differences."""
        return self.rays.measured == DIFFERENCE

    @cached
    def has_differences(self) -> bool:
        """Say whether any ray is a range difference."""
        return isinstance(self.rays, PairedRays) and bool(np.count_nonzero(self.paired))

    @cached
    def with_differences(self) -> Bools:
        """Mark the targets that have a range difference."""
        return self.total(self.paired) > 0

    @cached
    def graph(self) -> Graph:
        """Return the graph whose edges are the differences. There must be some."""
        rays, rows = cast(PairedRays, self.rays), self.paired.nonzero()[0]
        tag = self.broadcast(np.arange(len(self)))
        return Graph.of(rows, tag[rows], rays.anchor[rows], rays.reference[rows])

    @cached
    def degrees(self) -> Ints:
        """Return how many values each ray measures."""
        return _COUNT[self.rays.measured]

    @cached
    def lacks_ranges(self) -> bool:
        """Say whether any ray has no range."""
        return int(np.count_nonzero(self.ranged)) < len(self.rays.time)

    @cached
    def has_angles(self) -> bool:
        """Say whether any ray has an angle."""
        return bool(np.count_nonzero(self.quantities[1]))

    @cached
    def has_whole_ray(self) -> Bools:
        """Mark the targets that one ray alone locates, by its range and both its angles."""
        return self.total(self.degrees == 3) > 0

    def in_plan(self) -> Bools:
        """Mark the targets that have only azimuths of upright arrays, which give no height."""
        level = (self.rays.measured == AZIMUTH) & (abs(self.rays.up[2]) > _UPRIGHT)
        return self.total(level) == self.counts

    @cached
    def first_of_anchor(self) -> Bools:
        """Mark each target's first ray of each link."""
        first = np.zeros(len(self.rays), bool)
        first[run_starts(self.rays.anchor)] = first[self.starts] = True
        if isinstance(self.rays, PairedRays):
            first[run_starts(self.rays.reference)] = True
        return first

    @cached
    def constraints(self) -> Ints:
        """Count each target's distinct measured quantities: repeats add precision, not these."""
        first = self.first_of_anchor.nonzero()[0]
        count = self.degrees
        if len(first) < len(self.rays):
            count = np.zeros(len(self.rays), int)
            count[first] = _COUNT[np.bitwise_or.reduceat(self.rays.measured, first)]
        total = np.add.reduceat(count, self.starts)
        if not self.has_differences:
            return total
        # However they are paired, n anchors give no more than n - 1 differences.
        pairs = np.add.reduceat(count * self.paired, self.starts)
        anchors = np.bincount(self.graph.tag, minlength=len(self))
        return total - np.maximum(pairs - np.maximum(anchors - 1, 0), 0)

    @cached
    def _ones(self) -> Floats | None:
        """Return the vector that sums a target's rays, if many have as many: that is faster."""
        alike = len(self) > 30 and self.counts.min() == self.counts.max()
        return np.ones(self.counts[0]) if alike else None

    def total(self, values: Floats | Ints | Bools) -> Floats:
        """Sum (..., rays) over each target's rays."""
        if self._ones is None:
            return np.add.reduceat(values, self.starts, -1, float)
        return (values.reshape(-1, len(self._ones)) @ self._ones).reshape(*values.shape[:-1], -1)

    def mean(self, values: Floats | Bools, weights: Floats | Ints | None = None) -> Floats:
        """Average (..., rays) over each target's rays."""
        if weights is None:
            return self.total(values) / self.counts
        return self.total(values * weights) / (self.total(weights) + 1e-300)

    def largest(self, values: Floats) -> Floats:
        """Return the largest of each target's `values`, (rays,)."""
        if self._ones is None:
            return np.maximum.reduceat(values, self.starts)
        return values.reshape(len(self), -1).T.copy().max(0)

    def broadcast(self, values: _Array) -> _Array:
        """Give each ray its target's entry of (..., targets)."""
        return values.repeat(self.counts, -1)  # type: ignore[return-value]

    def newest(self) -> Floats:
        """Return the time of each target's newest ray."""
        return self.largest(self.rays.time)

    def longest_baseline(self) -> Floats:
        """Return the longest distance between the anchors of a difference, or zero."""
        if not isinstance(rays := self.rays, PairedRays):
            return np.zeros(len(self))
        return np.sqrt(self.largest(dot(rays.baseline, rays.baseline)))

    def rays_of(self, targets: Ints) -> Ints:
        """Return the indices of the given targets' rays."""
        counts = self.counts[targets]
        shift = self.starts[targets] - (counts.cumsum() - counts)
        return np.arange(counts.sum()) + shift.repeat(counts)

    def select(self, targets: Ints) -> 'Links':
        """Return the links of the given targets. One may be given several times."""
        if len(targets) == len(self) and not np.count_nonzero(targets[1:] <= targets[:-1]):
            return self
        return Links(self.rays[self.rays_of(targets)], self.counts[targets])

    def only(self, kept: Bools) -> 'Links':
        """Return the `kept` rays: some of each target, and all or none of those with one time."""
        rays = self.rays[kept]
        if isinstance(rays, PairedRays):
            rank = kept.cumsum()
            rays.leader = rank[kept] - rank[kept.nonzero()[0] - rays.leader]
        return Links(rays, self.total(kept).astype(int))

    def repeated(self, times: int) -> 'Links':
        """Return all targets several times over, to try as many positions for each."""
        return self.select(np.tile(np.arange(len(self)), times))

    def changed(self, **columns: Floats) -> 'Links':
        """Return these links with other values or weights. What is cached depends on neither."""
        changed = object.__new__(Links)
        vars(changed).update(vars(self), rays=with_columns(self.rays, **columns))
        return changed

    def scaled(self, scale: Floats) -> 'Links':
        """Multiply each target's range and angle variances by `scale`, of shape (2, n)."""
        return self.changed(weight=self.rays.weight / self.broadcast(scale))

    def inflated(self, variance: Floats | float) -> 'Links':
        """Allow that the target was elsewhere when a ray was taken, by `variance` on each axis."""
        weight = self.rays.weight
        added = variance * weight
        added[1] /= self.rays.range**2
        if isinstance(self.rays, PairedRays):  # a difference changes up to twice as fast
            added[0] *= 1 + self.paired
        return self.changed(weight=weight / (1 + added))

    def reaching(self, position: Floats) -> 'Links':
        """Give the rays that have no range the length that reaches `position`, of shape (3, n)."""
        if not self.lacks_ranges:
            return self
        offset = self.broadcast(position) - self.rays.origin
        distance = np.maximum(np.sqrt(dot(offset, offset)), _ANTENNA_SIZE)
        return self.changed(range=np.where(self.ranged, self.rays.range, distance))

    def corrected(self, bias: Floats, scale: Floats | float = 1.0) -> 'Links':
        """Take a `bias` off each ray's range, and multiply its variances by `scale`, (2, rays)."""
        rays = self.rays
        shorter = rays.range - bias * self.ranged
        shorter = np.maximum(shorter, np.minimum(rays.range, _ANTENNA_SIZE))
        return self.changed(range=shorter, weight=rays.weight / scale)


def _with_differences(rays: Rays, samples: Samples, anchors: Anchors) -> PairedRays:
    """Add what the differences among the samples need. A `range_std` is that of one arrival."""
    paired = samples.reference >= 0
    rays.measured[paired] = DIFFERENCE
    rays.weight[0] /= 1 + paired
    baseline = anchors.position.T.take(samples.reference, -1) - rays.origin
    return PairedRays(
        **vars(rays),
        reference=samples.reference,
        baseline=np.where(paired, baseline, 0),
        difference=np.where(paired, samples.range, 0),
        leader=leaders(samples),
    )
