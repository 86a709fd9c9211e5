import numpy as np
from numpy.testing import assert_allclose

from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.models.measurements import Sight, linearize

from scenes import STAGGERED, links_to


def test_inflating_adds_the_variance_that_a_wandering_tag_gives_its_residuals():
    tag, wander = np.array([20.0, 15, 1]), 0.05
    links = links_to(STAGGERED, [tag], angles=True)
    steps = np.random.default_rng(0).normal(0, wander, (3, 4000, 1)).repeat(4, 2).reshape(3, -1)
    residual = linearize(Sight(links.repeated(4000).rays, tag[:, None] + steps))[0]
    added = 1 / links.inflated(wander**2).rays.weight - 1 / links.rays.weight
    assert_allclose(added[[0, 1, 1]], residual.reshape(3, -1, 4).var(1), rtol=0.08)


def test_a_difference_has_the_variance_of_two_arrivals_and_is_inflated_as_two():
    one, none = np.ones(1), np.full(1, np.nan)
    rows = np.array([1]), np.array([0])
    samples = Samples(one, rows[0], rows[1], one, none, none, 0.3 * one, one, rows[1])
    links = Links.from_samples(samples, STAGGERED)[0]
    assert_allclose(1 / links.rays.weight[0], 2 * 0.3**2)
    assert_allclose(1 / links.inflated(0.5).rays.weight[0], 2 * 0.3**2 + 2 * 0.5)
