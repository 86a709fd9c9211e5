"""The covariance that small biases give a position, however long it is averaged.

Such biases are not estimated, only considered. They show as correlation between a link's
successive residuals, and each is given as a share of its link's variance.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.linalg import IDENTITY
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.tracking.noise import TagNoise

_HIDDEN = 5.0  # fits absorb most of a bias, so it is this much larger than it shows
_UNSEEN = 0.04  # of the variance may persist unnoticed, under the correlation's own scatter
_UNLUCKY = 8.0  # variances, which one spare range may hide; chosen on sites with unequal delays
_EVIDENT = 0.1  # the correlation, beyond two standard errors, that leaves no doubt of biases
_RULED_OUT = 200.0  # degrees of freedom, which show whether errors persist
_PRESUMED = 0.5  # the correlation of differences, until then
_HIDDEN_CLOCKS = 10.0  # turns what shows of clock offsets into a deviation, in `SITE_ERROR`s
_WORST_CLOCKS = 1.25  # that deviation, at most


def consider_covariance(
    noise: TagNoise, fit: Likelihood, covariance: Floats, corrected: Floats
) -> Floats:
    """Return what the biases of links, and those of the whole site, do to each tag.

    `covariance` is that of a `fit` to one sample of each link, and `corrected` is the excess that
    is being taken off a link that reads long.
    """
    links, maturity, shown = fit.links, noise.maturity(), _shown(noise, fit.links)
    spare = links.total(fit.redundancy(covariance))
    # With no link to spare, as from a lone anchor, none of a bias shows. So it is taken to be
    # as large as the configured noise.
    blind = spare < 0.02 * links.total(links.quantities)
    share = links.broadcast((_UNSEEN + _HIDDEN * shown + blind / noise.scale) * maturity)
    # A few spare ranges prove that there are biases, but may by chance show little of their size.
    evident = ((noise.correlation[0] - 2 / np.sqrt(noise.pairs[0] + 1)) / _EVIDENT).clip(0, 1)
    share[0] += links.broadcast(_UNLUCKY * evident / np.maximum(spare[0], 1)) * links.ranged
    # If errors persist although a long link has been corrected, it was not the only one.
    share[0] += links.broadcast(shown[0] * (corrected / 3) ** 2) * links.rays.weight[0]
    # Where links have biases, the site has too: those that move all its links alike.
    site = (shown * maturity).max(0) / 3
    if links.has_differences:
        # Differences share their anchors' biases, and fits absorb most of those of clocks.
        alike = np.maximum(links.total(links.degrees) / links.constraints, 1)
        share[0] *= np.where(links.paired, links.broadcast(alike), 1)
        clocks = np.minimum(_HIDDEN_CLOCKS * site, _WORST_CLOCKS) ** 2
        site = np.where(links.with_differences, clocks, site)
    common = IDENTITY * site * SITE_ERROR**2
    return fit.bias_covariance(covariance, share) + common * (covariance != 0)


def _shown(noise: TagNoise, links: Links) -> Floats:
    """Return the correlations, (2, n), as far as they exceed half their standard error."""
    shown = (noise.correlation - 0.5 / np.sqrt(noise.pairs + 1)).clip(0, 1)
    if links.has_differences:  # anchors' clocks are taken to differ, until that is ruled out
        doubt = np.maximum(1 - noise.pairs / _RULED_OUT, 0) ** 2 * links.with_differences
        shown += (_PRESUMED - shown) * doubt
    return shown
