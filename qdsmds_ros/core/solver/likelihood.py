"""How well positions explain links: residuals, the robust cost, and its derivatives.

Costs are twice a negative log likelihood, so a difference reads as a chi-square.
"""

import copy

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import IDENTITY, apply, cross, dot, outer, trace
from qdsmds_ros.core.base.links import AZIMUTH, Links

_CROWDED = 0.3  # of a target's mean distance from its anchors
_NEAREST = 1e-3  # m
_POLE = 0.05  # the cosine of the elevation past which a lone azimuth counts for no more


class Residuals:
    """What is left of each ray when its target is at `position`, of shape (3, n).

    Two angles are compared as directions, which holds at the poles too. The loss of a ray is
    c atan(chi2 / c): least squares while it fits, and a fixed price once it is an outlier.
    A reflection spoils range and angles together, so they are trusted together.
    """

    def __init__(self, links: Links, position: Floats, spread: Floats | None = None) -> None:
        """Compare each ray with the line from its anchor to its target.

        If the positions are predictions, with covariances `spread`, trust allows for those.
        """
        self.links, rays = links, links.rays
        offset = links.spread(position) - rays.origin
        self.distance = np.maximum(np.sqrt(dot(offset, offset)), _NEAREST)
        self.unit = offset / self.distance
        self.range_error = rays.range - self.distance
        self._cosine = dot(self.unit, rays.direction)
        self.range_chi2 = rays.range_weight * self.range_error**2
        self.angle_chi2 = links.direction_weight * np.maximum(2 - 2 * self._cosine, 0)
        if len(links.single_angles):
            self._compare_single_angles()
        long = np.copysign(self.range_chi2 / (self.range_chi2 + 4), self.range_error)
        level, skew = links.half_trust
        self._half_trust = level - skew * long
        chi2 = self.range_chi2 + self.angle_chi2
        if spread is not None:
            along, across = self._variances(spread)
            chi2 = self.range_chi2 / (1 + along) + self.angle_chi2 / (1 + across)
        self._excess = chi2 / self._half_trust
        self.trust = 1 / (1 + self._excess**2)
        self._crowding: Floats | float = 0.0
        self._push: Floats | float = 0.0
        if links.lacks_ranges:
            self._keep_off_anchors()

    def weighed_as(self, links: Links) -> 'Residuals':
        """Return the same errors and trust, for the derivatives under other weights."""
        other = copy.copy(self)
        other.links = links
        return other

    def cost(self) -> Floats:
        """Return each target's robust cost."""
        return self.links.total(self._half_trust * np.arctan(self._excess) + self._crowding)

    def rejected(self) -> Floats:
        """Return the share of each target's rays that count as outliers."""
        return self.links.mean(self.trust < 0.5)

    def mean_time(self) -> Floats:
        """Return the time that a fit here refers to: that of the rays, by their firmness."""
        links, rays, newest = self.links, self.links.rays, self.links.newest()
        firmness = self.trust * (rays.range_weight + rays.angle_weight / self.distance**2)
        return newest - links.mean(links.spread(newest) - rays.time, firmness)

    def pull(self) -> Floats:
        """Return half the cost's downhill gradient, (3, n)."""
        links, rays = self.links, self.links.rays
        across = self.trust * links.direction_weight / self.distance
        along = self.trust * rays.range_weight * self.range_error - across * self._cosine
        pull = (along + self._push) * self.unit + across * rays.direction
        if len(single := links.single_angles):
            weight = self.trust[single] * rays.angle_weight[single]
            pull[:, single] += weight * self._single_error * self._single_slope
        return links.total(pull)

    def information(self, ranges: Floats | float = 1.0, angles: Floats | float = 1.0) -> Floats:
        """Return the Fisher information, (3, 3, n), with a factor on each ray's two parts."""
        links, rays, turning = self.links, self.links.rays, self.trust * angles
        across = turning * links.direction_weight / self.distance**2
        along = ranges * self.trust * rays.range_weight + angles * self._push / self.distance
        parts = outer(self.unit, self.unit * (along - across))
        if len(single := links.single_angles):
            slope = self._single_slope
            parts[..., single] += outer(slope, slope * turning[single] * rays.angle_weight[single])
        information = links.total(parts)
        information += IDENTITY * links.total(across)
        return information

    def covariance(self, bounds: Bounds) -> Floats:
        """Return the covariance of a fit here, from the information of the trusted rays."""
        rays, information = self.links.rays, self.information()
        # In the anchors' plane, ranges hold a target by their curvature alone.
        curvature = np.sqrt(self.links.total(rays.range_weight / self.distance**2))
        floor = 0.1 * np.minimum(curvature, 1e-3 * trace(information))
        return bounds.inverse(information + IDENTITY * floor)

    def is_loose(self, covariance: Floats) -> Bools:
        """Mark the targets that are less certain than their anchors are far, as runaways are."""
        return ~(trace(covariance) <= 1 + self.links.mean(self.distance**2))

    def redundancy(self, covariance: Floats) -> Floats:
        """Return the degrees of freedom, (2, rays), that a fit leaves to ranges and to angles.

        A fit with the given covariance has used up the rest of each residual: its leverage.
        """
        return (1 - self.trust * self._variances(covariance)).clip(0) * self.links.quantities

    def sideways(self) -> Floats:
        """Return by how much each measured direction, (3, rays), leaves the expected one."""
        links = self.links
        sideways = (links.rays.direction - self._cosine * self.unit) * (links.angle_count == 2)
        if len(single := links.single_angles):
            slope = self._single_slope
            sideways[:, single] = self._single_error * slope / np.sqrt(dot(slope, slope))
        return sideways

    def _variances(self, covariance: Floats) -> Floats:
        """Return what a position's covariance adds to a range and to an angle, over their own."""
        rays, spread = self.links.rays, self.links.spread(covariance)
        along = dot(self.unit, apply(spread, self.unit))
        across = (trace(spread) - along) / 2 / self.distance**2
        if len(single := self.links.single_angles):
            across[single] = dot(
                self._single_slope, apply(spread[..., single], self._single_slope)
            )
        return np.array([rays.range_weight * along, rays.angle_weight * across])

    def _keep_off_anchors(self) -> None:
        """Charge for nearness to an anchor that gives no range.

        On top of an anchor every direction fits, so rays that disagree would draw a target
        there, although little of the posterior's volume lies so near. Exact rays pay nothing.
        """
        links = self.links
        misfit = np.minimum(links.mean(self.angle_chi2), 1)
        strength = links.spread(misfit) * (links.rays.range_weight == 0)
        near = (_CROWDED * links.spread(links.mean(self.distance)) / self.distance) ** 4
        self._crowding = strength * np.log1p(near)
        self._push = 2 * strength * near / (1 + near) / self.distance

    def _compare_single_angles(self) -> None:
        """Find the error of each lone angle, and its slope with the target's position."""
        single = self.links.single_angles
        rays, unit = self.links.rays[single], self.unit[:, single]
        left = cross(rays.up, unit) + 1e-12
        cos_elevation = np.sqrt(dot(left, left))
        left /= cos_elevation
        ahead = cross(left, rays.up)
        azimuth = np.arctan2(dot(left, rays.direction), dot(ahead, rays.direction))
        elevation = np.arcsin(dot(rays.up, rays.direction).clip(-1, 1))
        elevation -= np.arctan2(dot(rays.up, unit), cos_elevation)
        is_azimuth = rays.measured & AZIMUTH > 0
        slope = np.where(is_azimuth, left / np.maximum(cos_elevation, _POLE), cross(unit, left))
        self._single_error = np.where(is_azimuth, azimuth, elevation)
        self._single_slope = slope / self.distance[single]
        self.angle_chi2[single] = rays.angle_weight * self._single_error**2
