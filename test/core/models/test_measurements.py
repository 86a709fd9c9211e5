from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.models.measurements import Sight, by_anchor, linearize

from views import COUNT, KINDS, finite_differences, observed, views

ANCHORS, TAGS = views()
ERRORS = np.random.default_rng(1).uniform(-0.3, 0.3, (COUNT, 3))
each_kind = pytest.mark.parametrize('measured', KINDS.values(), ids=KINDS)


def sight(samples, anchors=ANCHORS, tags=TAGS):
    return Sight(Links.from_samples(samples, anchors)[0].rays, tags.T)


def residuals(*arguments, **changes):
    return linearize(sight(*arguments, **changes))[0].T


def great_circle(azimuth, elevation, to_azimuth, to_elevation):
    """Return the leftward and upward parts of the arc between two directions, as sailors do."""
    turn, sin, cos = to_azimuth - azimuth, np.sin, np.cos
    course = np.arctan2(
        sin(turn) * cos(to_elevation),
        cos(elevation) * sin(to_elevation) - sin(elevation) * cos(to_elevation) * cos(turn),
    )
    arc = np.arccos(
        sin(elevation) * sin(to_elevation) + cos(elevation) * cos(to_elevation) * cos(turn)
    )
    return np.column_stack([arc * sin(course), arc * cos(course)])


@each_kind
def test_a_residual_is_what_was_added_to_the_exact_value(measured):
    samples = observed(ANCHORS, TAGS, measured, ERRORS)
    expected, both = ERRORS * measured, measured[:, 1:].all(1)
    _, azimuth, elevation = ANCHORS.observe(samples.anchor, TAGS)
    expected[both, 1:] = great_circle(azimuth, elevation, samples.azimuth, samples.elevation)[both]
    assert_allclose(residuals(samples), expected, atol=1e-8)


@each_kind
def test_the_jacobian_by_the_tag_matches_finite_differences(measured):
    samples = observed(ANCHORS, TAGS, measured)
    expected = finite_differences(lambda step: residuals(samples, tags=TAGS + step), 3)
    assert_allclose(linearize(sight(samples))[1].transpose(2, 0, 1), expected, atol=1e-6)


@each_kind
def test_the_jacobians_by_the_anchor_match_finite_differences(measured):
    def moved(step):
        rotation = Rotation.from_rotvec(step[3:]).as_matrix() @ ANCHORS.rotation
        anchors = replace(ANCHORS, position=ANCHORS.position + step[:3], rotation=rotation)
        return residuals(samples, anchors)

    samples = observed(ANCHORS, TAGS, measured)
    jacobians = np.hstack(by_anchor(sight(samples), linearize(sight(samples))[1]))
    assert_allclose(jacobians.transpose(2, 0, 1), finite_differences(moved, 6), atol=1e-6)


def test_a_direction_is_compared_rightly_with_a_tag_straight_overhead():
    level = Anchors.create(range(COUNT), 0.0)
    near_the_pole = direction_from_angles(np.linspace(-3, 3, COUNT), np.full(COUNT, 1.5))
    samples = observed(level, near_the_pole, KINDS['direction'])
    residual, jacobian = linearize(sight(samples, level, np.tile([0.0, 0, 2], (COUNT, 1))))
    step = np.einsum('kin,kn->ni', jacobian, residual)
    assert_allclose(step[:, :2], near_the_pole[:, :2] / 2, atol=1e-4)


@each_kind
def test_a_tag_on_its_anchor_gives_finite_numbers(measured):
    on_top = sight(observed(ANCHORS, TAGS, measured), tags=ANCHORS.position)
    assert all(np.isfinite(part).all() for part in linearize(on_top))
