import numpy as np
import pytest

from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.tracking.biases import SCALE_STD
from qdsmds_ros.core.tracking.obstructions import _quadratics

from scenes import links_to, random_anchors


@pytest.mark.parametrize('angles', [False, True])
def test_the_quadratics_give_the_chi_square_of_least_squares_under_any_biases(angles):
    rng, tag = np.random.default_rng(0), np.array([[8.0], [9], [2]])
    links = links_to(random_anchors(rng, 6), tag.T, angles=angles).corrected(rng.normal(0, 0.3, 6))
    applied = rng.normal(0, 0.2, 6)
    fit = Likelihood(links.corrected(applied), tag + 0.1)
    fit = fit.reweighted(fit.links, np.ones(6))
    (chi2, score, information), scale, excess = _quadratics(fit, applied, Bounds(Settings()))

    root = np.sqrt(links.rays.weight[[0, 1, 1]])
    design = (fit.jacobian * root[:, None]).transpose(0, 2, 1).reshape(-1, 3)
    patterns, sums = [*np.eye(6), SCALE_STD * fit.sight.distance], np.hstack([excess, scale])
    for ray, (delay, long) in enumerate(rng.normal(0, 0.5, (7, 2))):
        residual = fit.residual.copy()
        residual[0] += applied - delay - long * patterns[ray]
        [expected] = np.linalg.lstsq(design, (residual * root).ravel(), rcond=None)[1]
        shared, own_score, own_information = sums[:, ray]
        found = chi2 - 2 * (score * delay + own_score * long) + information * delay**2
        found += 2 * shared * delay * long + own_information * long**2
        assert found == pytest.approx([expected], rel=0.01)
