import numpy as np
import pytest

from qdsmds_ros.core.mds.reference import locate_dense

from scenes import by_number, locate, random_anchors, sightings

PLAIN = {'refine': False, 'tracking': False}
FAR = np.array([4.5e5, 5.4e6, 300.0])  # as UTM coordinates are
LAYOUTS = {
    'one anchor': {'count': 1},
    'two anchors': {'count': 2},
    'coplanar': {'count': 4, 'coplanar': True},
    'general': {'count': 6},
    'far from the origin': {'count': 5, 'origin': FAR},
}


def scene(seed, layout):
    """Return anchors, true positions, and links such that each tag has its own anchors."""
    rng = np.random.default_rng(seed)
    anchors = random_anchors(rng, **LAYOUTS[layout])
    truth = rng.uniform(0, [20, 20, 5], (7, 3)) + LAYOUTS[layout].get('origin', 0)
    seen = rng.random((len(anchors), len(truth))) < 0.6
    seen[rng.integers(len(anchors), size=len(truth)), np.arange(len(truth))] = True
    return rng, anchors, truth, seen


@pytest.mark.parametrize('layout', LAYOUTS)
@pytest.mark.parametrize('method', ['qdsmds', 'smds'])
def test_the_pipeline_matches_the_dense_algorithm_on_noisy_links(layout, method):
    for seed in range(8):
        rng, anchors, truth, seen = scene(seed, layout)
        links = sightings(anchors, truth, seen=seen, rng=rng, noise=(0.5, 0.3))
        dense = by_number(locate_dense(anchors, links, method))
        found = locate(anchors, links, method=method, **PLAIN)
        np.testing.assert_allclose(found.position, dense.position, rtol=0, atol=1e-8)
        assert np.linalg.norm(found.position - truth, axis=1).mean() > 0.3  # the noise is real


@pytest.mark.parametrize('layout', LAYOUTS)
@pytest.mark.parametrize('settings', [PLAIN, {'tracking': False}, {}], ids=str)
def test_exact_links_give_exact_positions_with_a_covariance(layout, settings):
    for seed in range(4):
        _, anchors, truth, seen = scene(seed, layout)
        found = locate(anchors, sightings(anchors, truth, seen=seen), **settings)
        np.testing.assert_allclose(found.position, truth, rtol=0, atol=1e-8)
        assert (np.linalg.eigvalsh(found.covariance) > 0).all()
        assert (found.covariance == found.covariance.swapaxes(1, 2)).all()


@pytest.mark.parametrize('layout', LAYOUTS)
@pytest.mark.parametrize('method', ['qdsmds', 'smds'])
def test_the_papers_form_with_procrustes_is_exact_too(layout, method):
    _, anchors, truth, seen = scene(0, layout)
    found = locate_dense(
        anchors, sightings(anchors, truth, seen=seen), method, fixed_anchors=False
    )
    np.testing.assert_allclose(by_number(found).position, truth, rtol=0, atol=1e-7)


def test_the_plain_covariance_holds_the_plain_errors():
    rng = np.random.default_rng(1)
    anchors, truth = random_anchors(rng, 5), rng.uniform(0, [20, 20, 5], (2000, 3))
    links = sightings(anchors, truth, rng=rng, noise=(0.1, 0.05))
    found = locate(anchors, links, range_std=0.1, angle_std=0.05, **PLAIN)
    error = found.position - truth
    chi2 = np.einsum('ni,nij,nj->n', error, np.linalg.inv(found.covariance), error)
    assert 0.93 < np.mean(chi2 < 7.815) < 0.99
