from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.fit import Fit, Problem, changed
from qdsmds_ros.core.calibration.residuals import Comparison
from qdsmds_ros.core.calibration.walk import Walk

from views import COUNT, KINDS, finite_differences, observed, views

ANCHORS, TAGS = views()
ANCHORS = replace(
    ANCHORS, range_offset=np.linspace(-0.3, 0.5, COUNT), range_scale=np.linspace(1.1, 0.9, COUNT)
)
each_kind = pytest.mark.parametrize('measured', KINDS.values(), ids=KINDS)


def walk_of(measured, errors=0.0, anchors=ANCHORS):
    samples, rows = observed(anchors, TAGS, measured, errors), np.arange(COUNT)
    return Walk(**vars(samples), position=TAGS, other=0 * rows - 1, place=rows, region=rows)


@pytest.mark.parametrize('kind', ['range', 'lone azimuth', 'lone elevation'])
def test_a_residual_is_the_error_of_the_reading_even_where_azimuths_wrap(kind):
    errors = np.random.default_rng(1).uniform(-0.3, 0.3, (COUNT, 3))
    residuals = Comparison(walk_of(KINDS[kind], errors), ANCHORS).residuals
    assert_allclose(residuals, np.where(KINDS[kind], errors, np.nan), atol=1e-8)


@each_kind
def test_the_jacobians_match_finite_differences(measured):
    def residuals(step):
        anchors = replace(
            ANCHORS,
            rotation=Rotation.from_rotvec(step[3:6]).as_matrix() @ ANCHORS.rotation,
            range_offset=ANCHORS.range_offset + step[6],
            range_scale=ANCHORS.range_scale + step[7],
        )
        return Comparison(replace(walk, position=TAGS + step[:3]), anchors).residuals

    compared = Comparison(walk := walk_of(measured), ANCHORS)
    by_reading = compared.by_lengths()[0][..., 3:]
    jacobians = np.concatenate([compared.by_tag(), compared.by_turn(), by_reading], 2)
    assert_allclose(jacobians[measured], finite_differences(residuals, 8)[measured], atol=1e-6)


@each_kind
def test_the_covariance_of_an_anchors_eight_values_matches_finite_differences(measured):
    def residuals(step):
        return np.nan_to_num(Comparison(walk, changed(ANCHORS, step * free)).residuals)

    walk, free = walk_of(measured), np.ones((COUNT, 8), bool)
    problem = Problem(ANCHORS, np.ones((COUNT, 8)), Bounds(Settings()), surveyed=True)
    covariance = problem.covariance(Fit(ANCHORS, walk, np.ones((COUNT, 2)), np.zeros(2)), free)
    blocks = np.einsum('ninj->nij', covariance.reshape(COUNT, 8, COUNT, 8))
    jacobian = finite_differences(residuals, 8)
    information = np.eye(8) + jacobian.swapaxes(1, 2) @ jacobian
    assert_allclose(np.linalg.inv(blocks), information, atol=1e-5)


def test_the_jacobians_of_a_difference_by_both_its_anchors_match_finite_differences():
    def residuals(step):
        changes = np.zeros((COUNT, 8))
        changes[:, 3:] = np.where(np.arange(COUNT)[:, None] % 2, step[5:], step[:5])
        return Comparison(walk, changed(ANCHORS, changes)).residuals

    walk = walk_of(KINDS['range'])[: COUNT - 1 : 2]
    walk.reference = walk.anchor + 1
    jacobians = np.concatenate(Comparison(walk, ANCHORS).by_lengths(), 2)
    assert_allclose(jacobians[:, 0], finite_differences(residuals, 10)[:, 0], atol=1e-6)
