"""The learning of noise and the consider covariance, on residuals with no filter around them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import refine
from qdsmds_ros.core.tracking.consider import consider_covariance
from qdsmds_ros.core.tracking.noise import LinkNoise, TagNoise

from scenes import links_to

FREE, TAGS = Bounds(Settings()), np.random.default_rng(0).uniform(3, 7, (40, 3))
CUBE = Anchors.create(range(8), 10 * np.indices((2, 2, 2)).reshape(3, -1).T)
EXACT, RAYS = links_to(CUBE, TAGS), 8 * len(TAGS)


def learnt(deviations, biases=0.0, lag=None):
    """Learn from 120 rounds of ranges that are configured as good to 0.1 m."""
    rng, shared, own = np.random.default_rng(1), TagNoise.blank(len(TAGS)), LinkNoise.blank(RAYS)
    for tick in range(120):
        errors = biases + rng.normal(0, deviations, (len(TAGS), 8)).ravel()
        links = EXACT.corrected(-errors, EXACT.broadcast(shared.scale) * own.ratio)
        position = refine(links, TAGS.T, FREE, steps=2).position if lag is None else TAGS.T + lag
        fit, new = Likelihood(links, position), np.ones(RAYS, bool)
        covariance = fit.covariance(FREE) * (lag is None)
        own.observe(fit, covariance, new, links, np.zeros((3, RAYS), bool))
        if tick % 4 == 3:
            shared.learn(own, fit, np.ones(RAYS), FREE)
    variances = 0.01 * EXACT.broadcast(shared.scale[0]) * own.ratio[0]
    return np.sqrt(np.median(variances.reshape(-1, 8), 0)), shared, fit


@pytest.mark.parametrize('deviation', [0.03, 0.15])
def test_a_variance_is_the_squared_residuals_over_their_redundancy(deviation):
    found, shared, _ = learnt(deviation)
    assert_allclose(found, deviation, rtol=0.1)
    assert abs(shared.correlation[0].mean()) < 0.03


def test_a_noisy_link_gets_a_variance_of_its_own():
    found, *_ = learnt([0.05] * 7 + [0.12])
    assert found[7] > 1.7 * found[:7].max()


def test_the_residuals_of_a_track_that_lags_count_for_little():
    assert learnt(0.03, lag=0.15)[0].max() < 0.15 / 2  # counted in full, they would give over 0.15


def test_the_correlation_is_the_share_of_the_biases_and_the_covariance_covers_them():
    biases = np.random.default_rng(2).normal(0, 0.04, RAYS)
    _, shared, fit = learnt(0.06, biases)
    assert shared.correlation[0].mean() == pytest.approx(0.04**2 / (0.04**2 + 0.06**2), abs=0.08)
    lasting = refine(EXACT.corrected(-biases), TAGS.T, FREE).position - TAGS.T
    consider = consider_covariance(shared, fit, fit.covariance(FREE), *np.zeros((2, len(TAGS))))
    squared = np.einsum('in,nij,jn->n', lasting, np.linalg.inv(consider.T), lasting)
    assert np.mean(squared < 7.815) >= 0.9
    _, white, fit = learnt(0.06)
    unbiased = consider_covariance(white, fit, fit.covariance(FREE), *np.zeros((2, len(TAGS))))
    assert np.median(np.trace(unbiased)) < np.median(np.trace(consider)) / 10


def test_biases_give_a_fit_the_covariance_of_least_squares_by_their_shares():
    share = np.random.default_rng(3).uniform(0, 2, (2, 8))
    fit = Likelihood(links_to(CUBE, TAGS[:1]), TAGS[:1].T)
    gain = np.linalg.pinv(fit.jacobian[0].T)
    found = fit.bias_covariance(fit.covariance(FREE), share)[..., 0]
    assert_allclose(found, gain * (0.01 * share[0]) @ gain.T, atol=3e-6)
