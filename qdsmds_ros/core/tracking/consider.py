"""The covariance that small biases give a position, however long it is averaged.

This is consider covariance analysis: Tapley, Schutz and Born, Statistical Orbit Determination,
chapter 6. Such biases are not estimated. If they have the covariance B, and a fit moves by G for
each unit of a measurement, they add G B G' to the covariance of its position.

A bias shows as correlation between a link's successive residuals: with white noise beside it,
that correlation is the bias's share of the variance. B is given in such shares too. Arrays have
a row for ranges and one for angles.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.linalg import IDENTITY
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.tracking.noise import LinkNoise, TagNoise

_HIDDEN = 5.0  # a bias's variance over what shows of it, since fits absorb the rest; tuned
_UNSEEN = 0.04  # the share that may persist unnoticed: about the correlation's standard error
_DISCOUNT = 0.5  # standard errors, that are taken off a correlation before it counts; tuned
_NOTHING_SPARE = 0.02  # the redundancy of each measured value below which no bias shows; tuned

_SIGNIFICANT = 2.0  # standard errors, from which a correlation is evidence: 95 %
_EVIDENT = 0.1  # the further correlation that leaves no doubt of biases; tuned
_UNLUCKY = 8.0  # variances, which one spare range may hide; tuned on sites with unequal delays
_SECOND_EXCESS = 1 / 3  # of a corrected excess, the deviation of one that was missed; tuned

_SITE_SHARE = 1 / 3  # of `SITE_ERROR` squared, on each axis, where errors persist wholly

_PRESUMED = 0.5  # the correlation of differences, until their residuals show it; tuned
_RULED_OUT = 200.0  # the degrees of freedom from which nothing is presumed; tuned
_HIDDEN_CLOCKS = 10.0  # turns the site's share into a deviation of clocks, in `SITE_ERROR`s; tuned
_BY_LAG = 0.2  # the correlation that a lagging track may leave on a sound site; tuned
_HIDDEN_BY_FIT = 10.0  # the variance of clocks, over what shows of it; tuned on unequal cables
_LATE_CLOCK = 0.8  # m, the deviation of clocks at most; worse ones are outliers, and are named
_WORST_CLOCKS = 1.25  # that deviation at most, in `SITE_ERROR`s; tuned


def consider_covariance(
    noise: TagNoise, fit: Likelihood, covariance: Floats, excess: Floats, clocks: Floats
) -> Floats:
    """Return what the biases of links, and those of the whole site, do to each tag.

    `covariance` is that of a `fit` to one sample of each link, and `excess` is what is being
    taken off each tag's link that reads long. `clocks` is the largest recent `clock_variance`.
    """
    links, shown = fit.links, _shown(noise, fit.links)
    spare = links.total(fit.redundancy(covariance))
    shares = links.broadcast(_of_all_links(noise, shown, spare, links))
    shares[0] += links.broadcast(_of_unequal_delays(noise, spare[0])) * links.ranged
    # If errors persist although a long link has been corrected, it was not the only one.
    shares[0] += links.broadcast(shown[0] * (_SECOND_EXCESS * excess) ** 2) * links.rays.weight[0]
    if links.has_differences:  # more differences than anchors repeat those anchors' biases
        by_clocks = links.broadcast(clocks) * links.rays.weight[0] * links.paired
        shares[0] = np.maximum(shares[0], by_clocks)
        repeats = np.maximum(links.total(links.degrees) / links.constraints, 1)
        shares[0] *= np.where(links.paired, links.broadcast(repeats), 1)
    unknown = covariance != 0
    site = IDENTITY * unknown * _of_the_site(noise, shown, links)
    return fit.bias_covariance(covariance, shares) + site


def clock_variance(noise: TagNoise, own: LinkNoise, fit: Likelihood) -> Floats:
    """Estimate the variance of the lasting errors of each tag's differences, in m^2.

    In some places a fit absorbs those, or rejects the worst. But clocks stay as they are, so this
    is to be remembered. A rejected link speaks of the others only if those show biases too.
    """
    links = fit.links
    rejected = (own.rejected**2 * fit.residual[0]) ** 2
    variance = links.mean(rejected + 1 / (links.rays.weight[0] + 1e-30), links.paired * 1)
    lasting = (_evident(noise) - _BY_LAG).clip(0, 1)
    return np.minimum(_HIDDEN_BY_FIT * lasting * variance, _LATE_CLOCK**2)


def _evident(noise: TagNoise) -> Floats:
    """Return the correlation of lengths, as far as it is beyond doubt."""
    return noise.correlation[0] - _SIGNIFICANT * _standard_error(noise)[0]


def _shown(noise: TagNoise, links: Links) -> Floats:
    """Return the share of the residuals' variance that persists, beyond what chance gives."""
    shown = (noise.correlation - _DISCOUNT * _standard_error(noise)).clip(0, 1)
    if links.has_differences:  # anchors' clocks are taken to differ, until that is ruled out
        doubt = np.maximum(1 - noise.pairs / _RULED_OUT, 0) ** 2 * links.with_differences
        shown += (_PRESUMED - shown) * doubt
    return shown


def _of_all_links(noise: TagNoise, shown: Floats, spare: Floats, links: Links) -> Floats:
    """Return the share that any link of each tag has.

    With no value to `spare`, as from a lone anchor, none of a bias shows. It is then taken to be
    as large as the configured noise.
    """
    blind = spare < _NOTHING_SPARE * links.total(links.quantities)
    configured = 1 / noise.scale
    return (_UNSEEN + _HIDDEN * shown + blind * configured) * noise.maturity()


def _of_unequal_delays(noise: TagNoise, spare: Floats) -> Floats:
    """Return the further share of ranges. A few spare ones may by chance show little of a bias."""
    certainty = (_evident(noise) / _EVIDENT).clip(0, 1)
    return _UNLUCKY * certainty / np.maximum(spare, 1)


def _of_the_site(noise: TagNoise, shown: Floats, links: Links) -> Floats:
    """Return the variance, on each axis, from biases that move a tag and leave no residual.

    Where links have biases, the site is taken to have such ones too. Fits absorb most of the
    offsets of clocks, so those count for more.
    """
    share = _SITE_SHARE * (shown * noise.maturity()).max(0)
    if links.has_differences:
        clocks = np.minimum(_HIDDEN_CLOCKS * share, _WORST_CLOCKS) ** 2
        share = np.where(links.with_differences, clocks, share)
    return share * SITE_ERROR**2


def _standard_error(noise: TagNoise) -> Floats:
    """Return that of each correlation, if the residuals were white."""
    return 1 / np.sqrt(noise.pairs + 1)
