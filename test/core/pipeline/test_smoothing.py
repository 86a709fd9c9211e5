"""The two-filter smoother, against the textbook's and on whole scenes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros import Estimates, Measurements, Pipeline, Zone
from qdsmds_ros.core.base.geometry import wrap_angle
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.core.pipeline.smoothing import _combined, _States, smoothed
from qdsmds_ros.core.robot.rigid_bodies import Body
from qdsmds_ros.simulation.cart import TAG_OFFSETS
from qdsmds_ros.simulation.scene import Scene, SceneOptions


def both(scene, blocks, bodies=(), odometry=None):
    """Return the filter's estimates and the smoother's."""
    filtered, pipeline = [], Pipeline(scene.anchors, None, bodies)
    ticks = smoothed(pipeline, blocks, lambda _, rows: filtered.append(rows), odometry)
    return Estimates.concatenate(filtered), Estimates.concatenate([rows for _, rows in ticks])


def test_two_states_combine_by_their_information_unless_they_contradict_each_other():
    rng = np.random.default_rng(0)
    roots, states = rng.normal(size=(2, 2, 6, 9)), rng.normal(size=(2, 2, 6))
    states[1, 1, 0] += 100
    covariances, none = roots @ roots.swapaxes(2, 3), np.zeros((2, 3, 3))
    pair = [
        _States(*each, none, none[:, 0], *none[:, 0, :2].T)
        for each in zip(states, covariances, strict=True)
    ]
    state, covariance = _combined(*pair)
    information = np.linalg.inv(covariances[:, 0])
    assert_allclose(np.linalg.inv(covariance[0]), information.sum(0), atol=1e-9)
    assert_allclose(
        information.sum(0) @ state[0], np.einsum('kij,kj->i', information, states[:, 0])
    )
    gap = states[1, 1] - state[1]
    assert_allclose(state[1], states[0, 1])
    assert gap[:3] @ np.linalg.solve(covariance[1, :3, :3], gap[:3]) < 7.8


def test_moving_tags_gain_a_third_and_their_first_poses_most():
    scene = Scene(SceneOptions(tags=12, moving=1.0, measures='range'))
    filtered, smooth = both(scene, blocks := [scene.measure(index) for index in range(80)])
    assert (filtered.time == smooth.time).all() and (filtered.target == smooth.target).all()
    alone = Estimates.concatenate(list(replay(Pipeline(scene.anchors), blocks[:10])))
    assert_allclose(filtered.position[: len(alone)], alone.position, rtol=0, atol=0)
    errors, first = np.array([scene.errors(filtered), scene.errors(smooth)]), smooth.time < 0.5
    assert np.median(errors[1]) < 0.7 * np.median(errors[0])
    assert np.median(errors[1, first]) < 0.6 * np.median(errors[0, first])
    truth = np.concatenate([scene.truth(time).position for time in np.unique(smooth.time)])
    offset = smooth.position - truth
    squared = np.einsum('ni,nij,nj->n', offset, np.linalg.inv(smooth.covariance), offset)
    assert np.mean(squared < 7.815) > 0.93


def test_the_first_poses_gain_from_a_delay_that_is_learnt_later():
    scene = Scene(SceneOptions(tags=6, moving=1.0, speed=3.0, measures='range', rate=5))
    links = Measurements.concatenate([scene.measure(index) for index in range(60)])
    links.range += 0.5
    filtered, smooth = both(scene, [links])
    first = smooth.time < 1
    assert scene.errors(smooth)[first].mean() < 0.6 * scene.errors(filtered)[first].mean()


def test_neither_a_jump_nor_a_restart_of_the_clock_is_smoothed_over():
    here, there = (Scene(SceneOptions(tags=4, moving=0.0, seed=seed)) for seed in (0, 1))
    blocks = [(here if index < 20 else there).measure(index) for index in range(40)]
    filtered, smooth = both(here, blocks + blocks[:15])
    errors = [np.where(e.time < 1.95, here.errors(e), there.errors(e)) for e in (filtered, smooth)]
    assert errors[1].max() <= errors[0].max()
    assert errors[1].mean() < errors[0].mean()


def test_a_robot_has_its_heading_from_its_first_pose_on():
    scene = Scene(SceneOptions(tags=1, cart=True, speed=2.0, rate=5))
    body, blocks = (
        Body('cart', {'1': TAG_OFFSETS[0]}, has_odometry=True),
        map(scene.measure, range(25)),
    )
    filtered, smooth = both(scene, blocks, [body], scene.cart.odometries(np.arange(25) / 5))
    filtered, smooth = (rows[rows.target == 'body_cart'] for rows in (filtered, smooth))
    places, yaws = map(np.array, zip(*map(scene.cart.pose, smooth.time), strict=True))
    assert filtered.yaw_std[0] > 1 > 0.2 > smooth.yaw_std.max()
    assert wrap_angle(smooth.rpy[:, 2] - yaws) == pytest.approx(0, abs=0.1)
    assert np.linalg.norm(smooth.position - places, axis=1).max() < 0.25


def test_a_zone_is_that_of_the_smoothed_position():
    scene = Scene(SceneOptions(tags=6, moving=0.0, room=(0.1, 20, 2), room_origin=(14.95, 5, 1)))
    west = Zone.create('west', [[0, 0], [15, 0], [15, 30], [0, 30]])
    ticks = smoothed(Pipeline(scene.anchors, zones=[west]), map(scene.measure, range(15)))
    rows = Estimates.concatenate([rows for _, rows in ticks])
    assert ((rows.zone == 'west') == (rows.position[:, 0] < 15)).all()
    assert 0 < np.mean(rows.zone == 'west') < 1
