"""Placing anchors and epochs by their ranges, where those fit one place and no other.

Ranges to points on one line fit two places, one on each side of it. A network cannot fold if it
can be built from one triangle by adding nodes that each fit a single place (Eren et al.,
"Rigidity, computation, and randomization in network localization", 2004).
"""

from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import trace
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.fit import Fit
from qdsmds_ros.core.calibration.walk import Walk
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import refine

CORNERS = 3  # of a triangle: the fewest points that fix a place in the plane

_LEVEL = Bounds(Settings(height=0.0))
_CELLS_IN_REACH = 10  # errors at one spot repeat, so a node takes one range from each cell
_PAIRS = 6  # of a node's ranges, each of which proposes two places
_APART = 5.0  # deviations of a range, beyond which two places are not the same
_DECISIVE = 6.0  # the cost by which a rival must lose, beyond one for each range; odds of 20 to 1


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
            links, nodes = self._links(edges, position)
            place, unique = _best_places(links, self.apart)
            found[nodes[unique]] = (place.T + position[nodes] * [0, 0, 1])[unique]
        return found

    def better_places(self, position: Floats, wanted: Bools) -> Floats:
        """Return where the `wanted` nodes fit clearly better than at their `position`, or NaN."""
        better = np.full(position.shape, np.nan)
        if len(edges := self._edges(position, wanted, np.ones(len(position), bool))):
            links, nodes = self._links(edges, position)
            here, there = position[nodes].T * [[1], [1], [0]], _best_places(links, self.apart)[0]
            lead = Likelihood(links, here).cost() - Likelihood(links, there).cost()
            clear = (np.linalg.norm(there - here, axis=0) > self.apart) & (lead > _DECISIVE)
            better[nodes[clear]] = (position[nodes] + (there - here).T)[clear]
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

    def _links(self, edges: Ints, position: Floats) -> tuple[Links, Ints]:
        """Return the nodes as tags at z = 0, with their neighbours as anchors; and their rows."""
        node, std = self.node[edges], np.full(len(edges), self.std)
        origin = position[self.neighbour[edges]] - position[node] * [0, 0, 1]
        stations = replace(Anchors.create(['any'], 0.0)[0 * edges], position=origin)
        rows, unknown = np.arange(len(edges)), std * np.nan
        samples = Samples.direct(
            0 * std, rows, node, self.distance[edges], unknown, unknown, std, std
        )
        return Links.from_samples(samples, stations)


def _best_places(links: Links, apart: float) -> tuple[Floats, Bools]:
    """Return each node's best place, (3, n), and mark those that have no rival far `apart`."""
    ends = refine(links.repeated(2 * _PAIRS), _crossings(links), _LEVEL, tolerance=0.1, steps=8)
    cost, places = ends.cost.reshape(-1, len(links)), ends.position.reshape(3, -1, len(links))
    best = places[:, cost.argmin(0), np.arange(len(links))]
    elsewhere = np.linalg.norm(places - best[:, None], axis=0) > apart
    lead = np.where(elsewhere, cost, np.inf).min(0) - cost.min(0)
    fit = Likelihood(links, best)
    agreeing = links.total(fit.robust > 0.5)
    fits = (agreeing >= CORNERS) & (agreeing > links.counts / 2)
    firm = trace(fit.covariance(_LEVEL)) < apart**2
    return best, fits & firm & (lead > _DECISIVE + links.counts)


def _crossings(links: Links) -> Floats:
    """Return both points where the circles of two ranges cross, for several pairs of each node."""
    rays, counts = links.rays, links.counts
    turn = np.arange(_PAIRS)[:, None] * counts // _PAIRS
    one, two = links.starts + turn, links.starts + (turn + counts // 3) % counts
    centre = rays.origin[0] + 1j * rays.origin[1]
    square = np.maximum(rays.range**2 - rays.origin[2] ** 2, 0)
    base = centre[two] - centre[one]
    along = (1 + (square[one] - square[two]) / abs(base) ** 2) / 2
    aside = np.sqrt(np.maximum(square[one] / abs(base) ** 2 - along**2, 0))
    points = (centre[one] + base * np.array([along + 1j * aside, along - 1j * aside])).ravel()
    return np.array([points.real, points.imag, np.zeros(len(points))])
