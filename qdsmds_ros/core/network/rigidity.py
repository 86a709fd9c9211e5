"""Which tags of a layout are sure: their links allow no other place for them.

Anchors are sure, and so is a tag that sure nodes hold in one place. Where the anchors are too far
apart for that, a cluster is grown likewise from a few tags, until it holds enough anchors.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints, sums
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import SITE_ERROR
from qdsmds_ros.core.models.priors import HEIGHT_STD, under_floor, unusual_height
from qdsmds_ros.core.network.adjustment import Fit
from qdsmds_ros.core.network.folds import DECISIVE, HARMLESS, Ties, grown, has_one_pose

# A range that fits has one vote for a place, and one that does not fit votes against it.
_SHORT_VOTE = -2.0  # of a range that reads too short, which no reflection explains; tuned
_EXCUSE = 1.5  # times the share of outliers, by which a long range counts less than one; tuned
_UNLUCKY = 0.003  # the chance of so many outliers, below which a place is not believed; tuned
_MOST_CLUSTERS = 12  # that are tried in one group
_BENDING = 0.03  # of its radius, by which a cluster may bend out of shape; tuned
_FEWEST_TIES = 5  # ranges that hold a cluster in the plane: three, and two that check them
_ONE_RANGE = 7.0  # the most chi-square that one range adds against a cluster's mirror image; tuned
_LEVEL = 0.95  # the cosine of the tilt up to which a plane of anchors is a ceiling or a floor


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
        long_vote = -1 + _EXCUSE * fit.noise.outliers[graph.nodes.group[ends[0]]]
        vote = np.where(fits, 1.0, np.where(fit.residual > 0, long_vote, _SHORT_VOTE))
        weight = fits / ((ranges.variance + SITE_ERROR**2) * fit.distance**2)
        self.ties = Ties.both_ways(ends, fit.vector[graph.axes], weight, vote)
        self._held = fit.noise.low[graph.nodes.group] & (len(graph.axes) > 1)
        self._views = None
        votes = sums(self.ties.node, self.ties.vote, self._count)
        self.misfitting = sums(self.ties.node, self.ties.vote < 0, self._count) > 0
        if seen := fit.sightings:
            good, pairs = seen.fitting, np.sort(seen.ends, 0)
            ranged = np.isin(
                [self._count, 1] @ pairs, [self._count, 1] @ np.sort(ends[:, fits], 0)
            )
            self._views = Views(*seen.ends, good[0], good[1], good[2], ranged)
            for nodes in seen.ends:
                votes += sums(nodes, (2 * good - seen.measured).sum(0), self._count)
                self.misfitting |= sums(nodes, seen.misfitting, self._count) > 0
        # A tag that many of its ranges do not fit is trapped, more likely than unlucky.
        misfits = np.bincount(self.ties.node[self.ties.vote < 0], minlength=self._count)
        degree = np.bincount(self.ties.node, minlength=self._count)
        chance = bdtrc(misfits - 1, degree, fit.noise.outliers[graph.nodes.group])
        self._credible = (votes > 0) & (chance > _UNLUCKY)

    def sure(self) -> Bools:
        """Mark the nodes that have no other place."""
        graph = self._graph
        sure = self._grown(graph.nodes.fixed, self.ties, anchored=True)
        for group in np.unique(graph.nodes.group[~sure]):
            sure = self._with_clusters(sure, graph.nodes.group == group)
        return sure

    def still_sure(self, lately: Bools) -> Bools:
        """Mark the nodes that were `lately` sure and are still held, and all that they hold."""
        fixed = self._graph.nodes.fixed
        kept = fixed | self._ring(lately & ~fixed, lately | fixed, self.ties, anchored=True)
        return self._grown(kept, self.ties, anchored=True)

    def _ring(self, wanted: Bools, sure: Bools, ties: Ties, *, anchored: bool) -> Bools:
        """Mark the `wanted` nodes that the `sure` ones hold directly.

        Unless those are `anchored`, they are a cluster, whose frame is not the anchors'.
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
        return (fit.low & ~known) * (HEIGHT_STD**2 + fit.rise**2)

    def _grown(
        self, sure: Bools, ties: Ties, *, anchored: bool, within: Bools | bool = True
    ) -> Bools:
        return grown(
            sure, lambda rigid: self._ring(~rigid & within, rigid, ties, anchored=anchored)
        )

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
            corner = int(
                (common * (1e-9 + np.linalg.norm(offset, axis=0)) * (1 + shared) ** 2).argmax()
            )
            along = offset[:, corner] / (np.linalg.norm(offset[:, corner]) + 1e-9)
            offset = offset - np.outer(along, along @ offset)
        seed[corner] = True
        return seed

    def _is_held(self, cluster: Bools, sure: Bools, ties: Ties) -> bool:
        """Say whether the sure nodes allow a cluster no other pose."""
        axes = self._graph.axes[: len(self._graph.axes) - self._held[cluster].all()]
        position, pins, body = self._fit.position, cluster & sure, cluster & ~sure
        ties = ties[body[ties.node] & sure[ties.neighbour]]
        if not body.any() or ties.vote.sum() < 0:
            return False
        ties = ties[ties.vote > 0]
        distance = (
            np.linalg.norm(position[:, ties.node] - position[:, ties.neighbour], axis=0) + 1e-3
        )
        bending = _BENDING**2 * position[:, cluster].var(1).sum()
        variance = 1 / (ties.weight * distance**2) + SITE_ERROR**2 + bending
        if (
            self._is_chiral(cluster)
            and pins.any()
            and position[:2, pins].var(1).sum() > HARMLESS**2
        ):
            return True  # it is level too, so two pins fix it
        if (
            len(ties)
            and pins.sum() >= len(axes)
            and self._is_pinned(cluster, pins, ties, variance, axes)
        ):
            return True
        # In space a thin cluster bends too easily for this test.
        posts = position[axes][:, ties.neighbour]
        return (
            len(axes) == 2
            and len(ties) >= _FEWEST_TIES
            and has_one_pose(position[axes][:, ties.node], posts, variance)
        )

    def _is_pinned(
        self, cluster: Bools, pins: Bools, ties: Ties, variance: Floats, axes: Ints
    ) -> bool:
        """Say whether the sure nodes in a cluster fix it, and rule out its mirror image."""
        position = self._fit.position
        offset = position[axes] - position[axes][:, pins].mean(1, keepdims=True)
        spreads, directions = np.linalg.eigh(offset[:, pins] @ offset[:, pins].T)
        if len(axes) > 1 and spreads[1] < HARMLESS**2:
            return False
        height = directions[:, 0] @ offset
        distance = np.linalg.norm(position[:, ties.node] - position[:, ties.neighbour], axis=0)
        mirrored = np.sqrt(abs(distance**2 + 4 * height[ties.node] * height[ties.neighbour]))
        outer = ((mirrored - distance) ** 2 / variance)[~pins[ties.neighbour]]
        # One range alone may be a reflection, and so cannot decide.
        chi2 = 4 * spreads[0] / np.median(variance) + np.minimum(outer, _ONE_RANGE).sum()
        if axes[-1] == 2 and abs(directions[-1, 0]) > _LEVEL:
            heights = position[2, cluster & ~pins]
            images = heights - 2 * directions[-1, 0] * height[cluster & ~pins]
            bounds = self._graph.bounds
            chi2 += (height_cost(images, bounds) - height_cost(heights, bounds)).mean()
        return bool(chi2 > DECISIVE)

    def _is_chiral(self, cluster: Bools) -> bool:
        """Say whether an array in a cluster sees two of its nodes, which tells left from right."""
        if (views := self._views) is None:
            return False
        inside = views.azimuth & cluster[views.observer] & cluster[views.target]
        return bool(sums(views.observer, inside, self._count).max() >= 2)


def height_cost(height: Floats, bounds: Bounds) -> Floats:
    """Return the prior cost of some heights, which decides the side of level anchors."""
    return unusual_height(height, bounds) + under_floor(height, HEIGHT_STD**2, bounds)
