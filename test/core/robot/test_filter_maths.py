"""The robot's models against finite differences, scipy's rotations and a plain Kalman filter."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.geometry import (
    rotation_from_rpy,
    rpy_from_quaternion,
    spherical_from_vector,
)
from qdsmds_ros.core.robot.beliefs import FIXED, LAG, STRETCH, YAW, StateLayout
from qdsmds_ros.core.robot.correction import _about_new_position, corrected
from qdsmds_ros.core.robot.measuring import Values
from qdsmds_ros.core.robot.noise import Noise
from qdsmds_ros.core.robot.odometry import Odometry, OdometryHistory
from qdsmds_ros.core.robot.rig import Carried, Rig, Sightings
from qdsmds_ros.core.robot.rigid_bodies import Body
from qdsmds_ros.core.robot.wheels import moved

from scenes import random_anchors

RNG = np.random.default_rng(0)
ANCHORS, MOUNT = random_anchors(RNG, 6), Rotation.from_euler('xyz', [0.2, -0.3, 2.0])
OFFSETS = np.array([[0.5, 0, 0.4], [-0.3, 0.3, 0.6], [-0.3, -0.3, 0.2]])
RIG = Rig.of(
    Body('r', dict(zip('abc', OFFSETS, strict=True)), {'a': MOUNT.as_matrix()}), flat=False
)
BASE, RPY = np.array([9.0, 11, 0.2]), np.array([0.1, -0.15, 2.5])
TURN = Rotation.from_euler('xyz', RPY)


def exact(onboard):
    """Return the sightings of a robot at rest: whole rays, lone angles and differences."""
    slot, anchor = np.arange(6) % 3 * (not onboard), np.arange(6)
    places = BASE + TURN.apply(OFFSETS[slot])
    values, reference = np.array(ANCHORS.observe(anchor, places)), np.full(6, -1)
    if onboard:
        values[:] = spherical_from_vector((TURN * MOUNT).inv().apply(ANCHORS.position - places))
    else:
        reference[4:], values[1:, 4:] = 0, np.nan
        values[0, 4:] -= np.linalg.norm(places[4:] - ANCHORS.position[0], axis=1)
    values[1, 1] = values[2, 2] = values[0, 3] = np.nan
    noise = np.full((2, 6), 0.05)
    seen = Sightings(np.zeros(6), anchor, slot, *values, *noise, reference, np.full(6, onboard))
    layout = StateLayout()
    values = Values(Carried(seen.by_link(), ANCHORS, RIG, OdometryHistory(), 0.0), layout)
    belief = layout.blank()
    belief.mean[0, :6] = *(BASE + TURN.apply(RIG.middle)), *RPY
    return values, belief


def test_rotations_are_scipys():
    turns = Rotation.random(50, random_state=0)
    assert_allclose(rpy_from_quaternion(1.1 * turns.as_quat()), turns.as_euler('xyz'), atol=1e-9)
    assert_allclose(rotation_from_rpy(turns.as_euler('xyz')), turns.as_matrix(), atol=1e-12)
    assert np.isnan(rpy_from_quaternion(np.zeros((1, 4)))).all()


@pytest.mark.parametrize('onboard', [False, True])
def test_the_true_pose_leaves_no_residual_and_the_jacobian_is_that_of_differences(onboard):
    values, belief = exact(onboard)
    fit, steps = values.linearized(belief.mean), 1e-6 * np.eye(belief.mean.shape[1])
    assert_allclose(fit.residual, 0, atol=1e-7)
    ahead, back = (values.linearized(belief.mean + sign * steps).residual for sign in (1, -1))
    assert_allclose(fit.jacobian[0], (back - ahead).T / 2e-6, atol=1e-5)


def test_an_earlier_sighting_is_carried_along_the_odometry_and_a_lag_shifts_it():
    history, times = OdometryHistory(), np.arange(21) / 10
    history.add(Odometry.create(times, 3 + times * np.cos(1), times * np.sin(1), 0, 0, 0, 1))
    state, rig = (
        np.zeros((1, FIXED)),
        Rig.of(Body('r', {'a': np.zeros(3)}, has_odometry=True), flat=False),
    )
    state[0, :2], state[0, YAW], state[0, STRETCH] = (10, 10), np.pi / 2, 0.1

    def residual(time, y):
        one, none = np.ones(1), np.full(1, np.nan)
        length, *_ = ANCHORS.observe(np.zeros(1, int), np.array([[10, y, 0]]))
        rows = np.zeros(1, int)
        seen = Sightings(time * one, rows, rows, length, none, none, one, one, rows - 1, one < 0)
        values = Values(Carried(seen, ANCHORS, rig, history, 2.0), StateLayout())
        return values.linearized(np.pad(state, ((0, 0), (0, 3)))).residual[0, 0]

    assert residual(1.0, 10 - 1.1) == pytest.approx(0, abs=1e-9)
    state[0, LAG] = 0.05
    assert abs(residual(2.0, 10 - 0.05)) < 1e-3 < 0.01 < abs(residual(2.0, 10))


@pytest.mark.parametrize('slipping', [False, True])
def test_the_prediction_composes_the_odometrys_step_and_its_covariance_follows_differences(
    slipping,
):
    layout, ends = (
        StateLayout(),
        np.array([[1, 2, 0, 0.1, -0.15, 0.4], [1.2, 2.1, 0.05, 0.12, -0.1, 0.5]]),
    )
    belief = layout.blank()
    belief.mean[0, :6], belief.slipping[0] = (*(BASE + TURN.apply(RIG.middle)), *RPY), slipping

    def step(mean, covariance):
        many = replace(belief[np.zeros(len(mean), int)], mean=mean, covariance=covariance)
        return moved(many, layout, RIG, Noise(), ends.T, 0.2, wheels=True)

    first, second = (Rotation.from_euler('xyz', each[3:]) for each in ends)
    base = BASE + (TURN * first.inv()).apply(ends[1, :3] - ends[0, :3])
    turn = TURN * first.inv() * second
    none = np.zeros((FIXED, FIXED, FIXED))
    noise_alone = step(belief.mean, none[:1])
    assert_allclose(
        noise_alone.mean[0, :6], [*(base + turn.apply(RIG.middle)), *turn.as_euler('xyz')]
    )

    steps = 1e-6 * np.eye(FIXED)
    slopes = (step(belief.mean + steps, none).mean - step(belief.mean - steps, none).mean).T / 2e-6
    # The filter leaves out how tilt moves the tags, which is little.
    prior = np.diag(np.append([1, 1, 1, 0, 0, 1], np.ones(FIXED - 6)))
    found = step(belief.mean, prior[None]).covariance - noise_alone.covariance
    assert_allclose(found[0], slopes @ prior @ slopes.T, atol=1e-6)


def test_values_that_fit_are_taken_in_as_by_the_textbooks_filter():
    values, prior = exact(onboard=False)
    prior.covariance[0, :6, :6] = np.diag([0.01, 0.01, 0.01, 0.001, 0.001, 0.001])
    prior.mean[0, :3] += [0.001, -0.002, 0.001]
    noise, fit = values.covariance(np.ones(2)), values.linearized(prior.mean)
    [slopes], [covariance] = fit.jacobian, prior.covariance
    spread = slopes @ covariance @ slopes.T + noise
    gain = covariance @ slopes.T @ np.linalg.inv(spread)
    found = corrected(prior, values, noise).beliefs
    assert_allclose(found.mean[0] - prior.mean[0], gain @ fit.residual[0], atol=2e-5)
    # Even a range that fits has a chance of under 1 % of being blocked, and counts that much less.
    expected = covariance - gain @ slopes @ covariance
    assert_allclose(found.covariance[0], expected, rtol=0.01, atol=5e-5)
    assert found.cost[0] == pytest.approx(np.linalg.slogdet(spread)[1], abs=0.05)


def test_a_doubt_about_the_heading_swings_the_corrected_position_about_the_same_pivot():
    """A path that may be turned about the origin: each position errs at right angles to itself."""

    def turned_about_the_origin(x, y):
        errors = np.array([-y, x, 0, 0, 0, 1]) * 0.1
        return np.outer(errors, errors)[None]

    moved_on = _about_new_position(turned_about_the_origin(5, 2), np.array([[0.3, -0.4, 0]]))
    assert_allclose(moved_on, turned_about_the_origin(5.3, 1.6), atol=1e-12)
