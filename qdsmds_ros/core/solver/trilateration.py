"""The best place in plan for single nodes of a network, while their neighbours are held.

A fit by small steps can trap a node where some of its ranges fit, and the others pass for
reflections. So the node is tried wherever two of its ranges cross, as in RANSAC.
"""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot, trace
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.models.loss import HALF
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import refine

CORNERS = 3  # of a triangle: the fewest points that fix a place in the plane

_LEVEL = Bounds(Settings(height=0.0))
_STATION = Anchors.create(['any'], 0.0)
_PAIRS = 6  # of a node's ranges, each of which proposes two places
_DECISIVE = 6.0  # the cost by which a rival must lose, beyond one for each range; odds of 20 to 1


class Trilateration:
    """The `step`, (3, n), that takes each of some `nodes` to its best place. It is level."""

    def __init__(self, position: Floats, ends: Ints, length: Floats, std: Floats) -> None:
        """Take where all nodes are, (3, count), and ranges that are sorted by their first `ends`.

        Those first ends are the nodes to place. Each is solved as a tag at the origin, with its
        neighbours as anchors.
        """
        node, neighbour = ends
        offset = position[:, neighbour] - position[:, node]
        rows, unknown = np.arange(len(node)), std * np.nan
        samples = Samples.direct(0 * std, rows, node, length, unknown, unknown, std, std)
        links, self.nodes = Links.from_samples(
            samples, replace(_STATION[0 * node], position=offset.T)
        )
        tried = refine(
            links.repeated(2 * _PAIRS), _crossings(links), _LEVEL, tolerance=0.1, steps=8
        )
        self._links, self._costs = links, tried.cost.reshape(-1, len(links))
        self._places = tried.position.reshape(3, -1, len(links))
        self.step = self._places[:, self._costs.argmin(0), np.arange(len(links))]

    def is_better(self, apart: float, margin: float = _DECISIVE) -> Bools:
        """Mark the nodes whose best place is so far `apart`, and wins by a `margin`."""
        gain = Likelihood(self._links, 0 * self.step).cost() - self._costs.min(0)
        return (np.sqrt(dot(self.step, self.step)) > apart) & (gain > margin)

    def is_unique(self, apart: float) -> Bools:
        """Mark the nodes whose best place fits most ranges, and has no rival so far `apart`."""
        links, fit = self._links, Likelihood(self._links, self.step)
        elsewhere = np.linalg.norm(self._places - self.step[:, None], axis=0) > apart
        lead = np.where(elsewhere, self._costs, np.inf).min(0) - self._costs.min(0)
        agreeing = links.total(fit.robust > HALF)
        fits = (agreeing >= CORNERS) & (agreeing > links.counts / 2)
        firm = trace(fit.covariance(_LEVEL)) < apart**2
        return fits & firm & (lead > _DECISIVE + links.counts)


def _crossings(links: Links) -> Floats:
    """Return both points where the circles of two ranges cross, for several pairs of each node."""
    rays, counts = links.rays, links.counts
    turn = np.arange(_PAIRS)[:, None] * counts // _PAIRS
    one, two = links.starts + turn, links.starts + (turn + counts // 3) % counts
    centre = rays.origin[0] + 1j * rays.origin[1]
    square = np.maximum(rays.range**2 - rays.origin[2] ** 2, 0)
    base = centre[two] - centre[one] + 1e-9  # one neighbour may be right above another
    along = (1 + (square[one] - square[two]) / abs(base) ** 2) / 2
    aside = np.sqrt(np.maximum(square[one] / abs(base) ** 2 - along**2, 0))
    points = (centre[one] + base * np.array([along + 1j * aside, along - 1j * aside])).ravel()
    return np.array([points.real, points.imag, np.zeros(len(points))])
