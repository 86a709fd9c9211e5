"""How well positions explain links: the robust cost, and its derivatives.

A cost is twice a negative log likelihood, so a difference of costs reads as a chi-square.
"""

import copy

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import IDENTITY, apply, dot, einsum, outer, trace
from qdsmds_ros.core.base.links import Links, PairedRays
from qdsmds_ros.core.models.arrivals import decorrelate
from qdsmds_ros.core.models.loss import HALF, Loss
from qdsmds_ros.core.models.measurements import Sight, linearize
from qdsmds_ros.core.models.priors import near_anchors

_KIND = np.array([0, 1, 1])  # of each residual: a length, or an angle
_BY_CURVATURE = 0.2  # the information that curvature gives in the anchors' plane, by root; tuned
_MOST_BY_CURVATURE = 1e-4  # of the whole information, so that it matters only there
_LOOSE = 1.0  # m^2; a position with less variance is of use however near its anchors are


def by_kind(values: Floats) -> Floats:
    """Sum a value for each residual, (3, rays), into one for the range and one for the angles."""
    return np.array([values[0], values[1] + values[2]])


class Likelihood:
    """The links of n tags, linearized at `position`, of shape (3, n)."""

    _covariance: Floats | None

    def __init__(self, links: Links, position: Floats, covariance: Floats | None = None) -> None:
        """Find the residuals and their robust weights.

        If the positions are predictions, the robust weights allow for their `covariance`.
        """
        self.links, self.position = links, position
        self.sight = Sight(links.rays, links.broadcast(position))
        self.unfolded = self.sight.unfold(links) if links.has_angles else None
        self.residual, self.jacobian = linearize(self.sight)
        if isinstance(links.rays, PairedRays) and np.count_nonzero(links.rays.leader):
            decorrelate(links.rays, self.residual[0], self.jacobian[0])
        self._weight = links.rays.weight.take(_KIND, 0)
        self._weigh(covariance)

    def reweighted(self, links: Links, robust: Floats | None = None) -> 'Likelihood':
        """Return the same residuals, for the derivatives under the weights of other `links`."""
        other = copy.copy(self)
        other.links, other._weight = links, links.rays.weight.take(_KIND, 0)
        other.robust, other._covariance = self.robust if robust is None else robust, None
        return other

    def cost(self) -> Floats:
        """Return each tag's robust cost."""
        costs = self._loss.cost()
        return self.links.total(costs + self._nearness[0] if self._nearness else costs)

    def score(self) -> Floats:
        """Return the gradient of the log likelihood, (3, n), with the robust weights held."""
        parts = einsum('kin,kn->in', self.jacobian, self._weight * self.robust * self.residual)
        if self._nearness:
            parts -= self._nearness[1] / 2 * self.sight.unit
        return self.links.total(parts)

    def gradient(self) -> Floats:
        """Return the gradient of the cost: -2 `score`, and a little from the kernel's skew."""
        by_range = self._loss.by_length() * np.sqrt(self._weight[0])
        return -2 * self.score() - self.links.total(by_range * self.jacobian[0])

    def information(self) -> Floats:
        """Return the Fisher information, (3, 3, n), of the rays under their robust weights."""
        weighted = self.jacobian * (self._weight * self.robust)[:, None]
        parts = einsum('kin,kjn->ijn', weighted, self.jacobian)
        if self._nearness:
            curvature = np.maximum(-self._nearness[1], 0) / (2 * self.sight.distance)
            parts += outer(self.sight.unit, self.sight.unit * curvature)
        return self.links.total(parts)

    def covariance(self, bounds: Bounds) -> Floats:
        """Return the covariance of a fit here."""
        if self._covariance is None:
            information = self.information()
            # In the anchors' plane, ranges hold a tag by their curvature alone.
            floor = _BY_CURVATURE * np.sqrt(self.curvature())
            floor = np.minimum(floor, _MOST_BY_CURVATURE * trace(information))
            self._covariance = bounds.inverse(information + IDENTITY * floor)
        return self._covariance

    def curvature(self) -> Floats:
        """Return the chi-square by which a step s leaves the ranges' tangent planes, over s^4."""
        return self.links.total(self._weight[0] / self.sight.nearest**2) / 4

    def range_gain(self, covariance: Floats) -> Floats:
        """Return how a fit with the given covariance moves, (3, rays), as each range grows."""
        weighted = self.jacobian[0] * (self.robust * self._weight[0] * self.links.ranged)
        return apply(self.links.broadcast(covariance), weighted)

    def bias_covariance(self, covariance: Floats, share: Floats) -> Floats:
        """Return what biases do to a fit, if they have a `share`, (2, rays), of each variance."""
        gain = einsum('ijn,kjn->kin', self.links.broadcast(covariance), self.jacobian)
        weight = self._weight * self.robust * share.take(_KIND, 0)
        return self.links.total(einsum('kin,kjn->ijn', gain * weight[:, None], gain))

    def redundancy(self, covariance: Floats) -> Floats:
        """Return the degrees of freedom, (2, rays), that a fit leaves to ranges and to angles.

        A fit with the given covariance has used up the rest of each residual: its leverage.
        """
        leverage = self.robust * by_kind(self._variances(covariance))
        return np.maximum(self.links.quantities - leverage, 0)

    def rejected(self) -> Floats:
        """Return the share of each tag's rays that count as outliers."""
        return self.outliers / self.links.counts

    def is_confirmed(self) -> Bools:
        """Mark the tags that two whole rays agree on. Each of those gives a place by itself."""
        return self.links.total((self.links.degrees == 3) & (self.robust > HALF)) > 1

    def is_loose(self, covariance: Floats) -> Bools:
        """Mark the tags that are less certain than their anchors are far, as runaways are."""
        return ~(trace(covariance) <= _LOOSE + self.links.mean(self.sight.distance**2))

    def mean_time(self) -> Floats:
        """Return the time that a fit here refers to: that of the rays, by their information."""
        links, newest = self.links, self.links.newest()
        weight = self.robust * dot(self._weight, np.square(self.jacobian).sum(1))
        return newest - links.mean(links.broadcast(newest) - links.rays.time, weight)

    def _weigh(self, covariance: Floats | None) -> None:
        """Find the chi-squares and robust weights of the residuals."""
        links, squares = self.links, self._weight * np.square(self.residual)
        self.chi2 = by_kind(squares)  # (2, rays)
        if covariance is not None:
            squares /= 1 + self._variances(covariance)
        length = self.residual[0] * np.sqrt(self._weight[0])
        self._loss = Loss(links, squares[0] + squares[1] + squares[2], length)
        self.robust = self._loss.weight
        self.outliers = links.total(self.robust < HALF)  # how many rays of each tag
        self._covariance = None
        self._nearness = None
        if links.has_angles and links.lacks_ranges:
            self._nearness = near_anchors(links, self.sight.distance, links.mean(self.chi2[1]))

    def _variances(self, covariance: Floats) -> Floats:
        """Return what a position's covariance adds to each residual's variance, over its own."""
        mapped = einsum('ijn,kjn->kin', self.links.broadcast(covariance), self.jacobian)
        return self._weight * einsum('kin,kin->kn', mapped, self.jacobian)
