"""The paper's three systems, each taking just the measurements that the paper gives it.

All take `anchors` of shape (N_A, 3) and measurements of the M edges that `edge_pairs` lists,
in metres and radians, and return the targets' coordinates, (N_T, 3). NaN means not measured:
gaps in the kernel are completed, and what concerns anchors alone is taken from their places.
"""

from dataclasses import replace

from numpy.typing import ArrayLike

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.mds.algorithms import algorithm_1, real_smds
from qdsmds_ros.core.mds.checks import checked
from qdsmds_ros.core.mds.kernels import EdgeMeasurements


def smds(anchors: ArrayLike, distances: ArrayLike, angles: ArrayLike) -> Floats:
    """Locate targets by real-domain SMDS, from `distances` (M,) and `angles` (M, M).

    `angles[m, p]` is the angle between edges m and p. This needs four anchors that are not in
    one plane, and raises `GeometryError` otherwise.
    """
    network, measured = checked(anchors, distances, angles)
    return real_smds(network, measured.distances, measured.angles)


def qdsmds_scenario_1(anchors: ArrayLike, distances: ArrayLike, angles: ArrayLike) -> Floats:
    """Locate targets by QD-SMDS from the inputs of `smds`, whose result supplies the rest."""
    network, measured = checked(anchors, distances, angles)
    first = real_smds(network, measured.distances, measured.angles)
    guess = EdgeMeasurements.of(network.edges(first))
    return algorithm_1(
        network, replace(guess, distances=measured.distances, angles=measured.angles)
    )


def qdsmds_scenario_2(
    anchors: ArrayLike,
    distances: ArrayLike,
    angles: ArrayLike,
    plane_distances: ArrayLike,
    plane_angles: ArrayLike,
) -> Floats:
    """Locate targets by QD-SMDS, with every input of Algorithm 1 measured.

    `plane_distances` (3, M) are the lengths of the edges projected on the xy, xz and yz planes.
    `plane_angles[k, m, p]` (3, M, M) turns from the projection of edge m to that of edge p,
    positive from the plane's first axis towards its second. Two anchors are enough.
    """
    return algorithm_1(*checked(anchors, distances, angles, plane_distances, plane_angles))
