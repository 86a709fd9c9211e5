"""Which tags of a layout are sure: their links allow no other place for them.

Anchors are sure, and so is a tag that sure nodes hold in one place. Where the anchors are too far
apart for that, a cluster is grown likewise from a few tags, until it holds enough anchors.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints
from qdsmds_ros.core.base.links import SITE_ERROR
from qdsmds_ros.core.models.priors import under_floor, unusual_height
from qdsmds_ros.core.network.adjustment import Fit
from qdsmds_ros.core.network.folds import DECISIVE, HARMLESS, Ties, grown
from qdsmds_ros.core.network.graph import sums

_SHORT_VOTE = -2.0  # of a range that reads too short, which no reflection explains; tuned
_MOST_CLUSTERS = 12  # that are tried in one group
_BENDING = 0.03  # of its radius, by which a cluster may bend out of shape; tuned
_HEIGHT_STD = 0.5  # m, by which the heights of tags in a low hall may always be wrong; tuned


@dataclass(eq=False)
class Views(Batch):
    """The sightings of a layout, and which of their values fit it."""

    observer: Ints
    target: Ints
    difference: Bools
    azimuth: Bools
    elevation: Bools
    ranged: Bools  # a range that fits joins the same two nodes


class Rigidity:
    """The edges of a fit, as far as they hold its nodes in place."""

    def __init__(self, fit: Fit) -> None:
        """Sort the edges into those that fit and those that do not."""
        graph, ranges = fit.graph, fit.ranges
        self._fit, self._graph, self._count = fit, graph, len(graph)
        ends, fits = graph.ranges.ends, ranges.fits
        # The more ranges are reflected, the less one that reads long speaks against a place.
        long_vote = -1 + 1.5 * fit.noise.outliers[graph.nodes.group[ends[0]]]
        vote = np.where(fits, 1.0, np.where(fit.residual > 0, long_vote, _SHORT_VOTE))
        weight = fits / ((ranges.variance + SITE_ERROR**2) * fit.distance**2)
        self.ties = Ties.both_ways(ends, fit.vector[graph.axes], weight, vote)
        self._held = fit.noise.low[graph.nodes.group] & (len(graph.axes) > 1)
        self._views = None
        votes = sums(self.ties.node, self.ties.vote, self._count)
        self.misfitting = sums(self.ties.node, self.ties.vote < 0, self._count) > 0
        if seen := fit.sightings:
            good, pairs = seen.measured & seen.mixture.fits, np.sort(seen.ends, 0)
            ranged = np.isin([self._count, 1] @ pairs, [self._count, 1] @ np.sort(ends[:, fits], 0))
            self._views = Views(*seen.ends, *good, ranged)
            for nodes in seen.ends:
                votes += sums(nodes, (2 * good - seen.measured).sum(0), self._count)
                self.misfitting |= sums(nodes, (seen.measured & ~good).any(0), self._count) > 0
        self._credible = votes > 0

    def sure(self) -> Bools:
        """Mark the nodes that have no other place."""
        graph = self._graph
        sure = self._grown(graph.nodes.fixed, self.ties, anchored=True)
        for group in np.unique(graph.nodes.group[~sure]):
            sure = self._with_clusters(sure, graph.nodes.group == group)
        return sure

    def still_sure(self, lately: Bools) -> Bools:
        """Mark those of the nodes that were `lately` sure which the others still hold, and more."""
        fixed = self._graph.nodes.fixed
        kept = fixed | self._ring(lately & ~fixed, lately | fixed, self.ties, anchored=True)
        return self._grown(kept, self.ties, anchored=True)

    def _ring(self, wanted: Bools, sure: Bools, ties: Ties, *, anchored: bool) -> Bools:
        """Mark the `wanted` nodes that the `sure` ones hold directly.

        Unless those are `anchored`, they are a cluster, which may turn against the anchors' arrays.
        """
        found = ties.trilaterated(wanted, sure, self._held)
        if (views := self._views) is not None:
            found |= self._seen(sure, views, anchored)
        return found & wanted & self._credible

    def oriented(self, sure: Bools) -> Bools:
        """Mark the `sure` nodes whose array sees another, which gives its yaw."""
        if (views := self._views) is None:
            return np.zeros(self._count, bool)
        return sure & (sums(views.observer, views.azimuth & sure[views.target], self._count) > 0)

    def height_variance(self) -> Floats:
        """Return what covers the heights of tags in a low hall, on either side of their peers.

        A tag needs none if elevations give its height, or if anchors alone hold it in place.
        """
        fit, count = self._fit, self._count
        if not fit.low.any():
            return np.zeros(count)
        known = self.ties.trilaterated(fit.low, self._graph.nodes.fixed, np.zeros(count, bool))
        if (views := self._views) is not None:
            ends = np.append(views.observer, views.target)
            known |= sums(ends, np.tile(views.elevation, 2), count) > 0
        return (fit.low & ~known) * (_HEIGHT_STD**2 + fit.rise**2)

    def _grown(self, sure: Bools, ties: Ties, *, anchored: bool, within: Bools | bool = True) -> Bools:
        return grown(sure, lambda rigid: self._ring(~rigid & within, rigid, ties, anchored=anchored))

    def _seen(self, sure: Bools, views: Views, anchored: bool) -> Bools:
        """Mark the nodes that angles hold, with or without ranges, or that differences hold."""
        count, observer, target = self._count, views.observer, views.target
        oriented = self.oriented(sure) | (anchored & (self._graph.nodes.slot < 0))
        inward, outward = views.azimuth & oriented[observer], views.azimuth & sure[target]
        # Its own azimuths tell a tag only the angles between them.
        azimuths = sums(target, inward, count) + np.maximum(sums(observer, outward, count) - 1, 0)
        ranges = sums(self.ties.node, (self.ties.vote > 0) & sure[self.ties.neighbour], count)
        found = (azimuths >= 2) | ((azimuths >= 1) & (ranges >= 2))
        found |= sums(target, inward & views.ranged, count) > 0
        if not self._graph.bounds.known[2]:
            elevations = sums(target, views.elevation & sure[observer], count)
            elevations += sums(observer, views.elevation & sure[target], count)
            found &= (elevations > 0) | self._held
        differences = sums(target, views.difference & anchored, count)
        return found | (differences > len(self._graph.axes) - self._held)

    def _with_clusters(self, sure: Bools, group: Bools) -> Bools:
        """Add the clusters of a `group` that its sure nodes hold, and all that those hold."""
        near = self._graph.around(group & ~sure)
        ties = self.ties[near[self.ties.node] & near[self.ties.neighbour]]
        untried = group & ~sure & self._credible
        loose: list[Bools] = []
        for _ in range(_MOST_CLUSTERS):
            if not (seed := self._seed(untried, ties)).any():
                break
            loose.append(self._grown(seed, ties, anchored=False, within=near))
            untried &= ~loose[-1]
            while held := [each for each in loose if self._is_held(each, sure, ties)]:
                sure = self._grown(np.any([sure, *held], 0), ties, anchored=True)
                loose = [each for each in loose if (each & ~sure).any()]
            untried &= ~sure
        return sure

    def _seed(self, untried: Bools, ties: Ties) -> Bools:
        """Mark a few nodes that are rigid among themselves, if one of the `untried` has such.

        Those are an array and a node that it locates, or else a wide triangle or tetrahedron.
        """
        seed, fitting = np.zeros(self._count, bool), ties.vote > 0
        if (views := self._views) is not None:
            rows = np.flatnonzero(untried[views.observer] & views.azimuth & views.ranged)
            if len(rows):
                seed[[views.observer[rows[0]], views.target[rows[0]]]] = True
                return seed
        node, neighbour = ties.node[fitting], ties.neighbour[fitting]
        degree = sums(node, untried[node] * (1 + untried[neighbour]), self._count)
        corners = len(self._graph.axes) - self._held[corner := int(degree.argmax())]
        if degree[corner] <= 2 * corners:
            return seed
        offset = (self._fit.position - self._fit.position[:, [corner]])[self._graph.axes][:corners]
        common = self._credible.copy()
        for _ in range(corners):
            seed[corner] = True
            common &= np.bincount(neighbour[node == corner], minlength=self._count) > 0
            if not common.any():  # what there is, is rigid too
                return seed
            # The next corner lies far from the span of the others, and shares many neighbours.
            shared = sums(node, common[neighbour], self._count)
            corner = int((common * (1e-9 + np.linalg.norm(offset, axis=0)) * (1 + shared) ** 2).argmax())
            along = offset[:, corner] / (np.linalg.norm(offset[:, corner]) + 1e-9)
            offset = offset - np.outer(along, along @ offset)
        seed[corner] = True
        return seed

    def _is_held(self, cluster: Bools, sure: Bools, ties: Ties) -> bool:
        """Say whether a cluster holds enough sure nodes to fix it, and to rule out its mirror image."""
        fit, pins = self._fit, cluster & sure
        axes = self._graph.axes[: len(self._graph.axes) - self._held[cluster].all()]
        if not pins.any() or not (cluster & ~sure).any():
            return False
        centre = fit.position[axes][:, pins].mean(1, keepdims=True)
        offset = fit.position[axes] - centre
        spreads, directions = np.linalg.eigh(offset[:, pins] @ offset[:, pins].T)
        if self._is_chiral(cluster):  # it is level too, and can only turn about one pin
            return bool(spreads[-1] > HARMLESS**2)
        if len(axes) > 1 and spreads[1] < HARMLESS**2:
            return False
        height = directions[:, 0] @ offset
        slack = SITE_ERROR**2 + _BENDING**2 * spreads[-1] / pins.sum()
        own = ties[cluster[ties.node] & (ties.vote > 0)]
        distance = np.linalg.norm(fit.position[:, own.node] - fit.position[:, own.neighbour], axis=0)
        variance = 1 / (own.weight * (distance + 1e-3) ** 2)
        out = ~pins[own.node] & (sure & ~cluster)[own.neighbour]
        mirrored = np.sqrt(abs(distance**2 + 4 * height[own.node] * height[own.neighbour]))
        worst = np.append(((mirrored - distance) ** 2 / (variance + slack))[out], 0)
        chi2 = 4 * spreads[0] / (np.median(variance) + slack) + np.minimum(worst, DECISIVE * 0.7).sum()
        if 2 in axes:
            heights = fit.position[2, cluster & ~sure]
            images = heights - 2 * directions[-1, 0] * height[cluster & ~sure]
            if abs(directions[-1, 0]) > 0.95:
                chi2 += (self.height_cost(images) - self.height_cost(heights)).mean()
        return bool(chi2 > DECISIVE)

    def height_cost(self, height: Floats) -> Floats:
        """Return the prior cost of some heights, which decides the side of level anchors."""
        bounds = self._graph.bounds
        return unusual_height(height, bounds) + under_floor(height, _HEIGHT_STD**2, bounds)

    def _is_chiral(self, cluster: Bools) -> bool:
        """Say whether an array in a cluster sees two more of its nodes, and so tells left from right."""
        if (views := self._views) is None:
            return False
        inside = views.azimuth & cluster[views.observer] & cluster[views.target]
        return bool(sums(views.observer, inside, self._count).max() >= 2)
