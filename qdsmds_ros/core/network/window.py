"""The newest sample of each link of a network, and the graph that the recent ones form.

Here the ends of a link are numbered as nodes: the anchors by their rows, and then the tags by
their slots.
"""

from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints, run_starts, sums
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.network.graph import Graph, Nodes, Ranges, components
from qdsmds_ros.core.tracking.tags import LONGEST_PERIOD

_TURN_RATE = 1.0  # rad/s, the deviation of the rate at which a tag or its course turns; tuned
_ACCELERATION = 0.5  # m/s^2, of a tag since an older sample of it; tuned
_NEAR = 1.0  # m; motion blurs an angle as if its two nodes were no nearer


@dataclass(eq=False)
class Motion(Batch):
    """Where n nodes are expected, and how they move."""

    position: Floats  # (3, n), NaN if unknown
    velocity: Floats  # (3, n)
    variance: Floats  # of the velocity, on each axis


class LinkWindow:
    """One row for each link, sorted by its key."""

    def __init__(self) -> None:
        """Start with no links."""
        numbers, values = np.zeros((2, 0), int), np.zeros((6, 0))
        self._samples = Samples.direct(values[0], numbers[0], numbers[1], *values[1:])
        self._keys = numbers[0]
        self._new = np.zeros(0, bool)

    def update(self, samples: Samples) -> tuple[Samples, Floats]:
        """Keep each link's newest sample. Return those, and their links' silence before."""
        keys = samples.link_keys()
        order = np.lexsort((-samples.time, keys))
        order = order[run_starts(keys[order])]
        samples, keys = samples[order], keys[order]
        if self._unknown(keys).any():
            self._keep(self._samples.time > samples.time.max() - LONGEST_PERIOD)
            unknown = self._unknown(keys)
            unseen = replace(samples[unknown], time=np.full(unknown.sum(), -np.inf))
            self._samples = Samples.concatenate([self._samples, unseen])
            self._keys = np.append(self._keys, keys[unknown])
            self._keep(self._keys.argsort(kind='stable'))
        rows = self._keys.searchsorted(keys)
        silence = samples.time - self._samples.time[rows]
        newer, self._new = silence > 0, np.zeros(len(self._keys), bool)
        self._samples[rows[newer]], self._new[rows[newer]] = samples[newer], True
        return samples[newer], silence[newer]

    def drop(self, nodes: Bools) -> None:
        """Drop the links of some nodes."""
        self._keep(~(nodes[self._samples.anchor] | nodes[self._samples.slot]))

    def recent(self, newest: Floats, span: Floats) -> tuple[Samples, Bools]:
        """Return the links within a `span` of their nodes' `newest` times. Mark the new ones."""
        ends = np.array([self._samples.anchor, self._samples.slot])
        kept = self._samples.time >= newest[ends].max(0) - span[ends].max(0)
        return self._samples[kept], self._new[kept]

    def _unknown(self, keys: Ints) -> Bools:
        return np.append(self._keys, -1)[self._keys.searchsorted(keys)] != keys

    def _keep(self, rows: Bools | Ints) -> None:
        self._samples, self._keys = self._samples[rows], self._keys[rows]


@dataclass(frozen=True)
class Groups:
    """The connected groups of tags that have a new link, with their links between nodes."""

    samples: Samples
    new: Bools  # of each sample
    nodes: Nodes
    time: Floats  # of each group's newest sample

    @classmethod
    def of(cls, samples: Samples, new: Bools, anchors: Anchors) -> 'Groups':
        """Group the tags that have measured something, or that another tag has measured."""
        first, ends = len(anchors), np.array([samples.anchor, samples.slot])
        count, by_tag, tag = ends.max(initial=0) + 1, samples.anchor >= first, ends.max(0)
        label = components(ends[:, by_tag & (samples.slot >= first)], count)[1]
        active = (sums(label[tag], by_tag, count) > 0) & (sums(label[tag], new, count) > 0)
        kept = active[label[tag]]
        samples, group = samples[kept], (active.cumsum() - 1)[label[tag[kept]]]
        time = np.full(active.sum(), -np.inf)
        np.maximum.at(time, group, samples.time)

        paired = samples.reference >= 0
        numbers = [
            samples.anchor,
            samples.slot,
            np.where(paired, samples.reference, samples.anchor),
        ]
        keys, node = np.unique((group * count + numbers).ravel(), return_inverse=True)
        samples.anchor, samples.slot, reference = node.reshape(3, -1)
        samples.reference = np.where(paired, reference, -1)
        group, number = np.divmod(keys, count)
        fixed, rotation = number < first, np.tile(np.eye(3), (len(keys), 1, 1))
        rotation[fixed] = anchors.rotation[number[fixed]]
        slot, anchor = np.where(fixed, -1, number - first), np.where(fixed, number, -1)
        nodes = Nodes(slot, anchor, group, fixed, rotation.transpose(1, 2, 0))
        return cls(samples, new[kept], nodes, time)

    def reuse(self) -> Floats:
        """Return in how many ticks each node's links serve; infinity if none of them is new."""
        ends, count = np.append(self.samples.anchor, self.samples.slot), len(self.nodes)
        new = sums(ends, np.tile(self.new, 2), count)
        return np.where(new > 0, np.bincount(ends, minlength=count) / np.maximum(new, 1), np.inf)

    def anchored(self) -> Floats:
        """Return how many values anchors have measured of each node."""
        samples = self.samples
        values = np.isfinite([samples.range, samples.azimuth, samples.elevation]).sum(0)
        return sums(samples.slot, values * self.nodes.fixed[samples.anchor], len(self.nodes))

    def graph(self, motion: Motion, anchors: Anchors, bounds: Bounds) -> Graph:
        """Return the graph, with older samples carried to the present along the `motion`."""
        samples, one, other = self.samples, self.samples.anchor, self.samples.slot
        age = self.time[self.nodes.group[other]] - samples.time
        line = np.nan_to_num(motion.position.take(other, 1) - motion.position.take(one, 1))
        travel = (motion.velocity.take(other, 1) - motion.velocity.take(one, 1)) * age
        distance = np.maximum(np.sqrt(dot(line, line)), _NEAR)
        swerve = np.hypot(_ACCELERATION * age, _TURN_RATE * np.sqrt(dot(travel, travel))) * age / 2
        blur = (motion.variance[one] + motion.variance[other]) * age**2 + swerve**2

        ranged = ~np.isnan(samples.range) & (samples.reference < 0)
        length = np.maximum(samples.range + dot(line, travel) / distance, 1e-3)
        calibrated = np.isin(self.nodes.anchor, anchors.range_offset.nonzero()[0])
        ends, uncalibrated = np.sort([one, other], 0), ~(calibrated[one] | calibrated[other])
        ranges = Ranges(ends, length, samples.range_std**2, blur, uncalibrated)[ranged]

        rows = np.flatnonzero(
            (samples.reference >= 0) | ~np.isnan(np.fmax(samples.azimuth, samples.elevation))
        )
        seen, blur = samples[rows], (blur + dot(travel, travel))[rows]
        seen.range[seen.reference < 0] = np.nan
        turn = _TURN_RATE * age[rows] * ~self.nodes.fixed[seen.anchor]
        seen.range_std = np.sqrt(seen.range_std**2 + blur)
        seen.angle_std = np.sqrt(seen.angle_std**2 + blur / distance[rows] ** 2 + turn**2)
        ranges = _merged(ranges, samples.range[ranged], len(self.nodes))
        return Graph(self.nodes, ranges, seen, len(self.time), bounds)


def _merged(ranges: Ranges, sent: Floats, count: int) -> Ranges:
    """Average the ranges of a pair's two directions. One that was `sent` in both counts once."""
    keys = ranges.ends[0] * count + ranges.ends[1]
    order = keys.argsort(kind='stable')
    first, second = (each[np.diff(keys[order]) == 0] for each in (order[:-1], order[1:]))
    if not len(first):
        return ranges
    one, other = ranges[first], ranges[second]
    share = (one.variance + one.blur) / (one.variance + one.blur + other.variance + other.blur)
    share = np.where(sent[first] == sent[second], other.blur < one.blur, share)
    ranges.length[first] += share * (other.length - one.length)
    ranges.variance[first] = (1 - share) ** 2 * one.variance + share**2 * other.variance
    ranges.blur[first] = (1 - share) ** 2 * one.blur + share**2 * other.blur
    return ranges[np.delete(np.arange(len(ranges)), second)]
