"""Poses that are carried on between ticks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros import Estimates, Pipeline, Settings, Zone
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.geometry import rpy_from_rotation, wrap_angle
from qdsmds_ros.core.robot.rigid_bodies import Body
from qdsmds_ros.core.tracking.imm import Tracks
from qdsmds_ros.simulation.cart import TAG_OFFSETS
from qdsmds_ros.simulation.scene import Scene, SceneOptions


def test_the_growth_is_that_of_the_filters_own_prediction():
    bounds, rng = Bounds(Settings(height=1)), np.random.default_rng(0)
    noise = np.diag([0.01, 0.02, 0])[..., None] * np.ones(2)
    tracks = Tracks.start(np.zeros(2), np.ones((3, 2)), noise, bounds)
    for time in np.arange(1, 9) / 10:
        fix = np.array([[time], [0], [1]]) + rng.normal(0, 0.1, (3, 2)) * [[1], [1], [0]]
        tracks = tracks.predicted(np.full(2, time), bounds).corrected(fix, noise, bounds, 30)
    delay = np.array([0.05, 0.2])
    predicted = tracks.predicted(tracks.time + delay, bounds, pace=1e-12).covariance
    grown = tracks.covariance[:3, :3] + tracks.growth(np.arange(2), delay)
    assert_allclose(grown, predicted, atol=1e-9)


def inside(scene, rows):
    errors = np.array(
        [
            scene.truth(t).position[n]
            for t, n in zip(rows.time, scene.rows(rows.target), strict=True)
        ]
    )
    errors -= rows.position
    return np.mean(np.einsum('ni,nij,nj->n', errors, np.linalg.inv(rows.covariance), errors) < 7.8)


def test_carried_poses_are_honest_only_rise_and_stop_in_a_gap():
    scene = Scene(SceneOptions(tags=12, moving=1.0, speed=2.0))
    pipeline, ticks, carried = Pipeline(scene.anchors), [], []
    for index in range(50):
        if not 30 <= index < 40:
            pipeline.add(scene.measure(index))
        ticks.append(pipeline.step(index / 10 + 0.02))
        carried += [pipeline.carried(index / 10 + delay)[0] for delay in (0.03, 0.07, 0.11)]
    ticks, carried = Estimates.concatenate(ticks), Estimates.concatenate(carried)
    times = carried.time[carried.target == '1']
    assert np.diff(times).min() > 0
    assert times[times < 4].max() == pytest.approx(2.9 + 0.2)
    assert len(times) >= 3 * 40
    assert inside(scene, carried) > inside(scene, ticks) - 0.02
    # A pose that stood still would be 0.14 m behind on average.
    assert np.median(scene.errors(carried)) < np.median(scene.errors(ticks)) + 0.04


@pytest.mark.parametrize('wheels', [False, True])
def test_a_body_is_carried_by_its_twist_and_a_robot_by_its_odometry(wheels):
    scene = Scene(SceneOptions(tags=2, cart=True, speed=3.0, range_std=0.01, epsilon_deg=1))
    body = Body('cart', dict(zip('12', TAG_OFFSETS, strict=True)))
    pipeline = Pipeline(scene.anchors, Settings(range_std=0.01, angle_std=0.01), [body])
    for index in range(15):
        pipeline.add(scene.measure(index))
        if wheels:
            pipeline.bodies.add_odometry(scene.cart.odometries(np.array([index / 10])))
        pipeline.step(index / 10)
    [last] = pipeline.carried(1.4)[1].values()
    if wheels:
        assert not pipeline.carried(1.45)[1]
        pipeline.bodies.add_odometry(scene.cart.odometries(np.array([1.55])))
        pipeline.coast(1.55)
    [pose] = pipeline.carried(1.55)[1].values()
    position, yaw = scene.cart.pose(1.55)
    assert pose.time == pytest.approx(1.55)
    assert np.linalg.norm((pose.position - position)[:2]) < 0.1
    assert abs(wrap_angle(rpy_from_rotation(pose.rotation[None])[0, 2] - yaw)) < 0.04
    assert np.trace(pose.covariance) > np.trace(last.covariance)
    assert not pipeline.carried(1.55)[1]


def test_a_robot_that_gets_its_poses_between_ticks_stays_in_its_zone():
    scene, body = (
        Scene(SceneOptions(tags=2, cart=True)),
        Body('cart', dict(zip('12', TAG_OFFSETS, strict=True))),
    )
    hall, events = Zone.create('hall', [[0, 0], [30, 0], [30, 30], [0, 30]]), []
    pipeline = Pipeline(scene.anchors, Settings(timeout=0.5), [body], [hall])
    for index in range(20):
        pipeline.bodies.add_odometry(scene.cart.odometries(np.array([index / 10])))
        pipeline.coast(index / 10)
        pipeline.add(scene.measure(index))
        pipeline.step(index / 10 + 0.01)
        events += [
            each['event'] for each in pipeline.events().records() if each['target'] == 'body_cart'
        ]
    assert events == ['enter']
