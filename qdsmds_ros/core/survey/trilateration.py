"""A walk as a network, whose nodes are the anchors and the epochs, and whose edges are ranges."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.links import SITE_ERROR
from qdsmds_ros.core.calibration.fit import Fit
from qdsmds_ros.core.calibration.walk import Walk
from qdsmds_ros.core.solver.trilateration import CORNERS, Trilateration

_CELLS_IN_REACH = 10  # errors at one spot repeat, so a node takes one range from each cell
_APART = 5.0  # deviations of a range, beyond which two places are not the same


def far_nodes(walk: Walk, count: int) -> Ints:
    """Return the node at the far end of each row. The anchors come first, and then the epochs."""
    return np.where(walk.other < 0, count + walk.epochs(), walk.other)


@dataclass(frozen=True)
class Network:
    """The ranges of a walk as the edges of a graph, each listed in both directions."""

    node: Ints
    neighbour: Ints
    distance: Floats
    std: float

    @classmethod
    def of(cls, fit: Fit) -> 'Network':
        """Take the ranges of a fit's walk, with its noise and the errors that any link has."""
        walk, anchors = fit.walk, fit.anchors
        ranged = np.isfinite(walk.range)
        ends = np.array([walk.anchor, far_nodes(walk, len(anchors))])[:, ranged]
        distance = np.tile(anchors.distances(walk.anchor, walk.range)[ranged], 2)
        std = np.hypot(np.median(fit.noise[walk.anchor, 0]), SITE_ERROR)
        return cls(ends.ravel(), ends[::-1].ravel(), distance, float(std))

    @property
    def apart(self) -> float:
        """Return the distance beyond which two places, or two lengths, are not the same."""
        return _APART * self.std

    def neighbours(self, nodes: Bools) -> Bools:
        """Mark the nodes that have a range to any of the marked `nodes`."""
        return np.bincount(self.node, nodes[self.neighbour], len(nodes)) > 0

    def trilaterated(self, position: Floats, wanted: Bools, placed: Bools) -> Floats:
        """Return the places that ranges to `placed` nodes give the `wanted` ones; NaN if unsure.

        Each node keeps the height that it has in `position`.
        """
        found = np.full(position.shape, np.nan)
        if len(edges := self._edges(position, wanted, placed)):
            best = self._trilateration(edges, position)
            unique = best.is_unique(self.apart)
            found[best.nodes[unique]] = (position[best.nodes] + best.step.T)[unique]
        return found

    def better_places(self, position: Floats, wanted: Bools) -> Floats:
        """Return where the `wanted` nodes fit clearly better than at their `position`, or NaN."""
        better = np.full(position.shape, np.nan)
        if len(edges := self._edges(position, wanted, np.ones(len(position), bool))):
            best = self._trilateration(edges, position)
            clear = best.is_better(self.apart)
            better[best.nodes[clear]] = (position[best.nodes] + best.step.T)[clear]
        return better

    def rigid_with(self, start: Ints, position: Floats) -> Bools:
        """Mark the nodes that trilateration from those at the `start` puts at their `position`."""
        rigid = added = np.isin(np.arange(len(position)), start)
        while added.any():
            found = self.trilaterated(position, self.neighbours(added) & ~rigid, rigid)
            added = np.linalg.norm(found - position, axis=1) < self.apart
            rigid = rigid | added
        return rigid

    def _edges(self, position: Floats, wanted: Bools, placed: Bools) -> Ints:
        """Return one edge from each wanted node to each cell, if there are enough to fix it."""
        edges = np.flatnonzero(wanted[self.node] & placed[self.neighbour])
        size = np.median(self.distance) / _CELLS_IN_REACH
        cell = np.unique(np.round(position[placed, :2] / size) @ [1, 1j], return_inverse=True)[1]
        key = self.node[edges] * len(position) + cell[placed.cumsum()[self.neighbour[edges]] - 1]
        edges = edges[np.unique(key, return_index=True)[1]]
        return edges[np.bincount(self.node[edges])[self.node[edges]] >= CORNERS]

    def _trilateration(self, edges: Ints, position: Floats) -> Trilateration:
        ends, std = (
            np.array([self.node[edges], self.neighbour[edges]]),
            np.full(len(edges), self.std),
        )
        return Trilateration(position.T, ends, self.distance[edges], std)
