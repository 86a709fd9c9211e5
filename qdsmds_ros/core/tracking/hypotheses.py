"""A few weighted tracks for each tag: the likeliest, and its rivals. This is a Gaussian sum.

A rival's weight is kept as a cost over the likeliest track's, in two parts. Its evidence is a
running mean of how much worse it fits the window, since successive windows share their errors.
Its prior says how much more unusual its place is. Once the two cannot be mistaken for each other,
that grows no more: a tag that has crossed its anchors' plane is no less likely for flying high.
"""

from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints, run_starts
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot, mahalanobis, outer, trace
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.models.priors import under_floor, unusual
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.tracking.imm import Tracks

_MOST_RIVALS = 2  # a mirror image, and one other place
_HOPELESS = 30.0  # the cost at which a rival is dropped: odds of one in three million
_SAME = 2.0  # the squared Mahalanobis distance within which two tracks are merged; tuned
_MISTAKABLE = 16.0  # and that within which either may become the other: four deviations
_INCUMBENT = 2.0  # the least prior cost of a rival under the floor that is not so near; tuned
_CROSSING = 1.5  # m; a tag that is so near to its mirror image may be crossing over; tuned
_CROSSED = 5.0  # the most that the prior's cost then says against either; tuned
_TO_MIRROR, _TO_JUMP = 0.5, 5.0  # the cost by which a rival of either kind must win; tuned
_TIE = 4.0  # a cost that decides nothing: odds of seven to one
# Errors in the anchors' heights repeat in every window, and may be twice as large as its noise.
_UNSUPPORTED = 1 / 4  # so, of the evidence on a side, this share counts where no floor backs it
_NEAR = 0.5  # of a place's distance from the best track, within which a rival stands for it
_COVER = 4.0  # times a probability of 5 % is over 1 / 7.8, which puts a place in the ellipsoid
_MOST_COVER = 0.5  # the weight of a place that is as likely as the track's own


@dataclass(eq=False)
class Weights(Batch):
    """What is known of each rival, beside its track."""

    tag: Ints
    mirror: Bools  # it was born as a mirror image, which no continuity speaks against
    evidence: Floats
    prior: Floats
    cost: Floats  # both of those, and that of being under the floor

    @classmethod
    def of(cls, tag: Ints, evidence: Floats, mirror: bool = False) -> 'Weights':
        """Return the weights of new rivals, whose prior is not known until they are weighed."""
        return cls(
            tag, np.full(len(tag), mirror), evidence, np.full(len(tag), np.inf), evidence.copy()
        )


@dataclass(eq=False)
class Hypotheses:
    """The tracks of n tags. This class alone changes which of them there are."""

    best: Tracks  # one for each tag
    rivals: Tracks
    weights: Weights

    @classmethod
    def of(cls, best: Tracks) -> 'Hypotheses':
        """Return tracks that have no rivals."""
        return cls(best, _NO_TRACKS, _NO_WEIGHTS)

    def take(self, tags: Ints) -> 'Hypotheses':
        """Return the hypotheses of some tags, in rising order, which are numbered anew."""
        if len(tags) == len(self.best):  # a tick replaces tracks before it changes them
            weights = self.weights[:] if len(self.weights) else self.weights
            return Hypotheses(self.best, self.rivals, weights)
        rows = self._rivals_of(tags).nonzero()[0]
        if not len(rows):
            return Hypotheses.of(self.best[tags])
        weights = self.weights[rows]
        weights.tag = tags.searchsorted(weights.tag)
        return Hypotheses(self.best[tags], self.rivals[rows], weights)

    def put(self, tags: Ints, new: 'Hypotheses') -> None:
        """Replace the hypotheses of some tags, as `take` gave them."""
        if len(tags) == len(self.best):
            self.best, self.rivals, self.weights = new.best, new.rivals, new.weights
            return
        self.best[tags] = new.best
        if len(self.weights) or len(new.weights):
            self._keep(~self._rivals_of(tags))
            self._append(new.rivals, replace(new.weights, tag=tags[new.weights.tag]))

    def joined(self) -> tuple[Tracks, Ints]:
        """Return all tracks, the likeliest first, and the tag of each."""
        tags = np.arange(len(self.best))
        if not len(self.weights):
            return self.best, tags
        return Tracks.concatenate([self.best, self.rivals]), np.append(tags, self.weights.tag)

    def replace_tracks(self, joined: Tracks) -> None:
        """Take tracks in the order in which `joined` gave them."""
        if len(self.weights):
            self.best, self.rivals = joined.split(len(self.best))
        else:
            self.best = joined

    def grow(self, count: int) -> None:
        """Make room for more tags."""
        self.best = Tracks.concatenate([self.best, Tracks.blank(count)])

    def position(self, bounds: Bounds) -> Floats:
        """Return each tag's likeliest position."""
        return bounds.clip(self.best.state[:3]).copy()

    def shift(self, by: Floats) -> None:
        """Move all tracks, in the order of `joined`."""
        for tracks, step in zip(
            (self.best, self.rivals), np.hsplit(by, [len(self.best)]), strict=True
        ):
            tracks.state[:3] += step
            tracks.model_state[:3] += step[:, None]

    def lift(self, by: Floats) -> None:
        """Move all tracks of each tag upwards."""
        for tracks, step in ((self.best, by), (self.rivals, by[self.weights.tag])):
            tracks.state[2] += step
            tracks.model_state[2] += step

    def mirror(self, tags: Ints, gap: Floats) -> None:
        """Exchange some best tracks for their mirror images, which lie `gap` away."""
        self.best[tags] = self.best[tags].mirrored(gap)

    def open_sides(self) -> tuple[Ints, Ints]:
        """Return the tags whose mirror image is about as likely, and those where it fits too."""
        weights, tag = self.weights, self.weights.tag
        gap = self.rivals.state[:3] - self.best.state[:3, tag]
        apart = weights.mirror & (dot(gap, gap) > _MISTAKABLE * trace(self.best.covariance)[tag])
        return tag[apart & (weights.cost < _TIE)], tag[apart & (weights.evidence < _TIE)]

    def lacks(self, place: Floats) -> Bools:
        """Mark the tags that have no rival near to a `place`, as seen from their best track."""
        lacking, tag = np.ones(len(self.best), bool), self.weights.tag
        miss, gap = self.rivals.state[:3] - place[:, tag], (self.best.state[:3] - place)[:, tag]
        lacking[tag[dot(miss, miss) < _NEAR**2 * dot(gap, gap)]] = False
        return lacking

    def add(self, tags: Ints, tracks: Tracks, evidence: Floats, *, mirror: bool) -> None:
        """Give some tags a rival each."""
        self._append(tracks, Weights.of(tags, evidence, mirror))

    def reweigh(self, fit: Likelihood, rate: Floats, bounds: Bounds) -> None:
        """Move each rival's evidence towards what the window says, whose best `fit` is given."""
        if len(tag := self.weights.tag):
            place = bounds.clip(self.rivals.state[:3])
            excess = Likelihood(fit.links.select(tag), place).cost() - fit.cost()[tag]
            self.weights.evidence += rate[tag] * (excess - self.weights.evidence)

    def reduce(self, links: Links, reach: Floats, consider: Floats, bounds: Bounds) -> Bools:
        """Put the likeliest track first, and merge and prune. Mark the tags whose first is new.

        `reach` is the covariance of where each tag may have got to unobserved, and `consider`
        what biases add to the variance of its height.
        """
        weights, tag, promoted = self.weights, self.weights.tag, np.zeros(len(self.best), bool)
        if not len(tag):
            return promoted
        links, here, there = links.select(tag), self.best.state[:3, tag], self.rivals.state[:3]
        prior = unusual(links, there, bounds) - unusual(links, here, bounds)
        apart = mahalanobis(there - here, reach[..., tag] + bounds.covariance) > _MISTAKABLE
        floors = under_floor(np.array([there[2], here[2]]), (reach[2, 2] + consider)[tag], bounds)
        # One window and the prior cannot overturn a track: a newcomer's evidence makes up for it.
        weights.evidence += (apart & np.isinf(weights.prior)) * np.maximum(-prior, 0)
        kept = np.minimum(
            weights.prior, np.where(floors[0] > 0, np.maximum(prior, _INCUMBENT), prior)
        )
        weights.prior = np.where(apart, kept, prior)
        crossing = dot(there - here, there - here) < _CROSSING**2
        weights.prior[crossing] = weights.prior[crossing].clip(-_CROSSED, _CROSSED)
        weights.cost = weights.evidence + weights.prior + floors[0] - floors[1]

        order = np.lexsort((weights.cost, tag))
        first = order[run_starts(tag[order])]
        margin = np.where(weights.mirror[first], _TO_MIRROR, _TO_JUMP)
        if len(first := first[weights.cost[first] < -margin]):
            self._promote(first)
            promoted[tag[first]] = True
        self._prune(bounds)
        if bounds.floorless:
            weights = self.weights
            weights.cost -= (1 - _UNSUPPORTED) * weights.evidence.clip(0) * weights.mirror
        return promoted

    def covariance(self) -> Floats:
        """Return the covariance of each tag's likeliest position, widened to cover its rivals."""
        covariance, tag = self.best.covariance[:3, :3].copy(), self.weights.tag
        if len(tag):
            gap = self.rivals.state[:3] - self.best.state[:3, tag]
            share = cover(1 / (1 + np.exp(self.weights.cost / 2)))
            np.add.at(covariance.T, tag, outer(gap, gap * share).T)
        return covariance

    def _promote(self, rows: Ints) -> None:
        """Exchange the rivals in `rows` with the best tracks of their tags."""
        weights, tags = self.weights, self.weights.tag[rows]
        self.best[tags], self.rivals[rows] = self.rivals[rows], self.best[tags]
        for column in (weights.evidence, weights.prior, weights.cost):
            winner = np.zeros(len(self.best))
            winner[tags], column[rows] = column[rows], 0
            column -= winner[weights.tag]

    def _prune(self, bounds: Bounds) -> None:
        tag, cost = self.weights.tag, self.weights.cost
        gap = self.rivals.state[:3] - self.best.state[:3, tag]
        both = self.rivals.covariance[:3, :3] + self.best.covariance[:3, :3, tag]
        rows = (
            (cost < _HOPELESS) & (mahalanobis(gap, both + bounds.covariance) > _SAME)
        ).nonzero()[0]
        rows = rows[np.lexsort((cost[rows], tag[rows]))]
        self._keep(rows[np.arange(len(rows)) - tag[rows].searchsorted(tag[rows]) < _MOST_RIVALS])

    def _rivals_of(self, tags: Ints) -> Bools:
        chosen = np.zeros(len(self.best), bool)
        chosen[tags] = True
        return chosen[self.weights.tag]

    def _keep(self, rows: Ints | Bools) -> None:
        self.rivals, self.weights = self.rivals[rows], self.weights[rows]

    def _append(self, tracks: Tracks, weights: Weights) -> None:
        self.rivals = Tracks.concatenate([self.rivals, tracks])
        self.weights = Weights.concatenate([self.weights, weights])


def cover(probability: Floats) -> Floats:
    """Return the weight by which another place counts in a covariance.

    With it, the 95 % ellipsoid holds any place that has a probability of 5 %.
    """
    return np.minimum(_COVER * probability, _MOST_COVER)


_NO_TRACKS, _NO_WEIGHTS = Tracks.blank(0), Weights.of(np.zeros(0, int), np.zeros(0))
