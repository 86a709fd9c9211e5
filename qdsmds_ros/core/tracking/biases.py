"""The biases of a tag's ranges: its antenna delay, and the excess of a long link or of a scale.

`obstructions.py` lists a tag's hypotheses on the excess. Under each, it has a delay or none, at
even odds. A hypothesis keeps the chi-square of past windows as a quadratic in the two
biases, with the position left free, and that gives its probability and its biases.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.models.long_ranges import EXCESS_STD, OBSTRUCTED

OBSTRUCTED_COST = -2 * np.log(OBSTRUCTED)  # the prior cost of a given link's reading long
SCALE_COST = 3.5  # that of a range scale: about one site in seven has one
SCALE_STD = 0.05  # the scale for an excess of one, which is its prior; real UWB has shown 7 %

_DELAY_STD = 0.5  # m, of modules that were never calibrated; their ranges are off by about that
_DELAY_VARIANCES = np.array([[1e-12], [_DELAY_STD**2]])  # of calibrated modules and of others
_EXCESS_VARIANCE = EXCESS_STD**2
_SPOT = 1.0  # m, of travel to a spot with other errors; tuned
_STANDING = 0.1  # of a spot, which each window adds for a tag that does not move; tuned
_MEMORY = 30.0  # spots, after which the evidence fades; tuned


@dataclass(eq=False)
class Posterior(Batch):
    """What follows from each of n hypotheses."""

    cost: Floats  # twice the negative log probability, but for a constant
    mean: Floats  # (2, n), of the delay and of the excess
    covariance: Floats  # (2, 2, n)


@dataclass(eq=False)
class Evidence(Batch):
    """n hypotheses, whose chi-square is c - 2 score' biases + biases' information biases."""

    prior: Floats  # a cost
    delay: Floats  # (3, n): c, and the delay's score and information
    excess: Floats  # (3, n): the information that both share, and the excess's own two

    @classmethod
    def blank(cls, count: int, prior: float) -> 'Evidence':
        """Return no evidence."""
        return cls(np.full(count, prior), *np.zeros((2, 3, count)))

    def added(self, window: 'Evidence', weight: Floats, kept: Floats) -> 'Evidence':
        """Add a `window` with some weight, and keep a share of the sum."""
        return Evidence(
            kept * self.prior + (1 - kept) * window.prior,
            kept * (self.delay + weight * window.delay),
            kept * (self.excess + weight * window.excess),
        )

    def without_excess(self, worth: Floats) -> 'Evidence':
        """Integrate the excess out. What is left speaks of the delay alone."""
        shared, score, information = self.excess
        precision = information + 1 / (worth * _EXCESS_VARIANCE)
        delay = self.delay - np.array([score**2, score * shared, shared**2]) / precision
        prior = self.prior + np.log(worth * precision * _EXCESS_VARIANCE)
        return Evidence(prior, delay, np.zeros_like(delay))

    def posterior(self, worth: Floats, signed: Bools | bool = False) -> Posterior:
        """Solve for the biases, with all sums counting by `worth`.

        An excess is positive unless it is `signed`, as that of a scale is.
        """
        marginal = self.without_excess(worth)
        chi2, score, information = marginal.delay * worth
        # Arrays have a row for each variance of the delay.
        variance = 1 / (np.maximum(information, 0) + 1 / _DELAY_VARIANCES)
        delay = variance * score
        shared, own_score, own_information = self.excess * worth
        own_variance = 1 / (own_information + 1 / _EXCESS_VARIANCE)
        excess, slope = own_variance * (own_score - shared * delay), own_variance * shared
        own_variance = own_variance + slope**2 * variance
        cost = marginal.prior + chi2 - delay * score - np.log(variance / _DELAY_VARIANCES)
        # No link reads short. So a negative excess is held at zero, and the prior of one that is
        # clearly positive is twice as high.
        deviations = np.where(signed, 0, excess / np.sqrt(own_variance))
        excess[deviations < 0] = 0
        cost += np.minimum(deviations, 0) ** 2 - 2 * np.log(2) * np.tanh(deviations)

        both = -2 * np.logaddexp(*(-cost / 2))
        chance, means = np.exp((both - cost) / 2), np.array([delay, excess])
        mean = (means * chance).sum(1)
        means -= mean[:, None]
        covariance = np.array([[variance, -slope * variance], [-slope * variance, own_variance]])
        return Posterior(both, mean, ((covariance + means * means[:, None]) * chance).sum(2))


@dataclass(eq=False)
class Spots(Batch):
    """Where each of n tags has gathered its evidence.

    Errors at one spot repeat, so only measurements from new spots add evidence.
    """

    weight: Floats  # of all windows in the sums
    centre: Floats  # (3, n), the weighted mean of their positions
    scatter: Floats  # their mean squared distance from that

    @classmethod
    def blank(cls, count: int) -> 'Spots':
        """Return those of tags that have been nowhere."""
        return cls(np.zeros(count), np.zeros((3, count)), np.zeros(count))

    def visit(self, position: Floats, travel: Floats, new: Floats) -> tuple[Floats, Floats]:
        """Return the weight of a window that is partly `new`, and the share of sums to keep."""
        weight = np.minimum(new, np.maximum(travel / _SPOT, _STANDING * new))
        total, away = self.weight + weight, position - self.centre
        share = weight / (total + 1e-30)
        self.centre = self.centre + share * away
        self.scatter = (1 - share) * (self.scatter + share * dot(away, away))
        self.weight = np.minimum(total, _MEMORY)
        return weight, _MEMORY / np.maximum(total, _MEMORY)

    def count(self) -> Floats:
        """Return about how many distinct spots there have been."""
        area = 6 * self.scatter  # of the square whose points are so scattered
        return 1 + area / _SPOT**2

    def worth(self) -> Floats:
        """Return the factor by which the sums count for no more than their distinct spots."""
        spots = self.count()
        return spots / np.maximum(self.weight, spots)
