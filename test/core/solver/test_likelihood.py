import numpy as np
import pytest

from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import refine

from views import COUNT, KINDS, observed, views

FREE, RAYS = Bounds(Settings()), 6
TAGS = np.random.default_rng(0).uniform(4, 9, (3, COUNT // RAYS))


def links_of(kind, errors, noise=(0.1, 0.03)):
    """Return the links of tags that have six anchors each, with `errors` in deviations."""
    anchors, deviations = views()[0], np.array(noise)[[0, 1, 1]]
    tags, errors = TAGS.T.repeat(RAYS, 0), errors * deviations
    elevation = anchors.observe(np.arange(COUNT), tags)[2]
    errors[:, 1] /= np.where(KINDS[kind][:, 2], np.cos(elevation), 1)  # alike in all directions
    samples = observed(anchors, tags, KINDS[kind], errors)
    samples.slot = np.arange(COUNT) // RAYS
    samples.range_std, samples.angle_std = np.outer(noise, np.ones(COUNT))
    return Links.from_samples(samples, anchors)[0]


@pytest.mark.parametrize('kind', KINDS)
def test_the_gradient_is_that_of_the_cost_with_outliers_too(kind):
    errors = np.random.default_rng(1).standard_t(3, (COUNT, 3)).clip(-5, 5)
    links = links_of(kind, errors + np.sign(errors))  # all fit poorly, so nearness costs in full
    steps = 1e-6 * np.eye(3)[..., None]
    costs = [[Likelihood(links, TAGS + sign * step).cost() for step in steps] for sign in (1, -1)]
    expected = np.subtract(*costs) / 2e-6
    error = Likelihood(links, TAGS).gradient() - expected
    assert abs(error).max() < 1e-5 * abs(expected).max()


@pytest.mark.parametrize('kind', ['range', 'direction', 'mixed'])
def test_covariance_and_redundancy_are_those_of_repeated_fits(kind):
    rng, squares, chi2 = np.random.default_rng(3), [], []
    for _ in range(60):
        links = links_of(kind, rng.normal(size=(COUNT, 3)), (0.002, 0.0005))
        fit = Likelihood(links, refine(links, TAGS, FREE).position)
        error, covariance = (fit.position - TAGS).T, fit.covariance(FREE)
        squares.append(np.einsum('ni,nij,nj->n', error, np.linalg.inv(covariance.T), error))
        chi2.append([fit.chi2.sum(), fit.redundancy(covariance).sum()])
    assert np.mean(squares) == pytest.approx(3, rel=0.15)
    assert np.divide(*np.sum(chi2, 0)) == pytest.approx(1, abs=0.12)
