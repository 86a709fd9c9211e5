"""The transform to the odometry's frame, for the simulator's cart in the paper's room."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from qdsmds_ros.core.base.geometry import rigid, rotation_from_rpy, turn_angle
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.robot.rigid_bodies import Body, BodyPose
from qdsmds_ros.core.robot.robot import COASTING, Robot
from qdsmds_ros.simulation.cart import TAG_OFFSETS
from qdsmds_ros.simulation.scene import Scene, SceneOptions

ELSEWHERE = rigid([-6, 9, 0], rotation_from_rpy([0, 0, 2.0])[0])  # where the odometry starts


def level(position, yaw):
    return rigid(position, rotation_from_rpy([0, 0, yaw])[0])


@functools.cache
def located(tags, seed):
    scene = Scene(SceneOptions(cart=True, tags=tags, seed=seed))
    pipeline = Pipeline(scene.anchors)
    return scene, [pipeline.add(scene.measure(i)) or pipeline.step(i / 10) for i in range(260)]


def drive(tags, seed=0, hidden=(0, 0), carried_at=np.inf, told=None):
    """Return time, and the errors of position and heading, of each correction that is given."""
    scene, ticks = located(tags, seed)
    body = Body('cart', dict(zip(scene.tags, TAG_OFFSETS, strict=False)), has_odometry=True)
    robot, rows = Robot(body), []
    if told is not None:
        robot.assume_heading(told, 0.0)
    for index, estimates in enumerate(ticks):
        time = index / 10
        # To the robot, being carried is a jump of the world against its odometry.
        world = level([5, -4, 0], 1.0) if time >= carried_at else np.eye(4)
        robot.odometry.add(time, ELSEWHERE @ level(*scene.cart.odometry(time)))
        if not hidden[0] < time < hidden[1]:
            seen = estimates[np.arange(len(estimates))]
            seen.position = seen.position @ world[:3, :3].T + world[:3, 3]
            robot.add_tags(seen, body.locate(seen, robot.expected_rotation(time)))
        if found := robot.correction():
            true = world @ level(*scene.cart.pose(found.time))
            error = np.linalg.solve(true, found.transform @ found.odometry)
            rows.append([found.time, *error[:3, 3], np.degrees(turn_angle(error[:3, :3]))])
    time, *offset, heading = np.transpose(rows)
    assert (np.diff(time) > 0).all()
    return time, np.transpose(offset), heading


def rms(offsets):
    return np.sqrt(np.mean(np.square(offsets).sum(1)))


@pytest.mark.parametrize('seed', range(3))
def test_one_tag_gives_the_heading_once_the_robot_has_moved_and_nothing_before(seed):
    time, offset, heading = drive(1, seed)
    assert 1 < time[0] < 4
    assert heading.max() < 25
    assert heading[time >= 10].max() < 3
    scene, ticks = located(1, seed)
    own = np.concatenate([scene.errors(estimates) for estimates in ticks[100:]])
    assert rms(offset[time >= 10]) < rms(own[:, None])


@pytest.mark.parametrize('degrees', [0, 20, -90, 180])
def test_a_given_heading_holds_from_the_start_and_driving_corrects_it(degrees):
    time, offset, heading = drive(1, told=np.radians(degrees))  # the cart sets off along x
    assert time[0] == 0
    assert np.diff(time).max() < 0.5
    assert heading[0] == pytest.approx(abs(degrees), abs=1e-3)
    assert heading[time >= 4].max() < 15
    assert heading[time >= 10].max() < 3
    assert rms(offset[time >= 10]) < 0.06


def test_a_robot_at_rest_keeps_the_last_heading_given_and_grows_no_surer_of_it():
    body = Body('cart', {'1': TAG_OFFSETS[0]}, has_odometry=True)
    robot, tag = Robot(body), located(1, 0)[1][20]
    for step in range(40):
        if step in (5, 20):
            robot.assume_heading(step / 10, 1e-9)
        robot.odometry.add(step / 10, ELSEWHERE)
        robot.add_tags(replace(tag, time=np.array([step / 10])), None)
        assert bool(robot.correction()) == (step >= 5)
    pose = robot.pose()
    np.testing.assert_allclose(pose.rotation, level([0, 0, 0], 2.0)[:3, :3], atol=1e-9)
    np.testing.assert_allclose(pose.position + pose.rotation @ TAG_OFFSETS[0], tag.position[0])
    assert np.degrees(pose.covariance[5, 5] ** 0.5) == pytest.approx(15)


def test_two_tags_give_a_transform_at_once_that_is_smoother_than_their_estimates():
    time, offset, _ = drive(2)
    assert time[0] == 0
    scene, ticks = located(2, 0)
    own = [(each.position - scene.truth(each.time).position).mean(0) for each in ticks[50:]]
    assert rms(np.diff(offset[50:], axis=0)) < rms(np.diff(own, axis=0)) / 3


@pytest.mark.parametrize('tags', [1, 2])
def test_it_coasts_through_a_gap_of_a_few_seconds_and_no_further(tags):
    time, offset, _ = drive(tags, hidden=(14, 18))
    assert np.diff(time).max() < 0.5
    assert abs(offset[time > 14]).max() < 0.3
    time, *_ = drive(tags, hidden=(14, 23))
    assert time[time < 23].max() == pytest.approx(14 + COASTING, abs=0.3)
    assert time[time >= 23].min() < 23.3


@pytest.mark.parametrize('tags', [1, 2])
def test_it_recovers_when_the_robot_is_carried_elsewhere(tags):
    time, offset, heading = drive(tags, carried_at=10)
    assert abs(offset[time > 11.1]).max() < 0.6
    assert time[time > 11.1].min() < 15
    assert heading[time > 22].max() < 3


def test_a_pose_waits_for_the_odometry_of_its_own_time_and_keeps_its_tilt():
    offsets = dict(zip('123', np.eye(3), strict=True))
    robot, [tilted] = Robot(Body('drone', offsets)), rotation_from_rpy([0.3, -0.2, 2.5])
    tags = located(2, 0)[1][11]
    robot.odometry.add(1.0, level([1, 0, 0], 0.2))
    robot.add_tags(tags, BodyPose(1.1, np.ones(3), tilted, np.eye(6)))
    assert robot.correction() is None
    robot.odometry.add(1.4, level([5, 0, 0], 0.6))
    found = robot.correction()
    assert found.time == 1.1
    np.testing.assert_allclose(
        found.transform @ level([2, 0, 0], 0.3), rigid([1, 1, 1], tilted), atol=1e-9
    )
