"""Anchors and tags as the nodes of a graph, whose edges are ranges and sightings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints, sums, with_columns
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.network.cholesky import Pattern

_STATION = Anchors.create(['any'], 0.0)


@dataclass(eq=False)
class Nodes(Batch):
    """One entry for each tag, and one for each anchor in each group that it hears."""

    slot: Ints  # of a tag, or -1 for an anchor
    anchor: Ints  # the row of an anchor, or -1 for a tag
    group: Ints
    fixed: Bools  # its position is given
    rotation: Floats  # (3, 3, n), of an anchor; a tag's is a turn by its yaw


@dataclass(eq=False)
class Ranges(Batch):
    """One entry for each pair of nodes whose distance was measured."""

    ends: Ints  # (2, n)
    length: Floats
    variance: Floats  # as configured
    blur: Floats  # the variance that motion has added since it was measured
    uncalibrated: Bools  # it shares its group's range offset


@dataclass(frozen=True, eq=False)
class Graph:
    """Some groups of nodes. No edge joins two groups, so all can be solved as one system."""

    nodes: Nodes
    ranges: Ranges
    # Angles and range differences, sorted by link. Their anchors, slots and references are nodes.
    sightings: Samples
    groups: int
    bounds: Bounds

    def __len__(self) -> int:
        """Return the number of nodes."""
        return len(self.nodes)

    @cached_property
    def axes(self) -> Ints:
        """Return the axes on which the tags' coordinates are unknown."""
        return np.flatnonzero(~self.bounds.known)

    @cached_property
    def ends(self) -> Ints:
        """Return both nodes of each range, and then each sighting's observer and target."""
        return np.hstack([self.ranges.ends, [self.sightings.anchor, self.sightings.slot]])

    @cached_property
    def turning(self) -> Bools:
        """Mark the tags that measure azimuths, whose yaw is an unknown."""
        observers = self.sightings.anchor[~np.isnan(self.sightings.azimuth)]
        return (np.bincount(observers, minlength=len(self)) > 0) & (self.nodes.slot >= 0)

    @cached_property
    def pattern(self) -> Pattern:
        """Return the pattern of the normal equations: coordinates, and a yaw if any tag turns."""
        solved = ~self.nodes.fixed | self.turning
        return Pattern(solved, self.ends, len(self.axes) + int(self.turning.any()))

    def by_group(self, values: Floats | Bools, nodes: Ints | slice = slice(None)) -> Floats:
        """Sum over each group some `values` that belong to `nodes`; by default, one to each."""
        return sums(self.nodes.group[nodes], values, self.groups)

    def tag_mean(self, values: Floats) -> Floats:
        """Return the mean over each group's tags of a value for each node."""
        tag = self.nodes.slot >= 0
        return self.by_group(values * tag) / np.maximum(self.by_group(tag), 1)

    def around(self, marked: Bools) -> Bools:
        """Mark the `marked` nodes, and all that have an edge to one of those."""
        return marked | (sums(self.ends.ravel(), marked[self.ends[::-1]].ravel(), len(self)) > 0)

    def alone(self, kept: Bools, held: Bools) -> 'Graph':
        """Return a part of one group as the only group, with the `held` nodes fixed."""
        part = self.part(kept)
        nodes = replace(part.nodes, group=np.zeros(len(part), int), fixed=held[kept])
        return replace(part, nodes=nodes, groups=1)

    def part(self, kept: Bools) -> 'Graph':
        """Return the `kept` nodes and their edges."""
        if kept.all():
            return self
        number, seen = kept.cumsum() - 1, self.sightings
        ranges = self.ranges[np.logical_and(*kept[self.ranges.ends])]
        ranges.ends = number[ranges.ends]
        seen = seen[
            kept[seen.anchor] & kept[seen.slot] & ((seen.reference < 0) | kept[seen.reference])
        ]
        seen.anchor, seen.slot = number[seen.anchor], number[seen.slot]
        seen.reference = np.where(seen.reference < 0, -1, number[seen.reference])
        return Graph(self.nodes[kept], ranges, seen, self.groups, self.bounds)

    def stations(self, position: Floats, yaw: Floats) -> Anchors:
        """Return all nodes as anchors, so that the models of a single tag apply to an edge."""
        cos, sin = np.cos(yaw), np.sin(yaw)
        x, y, z = self.nodes.rotation
        rotation = np.array([cos * x - sin * y, sin * x + cos * y, z]).transpose(2, 0, 1)
        return with_columns(self._stations, position=position.T, rotation=rotation)

    @cached_property
    def _stations(self) -> Anchors:
        return _STATION[np.zeros(len(self), int)]


def components(ends: Ints, count: int) -> tuple[int, Ints]:
    """Return how many connected components so many nodes form, and that of each node."""
    edges = sparse.csr_matrix((np.ones(ends.shape[1]), tuple(ends)), (count, count))
    number, label = connected_components(edges, directed=False)
    return number, label.astype(int)
