"""What the paper measures about edges, and the two Gram edge kernels that are built from it."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.mds.quaternion import conjugate

PLANES = np.array([[0, 1], [0, 2], [1, 2]])  # xy, xz and yz


@dataclass(frozen=True, eq=False)
class EdgeMeasurements:
    """The inputs of Algorithm 1 for M edges, in metres and radians. NaN means not measured."""

    distances: Floats  # (M,)
    angles: Floats  # (M, M), between two edges
    plane_distances: Floats  # (3, M), of an edge projected on the xy, xz and yz planes
    plane_angles: Floats  # (3, M, M), from the projection of edge m to that of edge p

    @classmethod
    def of(cls, edges: Floats) -> 'EdgeMeasurements':
        """Return the exact measurements of edge vectors (M, 3)."""
        first, second = edges.T[PLANES.T]
        sines = np.linalg.norm(np.cross(edges[:, None], edges[None]), axis=-1)
        return cls(
            np.linalg.norm(edges, axis=1),
            np.arctan2(sines, edges @ edges.T),
            np.hypot(first, second),
            differences(np.arctan2(second, first)),
        )


def differences(azimuths: Floats) -> Floats:
    """Return the plane angles, (3, M, M), of edges with the given azimuths in the planes."""
    return azimuths[:, None, :] - azimuths[:, :, None]


def real_kernel(distances: Floats, angles: Floats) -> Floats:
    """Return the kernel of SMDS, (M, M), whose entries are the inner products of eq. (8)."""
    cosines = np.cos(angles)
    np.fill_diagonal(cosines, 1)
    kernel = np.outer(distances, distances) * cosines
    return _agreed(kernel, kernel.T)


def quaternion_kernel(measured: EdgeMeasurements) -> Floats:
    """Return the kernel of eq. (11), (M, M, 4), whose entries are the products of eq. (10)."""
    lengths = measured.plane_distances
    areas = lengths[:, :, None] * lengths[:, None] * np.sin(measured.plane_angles)  # eq. (9)
    kernel = np.stack([real_kernel(measured.distances, measured.angles), *-areas], -1)
    kernel[np.eye(len(kernel), dtype=bool), 1:] = 0
    return _agreed(kernel, conjugate(kernel).swapaxes(0, 1))


def _agreed(one: Floats, other: Floats) -> Floats:
    """Average two readings of each entry, or take the one that there is."""
    return (np.fmin(one, other) + np.fmax(one, other)) / 2
