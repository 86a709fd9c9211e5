"""How likely a range is to read long. The loss, the learning and the findings all ask here.

A signal that is reflected, or that passes through a wall, arrives late and never early. That may
happen to one sample, or to a link for a long time:

- One sample. The robust loss gives up a long range sooner than a short one, by `skew`. A sample
  that is `reflected` also teaches nothing about its link's noise.
- A link whose samples keep being rejected as long, or that comes through a floor, has a high
  `LongRanges.probability`. Noise and biases are not learnt from it.
- A link whose samples still fit, or that its tag cannot do without, has its excess estimated by
  `tracking/obstructions.py`, under the prior below. That `LongRanges.excess` is then taken off.
- A robot's filter asks of each range whether its link is `blocked`, and then leaves it out.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats
from qdsmds_ros.core.base.links import Links

OBSTRUCTED = 0.1  # the prior odds that a given link reads long, against that none does; tuned
EXCESS_STD = 1.0  # m, of the half-normal prior of its excess; walls add 0.2 to 1.5 m
CERTAIN = 0.9  # the probability from which a bias is reported to the user
FLOOR_STD = 5.0  # m, of a range through a floor, which thus counts only where no other does

_RAYS_NEEDED = 3.2  # a position takes three rays, so a tag has few to spare up to here; tuned
_MOST_SKEW = 0.7  # the largest share by which a long range's kernel scale shrinks; tuned
_SKEWS = (1 - _RAYS_NEEDED / np.arange(12).clip(1)).clip(0, _MOST_SKEW)  # by a tag's rays
_REFLECTED = 25.0  # the chi-square at even odds of a reflection: five deviations

_OFTEN = 0.2  # the share of long outliers at even odds that a link reads long; tuned
_SHARE_MEMORY = 20  # samples, in the running share of long outliers; tuned
_FIRST_SAMPLE = 0.5  # the share that starts from one long outlier; tuned
_SPARE = 0.5  # ranges beyond the unknowns, which the others need to outvote a link; tuned
_MINORITY = 0.45  # the share of a tag's ranges below which they outvote nothing; tuned

_BLOCKING, _STAYING = 0.02, 0.95  # the chances that a link becomes blocked, and stays so; tuned
_UNNOTICED = 1.0  # deviations; a smaller excess counts as noise

_FLOOR_EXCESS = 1.0  # m, that a floor is presumed to add; concrete adds about that
_CLEARED = 0.3  # m, the mean residual below which a link comes through no floor; tuned
_FLOOR_MEMORY = 30  # reviews, in which a track that began too high has come down; tuned


def skew(links: Links) -> Floats:
    """Return the share by which each ray's kernel scale shrinks if its range reads long.

    The more rays a tag has to spare, the sooner it can give one up. A difference has no skew,
    since a reflection may lengthen it or shorten it.
    """
    share = links.broadcast(_SKEWS.take(links.counts, mode='clip'))
    return share * links.ranged if links.lacks_ranges else share


def reflected(links: Links, residual: Floats, chi2: Floats) -> Floats:
    """Return the probability that each sample is a reflection, from its length's residual."""
    may_be = (residual > 0) | links.paired
    return _probability(odds=np.square(may_be * chi2 / _REFLECTED))


def blocked(before: Floats, residual: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the probability that a link is blocked now, and its range's cost if it is.

    This is the forward step of a hidden Markov model, from the probability `before`. It suits a
    robot, whose wheels say what a range should read. The cost compares with a chi-square.
    """
    prior = _BLOCKING + before * (_STAYING - _BLOCKING)
    deviations = residual / np.sqrt(variance)
    # Noise blurs the density of the excess, which begins at zero and has a heavy tail.
    density = (
        2
        * _logistic(2 * (deviations - _UNNOTICED))
        * np.sqrt(variance / (variance + EXCESS_STD**2))
    )
    cost = -2 * np.log(density + 1e-300) + np.log1p(residual**2 / (variance + EXCESS_STD**2))
    odds = (deviations**2 - cost) / 2 + np.log(prior / (1 - prior))
    return _logistic(odds) * (residual > 0), cost - 2 * np.log(prior)


@dataclass(eq=False)
class LongRanges(Batch):
    """What is known of whether each of n links reads long."""

    outliers: Floats  # the running share of long outliers, less that of short ones; NaN at first
    detour: Floats  # m, its mean residual if it may come through a floor, and otherwise NaN
    excess: Floats  # m, that is taken off its ranges
    obstructed: Floats  # the probability that it has such an excess

    @classmethod
    def blank(cls, count: int) -> 'LongRanges':
        """Return links of which nothing is known."""
        return cls(*np.full((2, count), np.nan), *np.zeros((2, count)))

    def probability(self, links: Links, unknowns: int) -> Floats:
        """Return the probability that each link reads long, even with its `excess` taken off.

        The robust loss rejects most samples of such a link. The few that pass would teach its tag
        that it is noisy or delayed, and then more would pass.
        """
        by_outliers = self._by_outliers() * self.can_be_outvoted(links, unknowns)
        return np.maximum(by_outliers, self.through_floor())

    def can_be_outvoted(self, links: Links, unknowns: int) -> Bools:
        """Mark the rays of tags whose sound ranges are enough to show that another one is long."""
        lengths = links.quantities[0]
        sound = links.total((1 - self._by_outliers()) * lengths)
        needed = np.maximum(unknowns + _SPARE, _MINORITY * links.total(lengths))
        return links.broadcast(sound > needed)

    def through_floor(self) -> Bools:
        """Mark the links that are taken to come through a floor."""
        return self.detour > _CLEARED

    def known_excess(self) -> Floats:
        """Return each link's excess where that is beyond doubt, and otherwise zero."""
        return self.excess * (self.obstructed > CERTAIN)

    def count_outliers(self, links: Links, residual: Floats, outlier: Floats, new: Bools) -> None:
        """Take in the `new` ranges, each of which is an `outlier` with some probability."""
        signed = np.copysign(outlier, residual) * links.ranged
        followed = self.outliers + new * (signed - self.outliers) / _SHARE_MEMORY
        self.outliers = np.where(np.isnan(self.outliers), _FIRST_SAMPLE * signed, followed)

    def watch_floors(self, downstairs: Bools, residual: Floats) -> None:
        """Take in the residuals of the links whose anchors seem to hang `downstairs`.

        Ranges through a floor read long all alike, and so would lift a tag with hardly a residual
        to show for it. They are therefore presumed to be long until their residuals clear them.
        """
        mean = np.where(np.isnan(self.detour), _FLOOR_EXCESS, self.detour)
        mean += (residual.clip(-_FLOOR_EXCESS, 2 * _FLOOR_EXCESS) - mean) / _FLOOR_MEMORY
        cleared = np.where(self.detour < _CLEARED, self.detour, np.nan)
        self.detour = np.where(downstairs, mean, cleared)

    def _by_outliers(self) -> Floats:
        return _probability(odds=np.square(np.square(np.fmax(self.outliers, 0) / _OFTEN)))


def _logistic(logarithm_of_odds: Floats) -> Floats:
    return (1 + np.tanh(logarithm_of_odds / 2)) / 2


def _probability(odds: Floats) -> Floats:
    return odds / (1 + odds)
