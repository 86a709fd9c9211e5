"""Learning each tag's noise from its residuals: how large it is, and how much of it persists.

This is variance component estimation: squared residuals are summed, and divided by the degrees of
freedom that the fit left them. Arrays have a row for ranges and one for angles. Each tag learns
alone, so that no tag's trouble reaches another.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats
from qdsmds_ros.core.base.linalg import IDENTITY, dot, product
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.solver.likelihood import Residuals

_GUESS = 4.0  # the degrees of freedom that the configured noise is worth
_RECENT = 0.3  # the share of a young tag's residuals that counts, as its first ones are poor
_MEMORY = 100.0  # degrees of freedom; this gives a deviation to 5 %
_CLIP = 6.0  # variances; a larger residual counts as no larger, since it may be an outlier
_DETOUR = 25.0  # variances; a range that is longer by this much is taken to be reflected
_HIDDEN = 5.0  # fits absorb most of a lasting error, so it is this much larger than it shows
_UNSEEN = 0.04  # of the variance may persist unnoticed, under the correlation's own scatter
_SCALES = (1e-4, 1e6)


@dataclass(eq=False)
class Noise(Batch):
    """Running means for n tags."""

    scale: Floats  # (2, n), the variance of an error over the configured one
    weight: Floats  # the degrees of freedom behind `scale`
    correlation: Floats  # of a link's residual with its previous one
    pairs: Floats  # the degrees of freedom behind `correlation`

    @classmethod
    def blank(cls, count: int) -> 'Noise':
        """Return what is believed before any residual."""
        return cls(*[np.full((2, count), value) for value in (1.0, _GUESS, 0.0, 0.0)])

    def learn(
        self, residuals: Residuals, freedom: Floats, clear: Floats, previous: Floats
    ) -> Floats:
        """Learn from new rays, as far as they are `clear`. A fit left them `freedom`, (2, rays).

        Return their errors, (4, rays), in deviations. `previous` are their links' last such.
        """
        links, rays = residuals.links, residuals.links.rays
        errors = np.concatenate([residuals.range_error[None], residuals.sideways()])
        errors[0] *= np.sqrt(rays.range_weight * residuals.trust)
        errors[1:] *= np.sqrt(rays.angle_weight * residuals.trust)
        lagged = np.array([errors[0] * previous[0], dot(errors[1:], previous[1:])])
        freedom = freedom * rays.sharpness  # blur says nothing of the noise
        # A range that is far too long took a detour, and says nothing either.
        detour = residuals.range_chi2 * (residuals.range_error > 0) / _DETOUR
        direct = clear / (1 + detour**2)
        chi2 = np.array([residuals.range_chi2, residuals.angle_chi2]) * rays.sharpness
        squares = links.total(np.minimum(chi2, _CLIP * freedom) * direct)
        degrees = links.total(freedom * direct)
        information = links.total(freedom**2 / np.maximum(links.quantities, 1))
        products = links.total(lagged * rays.sharpness * (freedom > 0))
        pairs = links.total(freedom * (previous[:2] != 0))
        self.scale = (self.scale * (self.weight + squares) / (self.weight + degrees)).clip(
            *_SCALES
        )
        self.weight = np.minimum(self.weight + _RECENT * information, _MEMORY)
        self.correlation = (self.correlation * self.pairs + products) / (
            self.pairs + pairs + 1e-30
        )
        self.pairs = np.minimum(self.pairs + pairs, 4 * _MEMORY)
        return errors

    def freedom(self, links: Links) -> Floats:
        """Return the degrees of freedom of the Student's t that each tag's `links` follow.

        That is half the weight of its noise, since the same residuals also chose its motion.
        """
        return np.where(links.total(links.quantities) > 0, self.weight, np.inf).min(0) / 2

    def maturity(self) -> Floats:
        """Return zero, (2, n), until a link repeats and averaging begins, and soon one."""
        return self.pairs / (self.pairs + _GUESS)

    def persistent(self, residuals: Residuals, covariance: Floats) -> Floats:
        """Return the covariance that lasting errors give a position, however long it is averaged.

        `covariance` is that of one fit to the links of `residuals`.
        """
        links = residuals.links
        # The correlation counts as far as it exceeds half its standard error.
        shown = (self.correlation - 0.5 / np.sqrt(self.pairs + 1)).clip(0, 1)
        share = _UNSEEN + _HIDDEN * shown
        # With no link to spare, as from a lone anchor, none of a lasting error shows. So it is
        # taken to be as large as the configured noise.
        spare = links.total(residuals.redundancy(covariance * links.repeats))
        share += (spare < 0.02 * links.total(links.quantities)) / self.scale
        lasting = residuals.information(*links.spread(share * self.maturity() * links.repeats))
        # Where links have lasting errors, the site has too: those that move all its links alike.
        common = IDENTITY * (shown * self.maturity()).max(0) * SITE_ERROR**2 / 3
        return product(product(covariance, lasting), covariance) + common * (covariance != 0)
