"""The measurements of the simulations in arXiv:2504.17890.

The paper does not say how angle noise enters the kernel. Here each angle between two edges has
its own error. So have each edge's azimuths in the three planes, and its angles to the three
axes, which give its projected lengths. What concerns anchors alone is exact.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.mds.kernels import PLANES, EdgeMeasurements, differences
from qdsmds_ros.core.mds.network import Network, edge_pairs
from qdsmds_ros.simulation.noise import gamma_ranges, tikhonov_errors


def measure_edges(
    rng: np.random.Generator, anchors: Floats, targets: Floats, range_std: float, epsilon: float
) -> EdgeMeasurements:
    """Draw every input of Algorithm 1. `epsilon` bounds 90 % of the angle errors, in radians."""
    network = Network(anchors, len(targets), edge_pairs(len(anchors), len(targets)))
    edges = network.edges(targets)
    exact, count = EdgeMeasurements.of(edges), len(edges)
    noisy = np.arange(count) >= len(network.known_edges)

    distances = np.where(noisy, gamma_ranges(rng, exact.distances, range_std), exact.distances)
    errors = np.triu(tikhonov_errors(rng, epsilon, (count, count)), 1) * noisy
    azimuth_errors, axis_errors = tikhonov_errors(rng, epsilon, (2, 3, count)) * noisy
    first, second = edges.T[PLANES.T]
    to_normals = np.arctan2(exact.plane_distances, edges.T[::-1])  # of xy, xz and yz: z, y and x
    return EdgeMeasurements(
        distances,
        exact.angles + errors + errors.T,
        distances * abs(np.sin(to_normals + axis_errors)),
        differences(np.arctan2(second, first) + azimuth_errors),
    )


def xi(estimate: Floats, truth: Floats) -> float:
    """Return the error of eq. (18): the RMSE divided by the root of the number of targets."""
    return float(np.linalg.norm(estimate - truth) / len(truth))
