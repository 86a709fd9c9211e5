"""Learning each link's noise from its residuals, by variance component estimation.

Koch, Parameter Estimation and Hypothesis Testing in Linear Models, 3.6. A variance is estimated
as a sum of squared residuals over their redundancy, which is the degrees of freedom that the fit
has left them. A link's variance is the configured one, times a scale that its tag's links share,
times a ratio of its own.

A track that lags leaves residuals too, but those change slowly, and moving the tag would remove
them. So the squares are split in two. The white part comes from the differences of successive
residuals, as in von Neumann's estimator, and always counts as noise. The rest is the persistent
part, which counts only as far as no position explains it.

Arrays have a row for ranges and one for angles. Squares are in units of the present variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import quadratic
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.models.long_ranges import reflected
from qdsmds_ros.core.models.loss import HALF, OUTLIER, robust_weight
from qdsmds_ros.core.solver.likelihood import Likelihood, by_kind

# One sample.
_LARGEST_SQUARE = 6.0  # variances; a larger residual may be an outlier, and counts as this; tuned
_OUTLIER_MEMORY = 5  # samples, in a link's running share of outliers; tuned

# The scale that a tag's links share.
_GUESS = 4.0  # the degrees of freedom that the configured noise is worth; tuned
_KEPT = 0.3  # the share of new degrees of freedom that is kept, so early ones fade; tuned
_MEMORY = 100.0  # degrees of freedom, which give a deviation to 7 %
_CHANGED = 16.0  # the likelihood-ratio chi-square that halves the memory: four deviations
_LOCKED_OUT = 0.3  # the running share of outliers that shows the scale to be too small; tuned
_FORGOTTEN = 0.1  # the degrees of freedom that such a scale is still worth; tuned
_SCALES = (1e-6, 1e6)  # the least and the largest scale, which keep all weights finite
_NOISE_LEFT = 0.3  # of its expected misfit, the share that noise nearly always leaves; tuned
_LEAST_LEFT = 0.02  # the same share of the whole misfit, where no link is spare; tuned
_FOR_MOTION = 0.5  # the share of the degrees of freedom that choosing a motion model leaves; tuned
_AT_ONCE = 0.05  # s, within which differences check each other, whatever their tag does; tuned
_AMPLE = 4  # spare differences, which check each other even if they come in turn; tuned
_HIDDEN = 2.0  # the persistent variance of unchecked differences, over the usual one; tuned

# The correlation of successive residuals.
_CORRELATION_MEMORY = 400.0  # degrees of freedom, which give it to 0.05
_MATURE = 4.0  # the degrees of freedom at which a tag is half mature; tuned

# The ratio of each link.
_LINK_MEMORY = 40.0  # degrees of freedom, which give a deviation to 11 %
_ALIKE = 0.1  # the share of the evidence that says a link is like the others; tuned
_RATIOS = (0.5, 15.0)  # the least and the largest ratio, so that no link takes over; tuned

_IS_ANGLE = np.array([[False], [True]])
_TINY = 1e-12  # makes 0 / 0 zero


class Sums(NamedTuple):
    """Sums over residuals, each of shape (2, n)."""

    redundancy: Floats
    squares: Floats
    white: Floats  # the part of `squares` that changes from one residual to the next
    pairs: Floats  # the redundancy behind `products`
    products: Floats  # of each residual with its link's previous one


@dataclass(eq=False)
class LinkNoise(Batch):
    """What the residuals of n links have shown."""

    ratio: Floats  # (2, n), of each one's variances to those that its tag's links share
    residual: Floats  # (3, n), the last that was no reflection, or NaN
    sums: Floats  # (5, 2, n), the `Sums` since they were last learnt from
    rejected: Floats  # the running share of its samples that were outliers

    @classmethod
    def blank(cls, count: int) -> 'LinkNoise':
        """Return the state of new links."""
        unknown, sums = np.full((3, count), np.nan), np.zeros((len(Sums._fields), 2, count))
        return cls(np.ones((2, count)), unknown, sums, np.zeros(count))

    def observe(
        self, fit: Likelihood, covariance: Floats, new: Bools, unaged: Links, repeated: Bools
    ) -> None:
        """Add up the residuals of the `new` rays, at a track with the given covariance.

        The fit's variances allow for each ray's age, and those of the `unaged` links do not.
        `repeated`, (3, n), marks the values that equal their link's previous ones.
        """
        terms = np.array(self._terms(fit, fit.redundancy(covariance), repeated))
        direct = new * (1 - reflected(fit.links, fit.residual[0], fit.chi2[0]))
        share_of_noise = fit.links.rays.weight / (unaged.rays.weight + 1e-300)
        self.sums += terms * (direct * share_of_noise)
        np.copyto(self.residual, fit.residual, where=direct > HALF)
        self.rejected += new * (1 - fit.robust - self.rejected) / _OUTLIER_MEMORY

    def _terms(self, fit: Likelihood, redundancy: Floats, repeated: Bools) -> Sums:
        """Return what each ray's residual adds to the sums."""
        weight, first = fit.links.rays.weight, np.isnan(self.residual[0])
        previous = np.where(first, 0.0, self.residual)
        previous_squares = by_kind(previous * previous) * weight
        products = by_kind(fit.residual * previous) * weight
        # The difference of two independent residuals has twice their variance.
        half_squared_difference = (fit.chi2 + previous_squares) / 2 - products
        white = np.where(first, fit.chi2, half_squared_difference)

        largest = _LARGEST_SQUARE * redundancy
        squares, white = np.minimum(fit.chi2, largest), np.minimum(white, largest)
        if np.count_nonzero(repeated):  # a rounded value that repeats may hide its noise
            expected = redundancy * np.array([repeated[0], repeated[1] | repeated[2]])
            squares, white = np.maximum(squares, expected), np.maximum(white, expected)

        # Outliers say nothing of how the noise is correlated, now or the time before.
        previous_weight = robust_weight(previous_squares[0] + previous_squares[1], OUTLIER)
        pair = ~first * np.sqrt(fit.robust * previous_weight)
        products = products.clip(-2 * largest, 2 * largest)
        return Sums(redundancy, squares, white, redundancy * pair, products * pair)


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

    def learn(self, own: LinkNoise, fit: Likelihood, sound: Floats, bounds: Bounds) -> None:
        """Use up the sums of each tag's `own` links, as far as each is likely to be `sound`.

        The biases say which link a persistent residual comes from, so here all links share it.
        """
        links, weighted = fit.links, own.sums * sound
        by_link, by_tag = Sums(*weighted), Sums(*links.total(weighted))
        degrees = by_tag.redundancy + _TINY
        persistent = (by_tag.squares - by_tag.white) / degrees * _unexplained(fit, bounds)
        if links.has_differences:
            persistent[0] += _presumed(links, self.scale[0], bounds)
        variance = np.maximum(by_tag.white / degrees + persistent, _TINY)

        past = self._worth_of_past(variance, by_tag.redundancy)
        past = np.where(_is_locked_out(own, fit), _FORGOTTEN, past)
        growth = (past + by_tag.redundancy * variance) / (past + by_tag.redundancy)
        self.scale = (self.scale * growth).clip(*_SCALES)
        self.degrees = (past + _KEPT * by_tag.redundancy).clip(1, _MEMORY)

        products = self.correlation * self.pairs + by_tag.products / np.maximum(growth, 1)
        self.correlation = products / (self.pairs + by_tag.pairs + _TINY)
        self.pairs = np.minimum(self.pairs + by_tag.pairs, _CORRELATION_MEMORY)

        # The same squares for each link, in units of the variance that its tag has just shown.
        # Chance may make the persistent part negative, and that would drive the ratios apart.
        persistent = np.maximum(persistent, 0)
        squares = own.ratio * by_link.white + by_link.redundancy * links.broadcast(persistent)
        squares /= links.broadcast(by_tag.white / degrees + persistent + _TINY)
        heard = sound * (Sums(*own.sums).redundancy > 0)
        own.ratio = _ratios(own.ratio, squares, by_link.redundancy, heard, links)
        own.sums = np.zeros_like(own.sums)

    def student_degrees(self, links: Links) -> Floats:
        """Return the degrees of freedom of the Student's t that each tag's `links` follow."""
        degrees = np.where(links.total(links.quantities), self.degrees, np.inf)
        return np.minimum(degrees[0], degrees[1]) * _FOR_MOTION

    def maturity(self) -> Floats:
        """Return zero, (2, n), until links repeat and averaging begins, and soon one."""
        return self.pairs / (self.pairs + _MATURE)

    def _worth_of_past(self, variance: Floats, degrees: Floats) -> Floats:
        """Return the degrees of freedom of the past, which are fewer if the noise has changed.

        The evidence is the likelihood ratio of the new `variance` against a variance of one.
        Ranges that have grown worse are left to the hypotheses of an obstruction first.
        """
        chi2 = degrees * (variance - 1 - np.log(variance)) * ((variance < 1) | _IS_ANGLE)
        return np.maximum(self.degrees * robust_weight(chi2, _CHANGED), 1)


def _presumed(links: Links, scale: Floats, bounds: Bounds) -> Floats:
    """Return the persistent variance of differences that have none to spare, and so show none.

    It follows the configured one, or that of a site's usual error if that is less. A filter that
    trusted them more would take each change in their biases for motion.
    """
    current = links.rays.time > links.broadcast(links.newest()) - _AT_ONCE
    lengths = links.constraints - links.total(links.quantities[1])  # angles are too coarse
    at_once = np.minimum(lengths, links.total(links.quantities[0] * current))
    usual = np.minimum(1 / scale, 2 * SITE_ERROR**2 * links.mean(links.rays.weight[0]))
    unchecked = (at_once <= bounds.unknowns) & (lengths < bounds.unknowns + _AMPLE)
    return _HIDDEN * usual * (links.with_differences & unchecked)


def _is_locked_out(own: LinkNoise, fit: Likelihood) -> Bools:
    """Mark the tags of which many rays keep being rejected, and not only for reading long."""
    links = fit.links
    not_long = (fit.residual[0] <= 0) | links.paired
    other_outliers = links.total((fit.robust < HALF) & not_long) > 0
    return other_outliers & (links.mean(own.rejected) > _LOCKED_OUT)


def _ratios(
    ratio: Floats, squares: Floats, redundancy: Floats, heard: Floats, links: Links
) -> Floats:
    """Return each link's new ratio: the mean of its old one, its own `squares`, and one.

    A link has a say on its own noise only as far as the others check it. That is its redundancy,
    over the mean of the links that were `heard`.
    """
    mean = links.broadcast(links.total(redundancy) / (links.total(heard) + _TINY)) + _TINY
    say, alike = np.minimum(redundancy / mean, 1), _ALIKE * mean
    total = _LINK_MEMORY * ratio + say * squares + alike
    ratio = total / (_LINK_MEMORY + say * redundancy + alike)
    # What all links share belongs to the tag's scale.
    shared = links.broadcast(links.mean(heard * np.log(ratio)))
    return (ratio / np.exp(heard * shared)).clip(*_RATIOS)


def _unexplained(fit: Likelihood, bounds: Bounds) -> Floats:
    """Return how far each tag's misfit remains at its best position: one unless the track lags."""
    links, covariance = fit.links, fit.covariance(bounds)
    misfit = links.total(fit.robust * fit.chi2.sum(0))
    removed_by_moving = quadratic(covariance, fit.score())
    left = 1 - removed_by_moving / (misfit + 1e-30)
    left_by_noise = links.total(fit.redundancy(covariance).sum(0)) / links.constraints
    return (left / (_NOISE_LEFT * left_by_noise + _LEAST_LEFT)).clip(0, 1)
