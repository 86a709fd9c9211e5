"""QD-SMDS (Algorithm 1 of arXiv:2504.17890), and the real-domain SMDS that it extends."""

from collections.abc import Callable

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.mds import quaternion
from qdsmds_ros.core.mds.kernels import EdgeMeasurements, quaternion_kernel, real_kernel
from qdsmds_ros.core.mds.low_rank import complete, dominant_edges, dominant_pair
from qdsmds_ros.core.mds.network import Network

_FLAT = 1e-6  # thickness over width, of anchors that lie in a plane
_THIN = 0.1  # and of anchors whose mirror image the noise may hide
_DECISIVE = 20.0  # the chi-square by which that image must then lose


def algorithm_1(
    network: Network,
    measured: EdgeMeasurements,
    *,
    decompose: Callable[[Floats], tuple[float, Floats]] = dominant_pair,
) -> Floats:
    """Return the targets' coordinates, (N_T, 3), by QD-SMDS."""
    known = network.known_edges
    if not known.any():
        raise GeometryError('QD-SMDS needs two anchors at different places, to orient its edges')

    # Step 5: the kernel, eq. (11).
    kernel, tied = complete(quaternion_kernel(measured), known)
    network = network.keeping(tied)

    # Steps 6 and 7: its dominant pair gives the quaternion edges, eq. (12).
    value, vector = decompose(kernel)
    nu = np.sqrt(value) * vector

    # Not in the paper: nu q has the same kernel for any unit q, which mixes k into the rest.
    nu = quaternion.multiply(nu, free_factor(nu[: len(known)], quaternion.from_vectors(known)))

    # Step 8: the real, i and j parts are the edge vectors, eq. (13).
    edges = nu[:, :3]

    # Steps 9 and 10: coordinates, eq. (14), and Procrustes.
    return _targets(network, edges)


def real_smds(network: Network, distances: Floats, angles: Floats) -> Floats:
    """Return the targets' coordinates, (N_T, 3), by real-domain SMDS."""
    known = network.known_edges
    if thickness(known) < _FLAT:
        raise GeometryError(
            'SMDS needs four anchors that are not in one plane; with these, the mirror image '
            'of the targets has the same distances and angles'
        )
    kernel, tied = complete(real_kernel(distances, angles), known)
    edges = dominant_edges(kernel)
    edges = edges @ free_rotation(edges[: len(known)], known)
    return _targets(network.keeping(tied), edges)


def free_factor(found: Floats, known: Floats) -> Floats:
    """Return the unit quaternion q that brings the quaternions `found` q nearest `known`."""
    overlap = quaternion.multiply(quaternion.conjugate(found), known).sum(0)
    return overlap / np.linalg.norm(overlap)


def free_rotation(found: Floats, known: Floats) -> Floats:
    """Return the orthogonal Q, perhaps a reflection, that brings `found` Q nearest `known`."""
    left, overlaps, right = np.linalg.svd(found.T @ known)
    variance = np.mean((found @ left @ right - known) ** 2)
    if thickness(known) < _THIN and 4 * overlaps[2] < _DECISIVE * variance:
        raise GeometryError(
            'the anchors are so nearly in one plane that the noise hides which side the targets '
            'are on; move an anchor out of that plane'
        )
    return left @ right


def thickness(vectors: Floats) -> float:
    """Return the least spread of vectors (n, 3) over their greatest: zero if they are flat."""
    if len(vectors) < 3 or not vectors.any():
        return 0.0
    spreads = np.linalg.svd(vectors, compute_uv=False)
    return float(spreads[2] / spreads[0])


def _targets(network: Network, edges: Floats) -> Floats:
    return network.procrustes(network.coordinates(edges))[len(network.anchors) :]
