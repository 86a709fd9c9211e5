"""Other places for single tags, with their neighbours held.

A robust fit can trap a tag where some of its ranges fit, and the others pass for reflections.
So a tag that fits badly is also tried wherever a few of its ranges cross, as in RANSAC.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats, Ints
from qdsmds_ros.core.base.linalg import diagonal, dot, outer
from qdsmds_ros.core.network.adjustment import Fit
from qdsmds_ros.core.network.folds import HARMLESS, crossings
from qdsmds_ros.core.network.graph import sums
from qdsmds_ros.core.network.noise import FITS, Mixture

_SUSPECT = 1.4  # the mean chi-square of its ranges, each clipped, from which a tag is tried; tuned
_SUBSETS = 8  # of its ranges, each of which proposes two places; tuned
_STEPS = 3  # that refine the best of those
_GIVE = 2.0  # times their variances, since the neighbours would give way too; tuned
_ROUGH = 4.0  # times that again, while the places are not refined; tuned
_BETTER = 1.0  # the cost by which a rival must win to take the tag's place


@dataclass(eq=False)
class Rivals(Batch):
    """The best other place of some nodes."""

    node: Ints
    gap: Floats  # (3, n), from the node to that place
    excess: Floats  # its cost over that of the node's own


def with_better_places(fit: Fit, rng: np.random.Generator) -> tuple[Fit, Rivals]:
    """Move the tags that fit better elsewhere. Return that layout, and the places that lost."""
    rivals = _rivals(fit, rng)
    if not (wins := rivals.excess < -_BETTER).any():
        return fit, rivals
    position = fit.position.copy()
    position[:, rivals.node[wins]] += rivals.gap[:, wins]
    rivals.gap[:, wins] *= -1
    rivals.excess[wins] *= -1
    return Fit(fit.graph, position, fit.yaw, fit.noise), rivals


def _rivals(fit: Fit, rng: np.random.Generator) -> Rivals:
    graph, node = fit.graph, fit.graph.ranges.ends.ravel()
    degree = np.bincount(node, minlength=len(graph))
    chi2 = sums(node, np.tile(fit.ranges.normalized.clip(-FITS, FITS) ** 2, 2), len(graph))
    suspect = (chi2 > _SUSPECT * degree) & (degree > len(graph.axes)) & ~graph.nodes.fixed
    if seen := fit.sightings:  # what fitting angles hold, ranges alone must not move
        agreeing = (2 * seen.fitting - seen.measured).sum(0)
        suspect &= sums(np.concatenate(seen.ends), np.tile(agreeing, 2), len(graph)) <= 0
    found = [Rivals(node[:0], np.zeros((3, 0)), np.zeros(0))]
    for tags, axes in ((suspect & ~fit.low, graph.axes), (suspect & fit.low, graph.axes[:-1])):
        if tags.any() and len(axes):
            rows = np.flatnonzero(tags[node])
            found.append(_Stars(fit, rows[node[rows].argsort(kind='stable')], axes).rivals(rng))
    return Rivals.concatenate(found)


class _Stars:
    """Some tags, each with its ranges. Places are offsets from the tag along some axes."""

    def __init__(self, fit: Fit, rows: Ints, axes: Ints) -> None:
        ends, edge = fit.graph.ranges.ends, rows % len(fit.distance)
        node, neighbour = ends.ravel()[rows], ends[::-1].ravel()[rows]
        self._tags, self._starts, self._counts = np.unique(node, True, False, True)
        offset = fit.position[:, neighbour] - fit.position[:, node]
        self._axes, self._centre = axes, offset[axes]
        self._rise2 = (np.delete(offset, axes, 0) ** 2).sum(0)
        self._length = (fit.residual + fit.distance)[edge]
        self._variance = _GIVE * fit.ranges.variance[edge]
        self._outliers = fit.noise.outliers[fit.graph.nodes.group[node]]

    def rivals(self, rng: np.random.Generator) -> Rivals:
        """Return the best place of each tag that is not its own."""
        size, count = len(self._axes), len(self._tags)
        tag = np.arange(count).repeat(self._counts)
        shuffled = (tag + rng.random((_SUBSETS, len(tag)))).argsort(1)
        subsets = shuffled[:, self._starts + np.arange(size)[:, None]].swapaxes(0, 1)
        squares = np.maximum(self._length**2 - self._rise2, 0)
        places = crossings(self._centre[:, subsets], squares[subsets]).reshape(size, -1, count)
        cost = self._total(self._compare(places, _ROUGH)[0].cost)
        cost[dot(places, places) < HARMLESS**2] = np.inf
        place = places[:, cost.argmin(0), np.arange(count)][:, None]
        for _ in range(_STEPS):
            mixture, residual, unit = self._compare(place)
            information = self._total(outer(unit, unit * mixture.weight))[:, :, 0]
            diagonal(information)[:] += HARMLESS**-2
            score = self._total(unit * mixture.weight * residual)
            place = place + np.linalg.solve(information.T, score.transpose(2, 0, 1)).transpose(
                1, 2, 0
            )
        there, here = self._total(self._compare(np.hstack([place, 0 * place]))[0].cost)
        gap = np.zeros((3, count))
        gap[self._axes] = place[:, 0]
        return Rivals(self._tags, gap, there - here)[dot(gap, gap) > (HARMLESS / 2) ** 2]

    def _compare(self, places: Floats, factor: float = 1.0) -> tuple[Mixture, Floats, Floats]:
        """Return the loss, the residuals and the Jacobians at some places, (axes, k, tags)."""
        line = places.repeat(self._counts, -1) - self._centre[:, None]
        distance = np.sqrt(dot(line, line) + self._rise2) + 1e-9
        residual = self._length - distance
        mixture = Mixture(residual, factor * self._variance, self._outliers, ranges=True)
        return mixture, residual, line / distance

    def _total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, -1)
