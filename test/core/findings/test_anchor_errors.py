import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.anchor_errors import BY_LENGTH, common_step, length_errors
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import refine

from scenes import links_to, random_anchors

FREE, RNG = Bounds(Settings()), np.random.default_rng(0)
ANCHORS, TAGS = random_anchors(RNG, 7), RNG.uniform([5, 5, -6], [15, 15, -3], (12, 3))
EXACT = links_to(ANCHORS, TAGS)
SIDES = np.array([EXACT.rays.anchor == row for row in (2, 4)])


def test_a_common_step_is_that_of_a_joint_fit_with_the_tags():
    links = EXACT.corrected(RNG.normal(0, 0.01, 84) - [0.1, -0.05] @ SIDES)

    def residuals(values):
        distance = np.linalg.norm(values[2:].reshape(-1, 1, 3) - ANCHORS.position, axis=2)
        return links.rays.range - distance.ravel() - values[:2] @ SIDES

    expected = least_squares(residuals, np.append([0, 0], TAGS)).x[:2]
    fit = Likelihood(links, refine(links, TAGS.T, FREE).position).reweighted(links, np.ones(84))
    assert_allclose(common_step(fit, BY_LENGTH * SIDES, FREE), expected, atol=0.002)


def test_an_error_that_the_tags_have_taken_up_is_found_in_full():
    links = EXACT.corrected(-0.3 * SIDES[0])
    tracks = refine(links.scaled(np.full((2, 12), 100)), TAGS.T, FREE).position
    assert Likelihood(links, tracks).residual[0, SIDES[0]].mean() < 0.25
    errors, chi2 = length_errors(links, tracks, np.array([2] * 11 + [99]), FREE)
    assert_allclose(errors, [0.3] * 11 + [np.nan], atol=0.01)
    assert chi2[:11].max() < 0.1 < chi2[11]
