import math

import numpy as np
import pytest
from scipy.optimize import least_squares

from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.evaluation import errors_against_truth, score
from qdsmds_ros.core.mds import quaternion, weighted
from qdsmds_ros.core.mds.kernels import quaternion_kernel
from qdsmds_ros.core.mds.link_kernel import Entries, link_kernel
from qdsmds_ros.core.mds.normal import edge_equations
from qdsmds_ros.core.pipeline import estimator
from qdsmds_ros.core.tracking import starting
from qdsmds_ros.simulation.bound import bound_rmse
from qdsmds_ros.simulation.noise import std_from_epsilon
from qdsmds_ros.simulation.paper import measure_edges
from qdsmds_ros.simulation.scene import Scene, SceneOptions, paper_anchors

from scenes import locate, only, random_anchors, sightings

ROOM = paper_anchors()
ALONE = {'refine': False, 'tracking': False}
METHODS = ['qdsmds', 'smds']
FAR = np.array([4.5e5, 5.4e6, 300.0])  # as UTM coordinates are
LAYOUTS = {
    'one anchor': {'count': 1},
    'two anchors': {'count': 2},
    'coplanar': {'count': 4, 'coplanar': True},
    'general': {'count': 6},
    'far from the origin': {'count': 5, 'origin': FAR},
}
MIXES = {  # anchors take these in turn
    'all three': ['range azimuth elevation'],
    'ranges': ['range'],
    'angles': ['azimuth elevation'],
    'range and azimuth': ['range azimuth'],
    'each its own': ['range', 'azimuth elevation', 'range elevation', 'azimuth', 'elevation'],
}


def mixed(anchors, links, mix):
    kinds = MIXES[mix] * len(anchors)
    pairs = zip(anchors.id, kinds, strict=False)
    return Measurements.concatenate(
        [only(links[links.anchor == name], *kind.split()) for name, kind in pairs]
    )


def links_of(anchors, seen, noise):
    """Return the links of one tag."""
    anchor = np.array([list(anchors.id).index(name) for name in seen.anchor])
    values = seen.range, seen.azimuth, seen.elevation, *np.outer(noise, np.ones(len(seen)))
    return Links.from_samples(Samples.direct(seen.time, anchor, 0 * anchor, *values), anchors)[0]


def dense_misfit(position, kernel, links):
    """Return sqrt(W) (K - nu nu^H), from the whole matrix of one tag's edges."""
    count, columns = len(links.rays), kernel.known.shape[1]
    known = kernel.known.reshape(3, -1).T
    edges = np.vstack([links.rays.origin.T - position, kernel.centre.T - position, known])
    nu = quaternion.from_vectors(edges)
    values, weights = np.zeros((2, len(nu), len(nu), 4))
    cells = {(count, count): (kernel.between_links, 0, 0)}
    for column, row in np.ndindex(columns, count):
        cells[row, count + 1 + column * count + row] = kernel.with_known, column, row
    for cell, (entries, *at) in cells.items():
        values[cell] = entries.values[:, at[0], at[1]]
        weights[cell] = entries.real_weight[tuple(at)], *[entries.imaginary_weight[tuple(at)]] * 3
    return (np.sqrt(weights) * (values - quaternion.outer(nu, nu)))[weights > 0]


@pytest.mark.parametrize('method', METHODS)
@pytest.mark.parametrize('mix', MIXES)
def test_it_solves_the_dense_form_of_the_weighted_problem(mix, method):
    for seed in range(5):
        rng, noise = np.random.default_rng(seed), (0.05, 0.03)
        anchors, truth = random_anchors(rng, 7), rng.uniform(3, [17, 17, 5])
        seen = mixed(anchors, sightings(anchors, truth, rng=rng, noise=noise), mix)
        links = links_of(anchors, seen, noise).reaching(truth[:, None])
        kernel = link_kernel(links, real=method == 'smds')
        dense = least_squares(dense_misfit, truth, args=(kernel, links), xtol=1e-14, ftol=1e-14).x
        found = weighted.weighted_algorithm_1(links, Bounds(Settings()), method).best[:, 0]
        assert np.linalg.norm(found - dense) < 0.01 * np.linalg.norm(dense - truth)


def test_the_kernel_of_exact_links_is_that_of_their_edges_and_noise_raises_its_rank():
    rng, truth = np.random.default_rng(0), np.array([9.0, 14.0, 3.0])
    exact, noisy = (
        links_of(ROOM, sightings(ROOM, truth, rng=r), (0.1, 0.05)) for r in (None, rng)
    )
    assert abs(dense_misfit(truth, link_kernel(exact), exact)).max() < 1e-9
    # The ranges' reading of the real part differs from that of the measured edge.
    kernel, edge = link_kernel(noisy), -noisy.rays.range * noisy.rays.direction
    by_angles = (edge * kernel.known[:, 0]).sum(0)
    assert abs(kernel.with_known.values[0, 0] - by_angles).mean() > 1


@pytest.mark.parametrize('seed', range(5))
def test_at_equal_weights_the_iteration_finds_the_dominant_pair_of_the_qsvd(seed):
    rng = np.random.default_rng(seed)
    targets = rng.uniform(0, [30, 30, 10], (2, 3))
    kernel = quaternion_kernel(measure_edges(rng, ROOM.position, targets, 1.0, 0.5))
    ones = np.ones(kernel.shape[:2])
    entries, nu = Entries(kernel.transpose(2, 1, 0), ones, ones), rng.normal(size=(len(ones), 4))
    for _ in range(100):
        matrix, vector = edge_equations(entries, nu.T[..., None] * ones)
        nu = (nu + np.linalg.solve(matrix.transpose(2, 0, 1), vector.T[..., None])[..., 0]) / 2
    vectors, values, _ = quaternion.qsvd(kernel)
    expected = values[0] * quaternion.outer(vectors[:, 0], vectors[:, 0])
    np.testing.assert_allclose(quaternion.outer(nu, nu), expected, rtol=0, atol=1e-8)
    assert abs(expected - kernel).max() > 1  # truncation did remove something


@pytest.mark.parametrize('layout', LAYOUTS)
@pytest.mark.parametrize('method', METHODS)
@pytest.mark.parametrize('settings', [ALONE, {'tracking': False}, {}], ids=str)
def test_exact_links_give_exact_positions_with_a_covariance(layout, method, settings):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        anchors = random_anchors(rng, **LAYOUTS[layout])
        truth = rng.uniform(0, [20, 20, 5], (7, 3)) + LAYOUTS[layout].get('origin', 0)
        seen = rng.random((len(anchors), len(truth))) < 0.6
        seen[rng.integers(len(anchors), size=len(truth)), np.arange(len(truth))] = True
        found = locate(anchors, sightings(anchors, truth, seen=seen), method=method, **settings)
        np.testing.assert_allclose(found.position, truth, rtol=0, atol=1e-8)
        assert (np.linalg.eigvalsh(found.covariance) > 0).all()
        assert (found.covariance == found.covariance.swapaxes(1, 2)).all()


@pytest.mark.parametrize('mix', MIXES)
@pytest.mark.parametrize('method', METHODS)
@pytest.mark.parametrize('site', ['anywhere', 'ceiling', 'height', 'bounds', 'far'])
def test_alone_it_is_exact_on_any_mix_of_links(mix, method, site):
    rng, origin = np.random.default_rng(1), FAR * (site == 'far')
    anchors = random_anchors(rng, 7, coplanar=site in ('ceiling', 'bounds'), origin=origin)
    truth, settings = rng.uniform(0, [20, 20, 5], (40, 3)) + origin, {}
    if site == 'height':
        truth[:, 2] = settings['height'] = 1.5
    if site == 'bounds':  # on the side that would not be assumed
        truth[:, 2] += 7
        settings['bounds'] = (0, 0, 6, 20, 20, 12)
    links = mixed(anchors, sightings(anchors, truth), mix)
    found = locate(anchors, links, method=method, angle_std=0.02, **ALONE, **settings)
    np.testing.assert_allclose(found.position, truth, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ('anchors', 'epsilon', 'range_std'),
    [(5, 10, 0.1), (5, 30, 0.1), (5, 10, 1), (5, 30, 1), (5, 50, 1), (4, 10, 0.1), (4, 30, 1)],
)
def test_alone_it_is_near_the_bound_with_a_true_covariance(anchors, epsilon, range_std):
    options = SceneOptions(1000, moving=0, range_std=range_std, epsilon_deg=epsilon)
    scene, epsilon = Scene(options, ROOM[:anchors]), math.radians(epsilon)
    noise = {'range_std': range_std, 'angle_std': std_from_epsilon(epsilon)}
    found, truth = locate(scene.anchors, scene.measure(0), **noise, **ALONE), scene.truth(0.0)
    ours = score(errors_against_truth(found, truth))
    assert ours.rmse <= 1.25 * bound_rmse(scene.anchors, truth.position, range_std, epsilon)
    assert ours.count >= 990
    assert 0.9 <= ours.inside <= 0.99


def test_the_method_chooses_the_kernel():
    links = sightings(ROOM, [[9, 14, 3]], rng=np.random.default_rng(0))
    quaternions, reals = (locate(ROOM, links, method=method, **ALONE) for method in METHODS)
    assert 1e-4 < np.linalg.norm(quaternions.position - reals.position) < 0.3


@pytest.mark.parametrize('method', METHODS)
def test_every_tag_goes_through_it_on_every_tick(method, monkeypatch):
    calls = []

    def counted(links, bounds, method, **options):
        calls.append((len(links), method))
        return weighted.qdsmds(links, bounds, method, **options)

    monkeypatch.setattr(estimator, 'qdsmds', counted)
    monkeypatch.setattr(starting, 'qdsmds', counted)
    scene = Scene(SceneOptions(tags=4))
    locate(ROOM, *map(scene.measure, range(20)), method=method)
    assert calls == [(4, method)] * 20


def test_its_solution_is_tracked_without_refinement_even_from_ranges_in_turn():
    scene = Scene(SceneOptions(tags=20, take_turns=True))
    rounds = [only(scene.measure(index), 'range') for index in range(40)]
    medians = [
        np.median(scene.errors(locate(ROOM, *rounds, refine=False, tracking=tracking)))
        for tracking in (True, False)
    ]
    assert medians[0] < 0.8 * medians[1] < 0.2
