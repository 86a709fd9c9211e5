import numpy as np
import pytest

from qdsmds_ros.core.mds import quaternion
from qdsmds_ros.core.mds.algorithms import algorithm_1
from qdsmds_ros.core.mds.kernels import EdgeMeasurements, quaternion_kernel, real_kernel
from qdsmds_ros.core.mds.low_rank import dominant_pair
from qdsmds_ros.core.mds.network import Network, edge_pairs
from qdsmds_ros.simulation.paper import measure_edges
from qdsmds_ros.simulation.scene import paper_anchors

ANCHORS = paper_anchors().position
NETWORK = Network(ANCHORS, 6, edge_pairs(5, 6))


def noisy(seed, epsilon=0.5):
    rng = np.random.default_rng(seed)
    return measure_edges(rng, ANCHORS, rng.uniform(0, [30, 30, 10], (6, 3)), 1.0, epsilon)


def first_of_qsvd(kernel):
    vectors, values, _ = quaternion.qsvd(kernel)
    return values[0], vectors[:, 0]


def test_edges_come_in_the_order_of_the_structure_matrix():
    pairs = [[0, 1], [0, 2], [1, 2], [0, 3], [0, 4], [1, 3], [1, 4], [2, 3], [2, 4]]
    assert edge_pairs(3, 2).tolist() == pairs


def test_kernels_from_distances_and_angles_equal_their_definitions():
    edges = np.vstack([np.random.default_rng(0).normal(size=(9, 3)), np.eye(3), np.zeros(3)])
    measured, nu = EdgeMeasurements.of(edges), quaternion.from_vectors(edges)
    np.testing.assert_allclose(quaternion_kernel(measured), quaternion.outer(nu, nu), atol=1e-12)
    kernel = real_kernel(measured.distances, measured.angles)
    np.testing.assert_allclose(kernel, edges @ edges.T, atol=1e-12)


@pytest.mark.parametrize('epsilon', [0.1, 0.9])
def test_the_dominant_pair_gives_what_a_full_qsvd_gives(epsilon):
    measured = noisy(1, epsilon)
    full = algorithm_1(NETWORK, measured, decompose=first_of_qsvd)
    np.testing.assert_allclose(algorithm_1(NETWORK, measured), full, rtol=0, atol=1e-8)


@pytest.mark.parametrize('seed', range(5))
def test_the_result_does_not_depend_on_the_free_quaternion_factor(seed):
    factor = np.random.default_rng(seed).normal(size=4)

    def turned(kernel):
        value, vector = dominant_pair(kernel)
        return value, quaternion.multiply(vector, factor / np.linalg.norm(factor))

    expected = algorithm_1(NETWORK, noisy(seed))
    np.testing.assert_allclose(algorithm_1(NETWORK, noisy(seed), decompose=turned), expected)
