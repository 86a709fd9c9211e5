"""QD-SMDS for what anchors report, without forming the kernel (arXiv:2504.17890).

A link with range, azimuth and elevation is a whole edge vector, so the kernel of eq. (11) is
nu nu^H for the measured edges nu. It has rank one exactly, its dominant pair of eq. (12) is
(|nu|^2, nu / |nu|), and steps 5 to 8 of Algorithm 1 give the measured edges back. What is left
is the coordinate recovery of eq. (14). With the anchors held fixed, that falls apart into one
small problem for each target. `mds/reference.py` takes the long way to the same answer.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import (
    IDENTITY,
    apply,
    cross,
    dot,
    inverse,
    longest_axis,
    outer,
    trace,
)
from qdsmds_ros.core.base.links import AZIMUTH, ELEVATION, Links


def embedded(links: Links, method: str) -> Links:
    """Return the links with the edges that the kernel of `method` gives back.

    For QD-SMDS those are the measured ones, as above. The real kernel V V' of SMDS has the
    dominant part U S^2 U' for the thin SVD V = U S W', which leaves U S to be turned onto the
    known edges. Those are the world's axes here, since anchors know their orientation.
    """
    if method == 'qdsmds':
        return links
    rays = links.rays
    measured = np.hstack([np.eye(3), rays.range * rays.direction])
    vectors, values, _ = np.linalg.svd(measured.T, full_matrices=False)
    edges = vectors * values
    left, _, right = np.linalg.svd(edges[:3].T)
    return links.changed(direction=(edges[3:] @ left @ right).T / rays.range)


def recover(links: Links, weight: Floats | None = None) -> Floats:
    """Return the paper's estimate, (3, n): the mean of the ends of each target's edges."""
    rays = links.rays
    return links.mean(rays.origin + rays.range * rays.direction, weight)


def recovery_covariance(links: Links, weight: Floats) -> Floats:
    """Return the mean squared error of `recover`, (3, 3, n)."""
    rays = links.rays
    share = weight / links.spread(links.total(weight))
    across = rays.range**2 / rays.angle_weight
    along = 1 / rays.range_weight + 2 * across / rays.angle_weight
    parts = outer(rays.direction, rays.direction * (along - across)) + IDENTITY * across
    parts += IDENTITY * (1e-9 * trace(parts))  # definite after rounding
    return links.total(parts * share**2)


class WeightedRecovery:
    """The coordinate recovery with each edge weighted: firm along its ray, loose across it.

    A ray that lacks a quantity gives the equations that it still can. Differences of squared
    ranges are linear in the position too, and join in, so that ranges alone give an answer.
    """

    def __init__(self, links: Links, bounds: Bounds) -> None:
        """Solve the weighted equations, about the centre of each target's anchors."""
        rays = links.rays
        sphere_weight = rays.range_weight / rays.range**2
        self._centre = links.mean(rays.origin, sphere_weight + 1e-12)
        origin = rays.origin - links.spread(self._centre)
        power = rays.range**2 - dot(origin, origin)  # = |x|^2 - 2 origin . x
        self._radius2 = np.where(
            links.total(sphere_weight) > 0, links.mean(power, sphere_weight), np.nan
        )

        matrix, vector = _edge_equations(links, origin)
        matrix += outer(origin, origin * sphere_weight)
        vector += origin * sphere_weight * (links.spread(np.nan_to_num(self._radius2)) - power) / 2
        matrix, vector = links.total(matrix), links.total(vector)
        if bounds.limited:
            firm = bounds.known * (1e3 * trace(matrix) + 1)
            matrix += IDENTITY * firm
            vector += firm * (bounds.clip(self._centre) - self._centre)
        self._covariance = inverse(matrix)
        self._local = apply(self._covariance, vector)
        self.position = self._centre + self._local

    def mirror_images(self) -> tuple[Floats, Floats]:
        """Return the two points at which the equations' weakest axis meets the ranges.

        That axis is the normal of the anchors' plane if they have one. Without ranges, both
        points are `position`.
        """
        axis = longest_axis(self._covariance)
        along = dot(axis, self._local)
        height2 = self._radius2 - dot(self._local, self._local) + along**2
        # In the plane itself the ranges have no slope to follow, so start a little off it.
        height = np.copysign(np.sqrt(np.maximum(height2, 1e-4 * abs(self._radius2))), along)
        near, far = (np.nan_to_num(end - along) for end in (height, -height))
        return self.position + near * axis, self.position + far * axis


def _edge_equations(links: Links, origin: Floats) -> tuple[Floats, Floats]:
    """Return each ray's part of the normal equations for x = origin + edge."""
    rays = links.rays
    across = links.direction_weight / rays.range**2
    # An angle error also leaves the end of an edge short, by range * error^2 / 2.
    shortfall = 2 * (rays.range / (links.direction_weight + 1e-30)) ** 2
    along = rays.range_weight / (1 + rays.range_weight * shortfall)
    matrix = outer(rays.direction, rays.direction * (along - across)) + IDENTITY * across
    vector = along * rays.range * rays.direction
    if len(single := links.single_angles):
        lone = rays[single]
        # A lone azimuth holds the target in a plane, and a lone elevation at a height.
        is_azimuth = lone.measured & (AZIMUTH | ELEVATION) == AZIMUTH
        normal = np.where(is_azimuth, cross(lone.up, lone.direction), lone.up)
        weighted = normal * lone.angle_weight / lone.range**2
        matrix[..., single] += outer(normal, weighted)
        vector[:, single] += weighted * lone.range * dot(normal, lone.direction)
    return matrix, vector + apply(matrix, origin)
