"""Learning each link's noise from its residuals, by variance component estimation.

A link's variance is the configured one, times a scale that its tag's links share, times a ratio of
its own. Each is found from squared residuals over their redundancy. A track that lags leaves
residuals too, but those change slowly, and moving the tag would remove them. So the differences
between a link's successive residuals always count as noise, and the rest counts only as far as no
position explains it. Arrays have a row for ranges and one for angles.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import quadratic
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.models.loss import OUTLIER, robust_weight
from qdsmds_ros.core.solver.likelihood import Likelihood, by_kind

_GUESS = 4.0  # the degrees of freedom that the configured noise is worth
_RECENT = 0.3  # the share of a young tag's residuals that counts, as its first ones are poor
_MEMORY = 100.0  # degrees of freedom, which give a deviation to 7 %
_LINK_MEMORY = 40.0
_CLIP = 6.0  # variances; a larger residual counts as no larger, since it may be an outlier
_DETOUR = 25.0  # variances; a range that is longer by this much is taken to be reflected
_CHANGED = 16.0  # the likelihood-ratio chi-square at which half of the past is forgotten
_OFTEN = 0.2  # the share of long outliers at which a link counts half; chance gives far fewer
_ALIKE = 0.1  # of the evidence says that a link is like the others, so that no ratio drifts
_ANGLES = np.array([[False], [True]])
_TINY = 1e-12


@dataclass(eq=False)
class LinkNoise(Batch):
    """What the residuals of n links have shown."""

    ratio: Floats  # (2, n), of each one's variances to those that its tag's links share
    residual: Floats  # (3, n), the last that was no reflection, or NaN
    sums: Floats  # (5, 2, n), of the terms in `observe`, since they were last learnt from
    rejected: Floats  # the running share of its samples that were outliers
    long: Floats  # a slower one of those that were long, less those that were short; NaN at first

    @classmethod
    def blank(cls, count: int) -> 'LinkNoise':
        """Return the state of new links."""
        unknown, zeros = np.full((4, count), np.nan), np.zeros((5, 2, count))
        return cls(np.ones((2, count)), unknown[:3], zeros, np.zeros(count), unknown[3])

    def observe(
        self, fit: Likelihood, covariance: Floats, new: Bools, own: Links, run: Ints
    ) -> None:
        """Add up the residuals of the `new` rays, at a track with the given covariance.

        Only their `own` variance is noise. What the fit has added allows for their age. `run`
        says how often each value has repeated.
        """
        weight, redundancy = fit.links.rays.weight, fit.redundancy(covariance)
        first, most = np.isnan(self.residual[0]), _CLIP * redundancy
        last = np.where(first, 0.0, self.residual)
        before, products = by_kind(last * last) * weight, by_kind(fit.residual * last) * weight
        white = np.where(first, fit.chi2, (fit.chi2 + before) * 0.5 - products)
        squares = np.minimum([fit.chi2, white], most)
        if np.count_nonzero(run):  # a rounded value that repeats may hide its noise
            squares = np.maximum(squares, redundancy * (by_kind(run * 1.0) > 0))
        # Outliers say nothing of how the noise is correlated, now or the time before.
        pair = ~first * np.sqrt(fit.robust * robust_weight(before[0] + before[1], OUTLIER))
        products = products.clip(-2 * most, 2 * most)
        direct = new * robust_weight(
            fit.chi2[0] * ((fit.residual[0] > 0) | fit.links.paired), _DETOUR
        )
        terms = np.array([redundancy, *squares, redundancy * pair, products * pair])
        self.sums += terms * (direct * weight / (own.rays.weight + 1e-300))
        np.copyto(self.residual, fit.residual, where=direct > 0.5)
        rejected = 1.0 - fit.robust
        self.rejected += 0.2 * new * (rejected - self.rejected)
        long = np.copysign(rejected, fit.residual[0]) * fit.links.ranged
        self.long = np.where(
            np.isnan(self.long), long / 2, self.long + 0.05 * new * (long - self.long)
        )

    def line_of_sight(self, links: Links, unknowns: int) -> tuple[Floats, Bools]:
        """Return how far each link may be learnt from, from zero to one.

        The robust loss rejects most samples of a link that keeps reading long. The few that pass
        would teach its tag that it is noisy or delayed, and then more would pass. So such links
        are left out, if the others can do without them and are no small minority.
        """
        clear, ranges = (
            1 / (1 + np.square(np.square(np.fmax(self.long, 0) / _OFTEN))),
            links.quantities[0],
        )
        enough = links.total(clear * ranges) > np.maximum(
            unknowns + 0.5, 0.45 * links.total(ranges)
        )
        enough = links.broadcast(enough)
        return np.where(enough, clear, 1), enough


@dataclass(eq=False)
class TagNoise(Batch):
    """What the links of each of n tags share."""

    scale: Floats  # (2, n), a variance over the configured one
    degrees: Floats  # of freedom behind `scale`
    correlation: Floats  # of a link's residual with its previous one
    pairs: Floats  # the degrees of freedom behind `correlation`

    @classmethod
    def blank(cls, count: int) -> 'TagNoise':
        """Return what is believed before any residual."""
        return cls(*[np.full((2, count), value) for value in (1.0, _GUESS, 0.0, 0.0)])

    def learn(self, own: LinkNoise, fit: Likelihood, bounds: Bounds) -> None:
        """Use up the sums of each tag's `own` links.

        The biases say which link a persistent residual comes from, so here all links share it.
        """
        links, unexplained = fit.links, _unexplained(fit, fit.covariance(bounds))
        clear = own.line_of_sight(links, bounds.unknowns)[0]
        redundancy, _, white, _, _ = sums = own.sums * clear
        degrees, squares, total, pairs, products = links.total(sums)
        shared = (squares - total) * unexplained / (degrees + _TINY)
        found = np.maximum(total / (degrees + _TINY) + shared, _TINY)
        # Residuals that rule out the present scale show that the noise has changed.
        # Ranges that have grown worse are left to the hypotheses of an obstruction first.
        surprise = degrees * (found - 1 - np.log(found)) * ((found < 1) | _ANGLES)
        past = np.maximum(self.degrees / (1 + np.square(surprise / _CHANGED)), 1)
        # If a third of the rays keep being rejected, and not all as long, the noise is wrong.
        short = links.total((fit.robust < 0.5) & ((fit.residual[0] <= 0) | links.paired)) > 0
        past = np.where(short & (links.mean(own.rejected) > 0.3), 0.1, past)
        growth = (past + degrees * found) / (past + degrees)
        self.degrees = (past + _RECENT * degrees).clip(1, _MEMORY)
        products = self.correlation * self.pairs + products / np.maximum(growth, 1)
        self.correlation = products / (self.pairs + pairs + _TINY)
        self.pairs = np.minimum(self.pairs + pairs, 4 * _MEMORY)

        # A link has a say on its own noise only as far as the others check it.
        heard = clear * (own.sums[0] > 0)
        mean = links.broadcast(degrees / (links.total(heard) + _TINY)) + _TINY
        say = np.minimum(redundancy / mean, 1)
        seen = np.maximum(own.ratio * white + redundancy * links.broadcast(shared), 0)
        seen = say * seen / links.broadcast(found) + _ALIKE * mean
        ratio = (_LINK_MEMORY * own.ratio + seen) / (
            _LINK_MEMORY + say * redundancy + _ALIKE * mean
        )
        typical = np.exp(heard * links.broadcast(links.mean(heard * np.log(ratio))))
        own.ratio, own.sums = (ratio / typical).clip(0.5, 15), np.zeros_like(own.sums)
        self.scale = (self.scale * growth).clip(1e-6, 1e6)

    def student_degrees(self, slots: Ints, links: Links) -> Floats:
        """Return the degrees of freedom of the Student's t that each tag's `links` follow.

        That is half of those behind its noise, since the same residuals also chose its motion.
        """
        degrees = np.where(links.total(links.quantities), self.degrees.take(slots, 1), np.inf)
        return np.minimum(degrees[0], degrees[1]) * 0.5

    def maturity(self) -> Floats:
        """Return zero, (2, n), until links repeat and averaging begins, and soon one."""
        return self.pairs / (self.pairs + _GUESS)


def _unexplained(fit: Likelihood, covariance: Floats) -> Floats:
    """Return the share of each tag's chi-square that is left at the best position of all.

    It is given relative to what noise would leave, so it is about one unless the track lags.
    """
    links = fit.links
    whole = links.total(fit.robust * fit.chi2.sum(0))
    left = 1 - quadratic(covariance, fit.score()) / (whole + 1e-30)
    expected = links.total(fit.redundancy(covariance).sum(0)) / links.constraints
    return (left / (0.3 * expected + 0.02)).clip(0, 1)
