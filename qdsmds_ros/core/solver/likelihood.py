"""How well positions explain links: residuals, the robust cost, and its derivatives.

Costs are twice a negative log likelihood, so a difference reads as a chi-square.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.linalg import IDENTITY, cross, dot, outer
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

    def __init__(self, links: Links, position: Floats) -> None:
        """Compare each ray with the line from its anchor to its target."""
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
        self._excess = (self.range_chi2 + self.angle_chi2) / self._half_trust
        self.trust = 1 / (1 + self._excess**2)
        self._crowding: Floats | float = 0.0
        self._push: Floats | float = 0.0
        if links.lacks_ranges:
            self._keep_off_anchors()

    def cost(self) -> Floats:
        """Return each target's robust cost."""
        return self.links.total(self._half_trust * np.arctan(self._excess) + self._crowding)

    def rejected(self) -> Floats:
        """Return the share of each target's rays that count as outliers."""
        return self.links.mean(self.trust < 0.5)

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

    def information(self, factor: Floats | float = 1.0) -> Floats:
        """Return the Fisher information, (3, 3, n), with each ray's part times `factor`."""
        links, rays, weight = self.links, self.links.rays, self.trust * factor
        across = weight * links.direction_weight / self.distance**2
        along = weight * rays.range_weight + factor * self._push / self.distance
        parts = outer(self.unit, self.unit * (along - across))
        if len(single := links.single_angles):
            slope = self._single_slope
            parts[..., single] += outer(slope, slope * weight[single] * rays.angle_weight[single])
        information = links.total(parts)
        information += IDENTITY * links.total(across)
        return information

    def sideways(self) -> Floats:
        """Return by how much each measured direction, (3, rays), leaves the expected one."""
        links = self.links
        sideways = (links.rays.direction - self._cosine * self.unit) * (links.angle_count == 2)
        if len(single := links.single_angles):
            slope = self._single_slope
            sideways[:, single] = self._single_error * slope / np.sqrt(dot(slope, slope))
        return sideways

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
