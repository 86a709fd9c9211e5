"""The network's maths, against dense algebra and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import least_squares
from scipy.spatial.distance import pdist

from benchmarks.random_networks import Network, Recipe, followed
from qdsmds_ros.core.mds.classical import landmark_mds
from qdsmds_ros.core.network.adjustment import Fit
from qdsmds_ros.core.network.cholesky import Cholesky, Pattern
from qdsmds_ros.core.network.folds import DECISIVE, Ties, has_one_pose
from qdsmds_ros.core.network.noise import Mixture
from qdsmds_ros.core.network.vectors import super_mds


def last_fit(network):
    pipeline = followed(network, 1)[0]
    fit, ids = pipeline._between.peers._fit, pipeline._between.peers.members.places.id
    truth = fit.position.copy()
    tags = ~fit.graph.nodes.fixed
    rows = [network.ids.tolist().index(tag) for tag in ids[fit.graph.nodes.slot[tags]]]
    truth[:, tags] = network.positions(0.0)[rows].T
    return fit, truth


@pytest.mark.parametrize('count', [3, 150])
def test_solutions_and_marginals_are_those_of_the_dense_inverse(count):
    rng, size = np.random.default_rng(0), 3
    one = rng.integers(0, count, 4 * count)
    ends = np.array([one, (one + rng.integers(1, min(count, 9), len(one))) % count])
    ends, solved = rng.permutation(count)[ends], np.arange(count) % 7 != 1
    between = rng.normal(size=(size, size, len(one)))
    roots = rng.normal(size=(count, size, size))
    diagonal = (roots @ roots.swapaxes(1, 2) + 40 * np.eye(size)).T
    dense = np.zeros((count, size, count, size))
    dense[np.arange(count), :, np.arange(count)] = diagonal.T
    for edge, (a, b) in enumerate(ends.T):
        dense[a, :, b] += between[..., edge]
        dense[b, :, a] += between[..., edge].T
    kept = solved.repeat(size)
    inverse = np.zeros((count * size,) * 2)
    inverse[np.ix_(kept, kept)] = np.linalg.inv(dense.reshape(inverse.shape)[np.ix_(kept, kept)])
    inverse, vectors = inverse.reshape(dense.shape), rng.normal(size=(2, size, count))

    factor = Cholesky(Pattern(solved, ends, size), diagonal, between)
    assert_allclose(factor.solve(vectors), np.einsum('nimj,kjm->kin', inverse, vectors), atol=1e-9)
    assert_allclose(factor.marginals(), np.einsum('ninj->ijn', inverse), atol=1e-9)


@pytest.mark.parametrize('ranges', [True, False])
def test_the_loss_is_that_of_a_density(ranges):
    def density(residual):
        return np.exp(-Mixture(np.array(residual), np.array(0.04), 0.3, ranges=ranges).cost / 2)

    assert quad(density, -np.inf, 0)[0] + quad(density, 0, np.inf)[0] == pytest.approx(1)


def test_the_score_is_the_gradient_of_the_cost_by_places_and_yaws():
    network = Network(Recipe(12, 'volume', 10, 6, arrays=0.5, angle_std=0.01, reflected=0.1))
    fit, truth = last_fit(network)
    fit = Fit(fit.graph, truth, fit.yaw, fit.noise)
    assert fit.graph.turning.any()
    score = fit.score()
    numeric = np.zeros(score.shape)
    for index in np.ndindex(score.shape):
        step = np.zeros(score.shape)
        step[index] = 1e-6
        numeric[index] = (fit.moved(-step).cost() - fit.moved(step).cost()).sum() / 4e-6
    assert_allclose(score, numeric, atol=0.01 * abs(numeric).max())


def test_the_covariance_of_a_snapshot_is_the_cramer_rao_bound():
    network = Network(Recipe(60, neighbours=14, anchors=8))
    fit, _ = last_fit(network)
    variance = np.trace(fit.normal_equations().marginals())[~fit.graph.nodes.fixed]
    assert_allclose(np.sort(variance), np.sort(network.bound()) * fit.noise.scale[0, 0], rtol=0.2)


@pytest.mark.parametrize(('bend', 'unique'), [(0.0, False), (0.2, False), (0.6, True), (3, True)])
def test_a_node_is_trilaterated_if_least_squares_rules_out_its_mirror_image(bend, unique):
    posts, node, std = np.array([[-5, 0], [0, bend], [5, 0]]), np.array([1.0, 6.0]), 0.1
    lengths = np.linalg.norm(posts - node, axis=1)
    image = least_squares(lambda at: np.linalg.norm(posts - at, axis=1) - lengths, [1, -6])
    assert (2 * image.cost / std**2 > DECISIVE) == unique
    ends, rigid = np.array([[3, 3, 3], [0, 1, 2]]), np.arange(4) < 3
    ties = Ties.both_ways(ends, (posts - node).T, 1 / (std * lengths) ** 2, np.ones(3))
    assert ties.trilaterated(~rigid, rigid, np.zeros(4, bool))[3] == unique


def test_a_body_has_one_pose_unless_its_posts_lie_on_a_line():
    body = np.array([[0, 4], [3, 7], [6, 4], [8, 8], [2, 9.0]]).T
    posts = np.array([[-4, 0], [0, 0], [5, 0], [12, 0], [-2, 0.0]]).T
    assert not has_one_pose(body, posts, np.full(5, 0.01))
    posts[1, 3:] = 10, 14
    assert has_one_pose(body, posts, np.full(5, 0.01))


def test_landmarks_recover_points_from_all_their_distances():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 20, (90, 3))
    found = landmark_mds(np.array(np.triu_indices(90, 1)), pdist(points), 90, 3, rng)
    points, found = points - points.mean(0), found - found.mean(0)
    assert_allclose(found @ orthogonal_procrustes(found, points)[0], points, atol=1e-6)


def test_super_mds_recovers_a_network_from_exact_vectors_with_unknown_yaws():
    recipe = Recipe(20, 'volume', 10, range_std=1e-9, angle_std=1e-9, arrays=1.0)
    fit, truth = last_fit(Network(recipe))
    assert_allclose(super_mds(fit.graph, truth * fit.graph.nodes.fixed), truth, atol=0.01)
