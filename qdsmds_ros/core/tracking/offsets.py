"""Learning each tag's antenna delay: an offset that all its ranges share.

An offset shows in what the ranges disagree about after the position has explained all it can.
Every link has lasting errors of its own, so each place counts once, however long a tag stays.
The offset competes with the hypothesis that there is none, at even odds.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import apply, dot
from qdsmds_ros.core.base.links import SITE_ERROR
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.solver.sides import DECISIVE

_PRIOR = 0.5  # m, the deviation of uncalibrated modules' offsets
_PLACE = 1.0  # m, of travel to a place with other errors
_MEMORY = 30.0  # places; so many rounds of reports make up the place of a tag that stands


@dataclass(eq=False)
class Offsets(Batch):
    """The evidence on the offsets of n tags, and what follows from it."""

    centre: Floats  # (3, n), the mean of its positions, under the weights below
    mean: Floats  # by how much its ranges read too long
    variance: Floats
    information: Floats  # summed over ticks, each with a weight
    score: Floats  # likewise; over `information`, it is the least-squares offset
    weight: Floats  # the sum of those weights
    spread: Floats  # the mean squared distance of its positions from `centre`
    reported: Floats  # the mean, as `news` last marked it

    @classmethod
    def blank(cls, count: int) -> 'Offsets':
        """Return no evidence."""
        return cls(np.zeros((3, count)), *np.zeros((7, count)))

    def learn(
        self, information: Floats, score: Floats, position: Floats, rounds: Floats, travel: Floats
    ) -> None:
        """Take in the evidence of a window, less `mean`, of which `rounds` is new."""
        weight = rounds.clip(0, np.maximum(travel / _PLACE, rounds / _MEMORY))
        share = weight / (self.weight + weight + 1e-30)
        away = position - self.centre
        self.centre = self.centre + share * away
        self.spread = (1 - share) * (self.spread + share * dot(away, away))
        kept = _MEMORY / np.maximum(self.weight + weight, _MEMORY)
        self.information = kept * (self.information + weight * information)
        self.score = kept * (self.score + weight * (score + information * self.mean))
        self.weight = kept * (self.weight + weight)

        places = 1 + 6 * self.spread / _PLACE**2  # the area of a square that is so spread
        worth = places / np.maximum(self.weight, places)
        variance = 1 / (worth * self.information + 1 / _PRIOR**2)
        mean = variance * worth * self.score
        chance = 1 / (1 + _PRIOR / np.sqrt(variance) * np.exp(-(mean**2) / variance / 2))
        self.mean, self.variance = chance * mean, chance * (variance + (1 - chance) * mean**2)

    def news(self) -> Bools:
        """Mark the offsets that are beyond doubt, and have changed since they were last marked."""
        certain = self.mean**2 > DECISIVE * self.variance + SITE_ERROR**2
        news = certain & (abs(self.mean - self.reported) > SITE_ERROR / 2)
        self.reported[news] = self.mean[news]
        return news


def sensitivity(residuals: Residuals, covariance: Floats) -> Floats:
    """Return how a fit with the given covariance moves, (3, n), as all its ranges grow."""
    weight = residuals.trust * residuals.links.rays.range_weight
    return apply(covariance, residuals.links.total(weight * residuals.unit))


def offset_evidence(
    residuals: Residuals, clear: Floats, suspect: Bools, bounds: Bounds
) -> tuple[Floats, Floats]:
    """Return the information on each tag's offset, and its score, from its trusted links.

    All the links of a `suspect` tag count, if an offset lets them all fit. With none to spare any
    offset does, so then it must be of a likely size.
    """
    links = residuals.links
    wary = residuals.weighed_as(links.blurred(SITE_ERROR**2 * links.spread(links.repeats)))
    wary.trust = (clear * residuals.trust) ** 2  # outliers are all long, so not even tails count
    information, score, _ = _evidence(wary, bounds)
    if suspect.any():
        wary.trust, spare = np.ones(len(clear)), links.constraints() - bounds.unknowns - 1
        *of_all, left = _evidence(wary, bounds)
        information, score = np.where(
            suspect & (abs(left) < 2 * np.where(spare == 0, 1, spare)),
            of_all,
            [information, score],
        )
    return information, score


def _evidence(residuals: Residuals, bounds: Bounds) -> tuple[Floats, Floats, Floats]:
    """Return the information on an offset, its score, and the chi-square that it would leave.

    These are Schur complements, which leave the position free.
    """
    links, covariance, pull = (
        residuals.links,
        bounds.inverse(residuals.information()),
        residuals.pull(),
    )
    by_ranges = residuals.trust * links.rays.range_weight
    lever = links.total(by_ranges * residuals.unit)
    shift = apply(covariance, lever)
    information = np.maximum(links.total(by_ranges) - dot(lever, shift), 0)
    score = links.total(by_ranges * residuals.range_error) - dot(shift, pull)
    chi2 = links.total(
        by_ranges * residuals.range_error**2 + residuals.trust * residuals.angle_chi2
    )
    left = chi2 - dot(pull, apply(covariance, pull)) - score**2 / (information + 1 / _PRIOR**2)
    return information, score, left
