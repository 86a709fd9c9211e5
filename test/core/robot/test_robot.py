"""Robots in a pipeline, from raw measurements and odometry to poses."""

import numpy as np
import pytest

from benchmarks.recordings import FOLDER
from benchmarks.robot_sites import draw
from benchmarks.robots import on_recording, outcome, poses
from qdsmds_ros import Anchors, ConfigurationError, Estimates, Measurements, Pipeline, Settings
from qdsmds_ros.core.base.geometry import rotation_from_rpy, spherical_from_vector, wrap_angle
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.core.robot.odometry import Odometry
from qdsmds_ros.core.robot.rigid_bodies import Body
from qdsmds_ros.simulation.cart import TAG_OFFSETS
from qdsmds_ros.simulation.scene import Scene, SceneOptions

from scenes import CEILING

TAG = {'t': np.array([0.2, 0, 0.5])}
THREE = TAG | {'u': np.array([-0.5, 0.5, 0.5]), 'v': np.array([-0.5, -0.5, 0.5])}


def circle(time):
    """Return x, y, z, roll, pitch and yaw of a robot that drives round the small room."""
    turn, none = time / 2, 0 * time
    return np.column_stack([4 + 2 * np.sin(turn), 3 - 2 * np.cos(turn), none, none, none, turn])


def parked(time):
    return circle(0 * time + 2)


class Drive:
    """Five rounds a second, and odometry that begins at zero and reads 3 % long."""

    def __init__(self, path, duration, tags=TAG, anchors=CEILING, onboard=False, **settings):
        self.path, times = path, np.arange(5 * duration) / 5
        index, tag, anchor = np.indices((len(times), len(tags), len(anchors))).reshape(3, -1)
        pose, offsets = path(times)[index], np.array(list(tags.values()))
        turn, ids = rotation_from_rpy(pose[:, 3:]), [anchors.id[anchor], np.array(list(tags))[tag]]
        at = pose[:, :3] + np.einsum('nij,nj->ni', turn, offsets[tag])
        seen = np.einsum('nji,nj->ni', turn, anchors.position[anchor] - at)
        values = np.random.default_rng(0).normal(spherical_from_vector(seen), 0.03)
        ends, values = (ids[::-1], values) if onboard else (ids, values[:1])
        self.links = Measurements.create(times[index], *ends, *values)
        times = np.arange(10 * duration) / 10
        own = path(times) - path(times[:1]) * [1, 1, 1, 0, 0, 1]
        own[:, :3] = 1.03 * own[:, :3] @ rotation_from_rpy([0, 0, path(times)[0, 5]])[0]
        self.odometry = Odometry(times, own)
        body = Body('r', tags, has_odometry=True)
        self.pipeline = Pipeline(anchors, Settings(rate=5, **settings), [body])

    def run(self, after_tick=None):
        ticks = replay(self.pipeline, [self.links], after_tick, self.odometry)
        self.rows = Estimates.concatenate([Estimates.empty(), *ticks])
        self.found = self.rows[self.rows.target == 'body_r']
        truth = self.path(self.found.time)
        self.errors = np.linalg.norm(self.found.position - truth[:, :3], axis=1)
        self.turned = np.degrees(abs(wrap_angle(self.found.rpy - truth[:, 3:])))
        self.kinds = {finding.kind: finding for finding in self.pipeline.findings()}
        return self


@pytest.mark.parametrize(
    ('seed', 'links', 'trouble', 'tags'),
    [
        (1, 'ranges', 'an aisle', '1'),
        (2, 'ranges', 'slip', '1'),
        (3, 'ranges', 'racks', '2'),
        (4, 'differences', 'kidnapping', '1'),
        (5, 'ranges and angles', 'kidnapping', '3'),
        (6, 'an array on the robot', 'none', '1'),
    ],
)
def test_a_robot_keeps_an_honest_pose_through_trouble(seed, links, trouble, tags):
    site = draw(seed, 28, links=links, trouble=trouble, tags=tags)
    found = poses(site.anchors, site.body, site.links, site.odometry)
    result = outcome(found, site.odometry.time, site.path)
    assert result.median < 0.15
    assert result.inside >= 0.9
    assert result.located >= 0.95
    assert abs(wrap_angle(found.rpy[-1, 2] - site.path[-1, 2])) < 0.15


@pytest.mark.skipif(not FOLDER.is_dir(), reason='the recordings are not part of the project')
@pytest.mark.parametrize(('run', 'median'), [('onboard-woods', 0.05), ('onboard-mrclam', 0.3)])
def test_the_beginning_of_a_real_run(run, median):
    result = on_recording(FOLDER / run / 'run-a', until=25 if 'woods' in run else 80)
    assert result.median < median
    assert result.inside >= 0.8


def test_long_ranges_do_not_sink_a_robot_and_its_tag_is_located_as_without_it():
    drive = Drive(circle, 10)
    drive.links.range += 0.3
    drive.run()
    assert not drive.found.position[:, 2].round(9).any()
    assert drive.errors[-20:].max() < 0.1
    alone = Estimates.concatenate(list(replay(Pipeline(CEILING, Settings(rate=5)), [drive.links])))
    np.testing.assert_array_equal(drive.rows[drive.rows.target == 't'].position, alone.position)


@pytest.mark.parametrize('floor', [3.0, -2.5])
def test_the_measurements_can_rule_the_floor_out(floor):
    places = CEILING.position + np.outer([0, -2, 0, -2], [0, 0, 1]) + [0, 0, floor]
    lifted = Anchors.create(CEILING.id, places)
    drive = Drive(lambda time: circle(time) + np.eye(6)[2] * floor, 10, anchors=lifted).run()
    assert drive.errors[-20:].max() < 0.3


def test_height_follows_odometry_that_climbs_and_three_tags_give_the_tilt():
    def climbing(time):
        return circle(time) + np.outer(time, np.eye(6)[2]) / 8 + [0, 0, 0, 0.25, -0.15, 0]

    drive = Drive(climbing, 10, THREE)
    drive.odometry.pose[:, 3:5] = 0
    drive.run()
    assert drive.errors[-20:].max() < 0.25
    assert np.median(drive.turned[-20:], 0).max() < 6


def test_a_parked_robot_with_one_tag_grows_no_surer_of_its_heading():
    drive = Drive(parked, 20).run()
    assert drive.found.yaw_std.min() > 1.5
    assert drive.errors.max() < 0.35
    assert 'heading' in drive.kinds


@pytest.mark.parametrize('degrees', [0, 20, 180])
def test_a_given_heading_holds_from_the_start_and_driving_corrects_it(degrees):
    drive = Drive(lambda time: circle(np.maximum(time - 2, 0)), 10)
    drive.pipeline.bodies.robot.assume_heading(np.radians(degrees), 0.0)
    drive.run()
    assert drive.turned[:9, 2] == pytest.approx(degrees, abs=0.5)
    assert np.degrees(drive.found.yaw_std[:9]) == pytest.approx(15, abs=1)
    assert drive.turned[drive.found.time > 7, 2].max() < 6


@pytest.mark.parametrize(('beacons', 'ranges'), [(2, True), (4, False)])
def test_an_array_gives_the_heading_at_rest_even_with_no_odometry(beacons, ranges):
    drive = Drive(parked, 2, anchors=CEILING[:beacons], onboard=True)
    drive.links.range[:] += 0 if ranges else np.nan
    drive.odometry = drive.odometry if ranges else None
    drive.run()
    assert drive.errors[-1] < 0.3
    assert drive.turned[-1, 2] < 4
    assert drive.found.yaw_std[-1] < 0.15
    assert set(drive.rows.target) == {'body_r'}
    assert 'unknown_anchor' not in drive.kinds


def test_on_its_wheels_alone_a_robot_goes_on_until_its_deviation_passes_the_limit():
    drive = Drive(circle, 30, max_robot_std=0.25)
    drive.links = drive.links[(drive.links.time < 6) | (drive.links.time > 27)]
    found = drive.run().found
    blind = found[(found.time > 6) & (found.time < 27)]
    deviation = np.sqrt(np.linalg.eigvalsh(blind.covariance[:, :2, :2])[:, 1])
    assert 8 < blind.time[-1] < 26
    assert np.diff(blind.time).max() < 0.3
    assert deviation[0] < 0.15 < 0.24 < deviation.max() <= 0.25
    assert {'wheels_alone', 'robot_lost'} <= drive.kinds.keys()
    assert drive.errors[-10:].max() < 0.15


def spoil_by_nan(rows):
    rows.pose[60:63, 0] = np.nan
    return rows


def spoil_by_a_restart(rows):
    rows.pose[60:] -= rows.pose[60]
    rows.pose[60:, :3] = rows.pose[60:, :3] @ rotation_from_rpy([0, 0, 3.0])[0]
    return rows


def spoil_by_a_glitch(rows):
    rows.pose[60, :2] += 3
    return rows


def spoil_by_a_gap(rows):
    return rows[(rows.time < 5) | (rows.time > 8)]


@pytest.mark.parametrize(
    ('spoil', 'kind'),
    [
        (spoil_by_nan, 'bad_odometry'),
        (spoil_by_a_restart, 'odometry_jump'),
        (spoil_by_a_glitch, 'odometry_jump'),
        (spoil_by_a_gap, 'odometry_gap'),
    ],
)
def test_faulty_odometry_is_named_and_moves_no_pose(spoil, kind):
    drive = Drive(circle, 10)
    drive.odometry = spoil(drive.odometry)
    drive.run()
    assert kind in drive.kinds
    assert drive.errors[drive.found.time > 4].max() < 0.25
    assert drive.turned[drive.found.time > 4, 2].max() < 12
    assert drive.found.time[-1] > 9.5


def test_odometry_with_wrong_stamps_is_dropped_and_counted():
    def send_wrong_stamps(now, _):
        drive.pipeline.add_odometry([now + 1000, now - 1000], 50, 50, 0)

    drive = Drive(circle, 7)
    drive.run(send_wrong_stamps)
    assert drive.kinds['bad_odometry'].count >= 2 * 34
    assert np.diff(drive.found.time).max() < 0.3
    assert drive.errors[-10:].max() < 0.1


def test_odometry_on_another_clock_gives_no_pose():
    drive = Drive(circle, 5)
    drive.odometry.time += 1.7e9
    assert not len(drive.run().found)
    assert 'odometry' in drive.kinds


def test_a_robot_keeps_its_pose_when_the_anchors_are_listed_in_another_frame():
    turn = rotation_from_rpy([0, 0, 1.0])[0]
    others = Anchors.create(CEILING.id[::-1], CEILING.position[::-1] @ turn.T + [30, 0, 0])

    def replace_anchors(now, _):
        if now == 8:
            drive.pipeline.replace_anchors(others)

    drive = Drive(lambda time: circle(np.minimum(time, 6)), 10)
    found = drive.run(replace_anchors).found
    later = found[found.time > 8.1]
    assert np.diff(found.time).max() < 0.3
    assert abs(later.position - turn @ drive.path(found.time)[-1, :3] - [30, 0, 0]).max() < 0.1
    assert abs(wrap_angle(later.rpy[:, 2] - 4)).max() < 0.1 > later.yaw_std.max() / 2


def test_odometry_needs_one_robot():
    bodies = [Body(name, {name + tag: at for tag, at in THREE.items()}) for name in 'pq']
    with pytest.raises(ConfigurationError, match='there are 2 bodies'):
        Pipeline(CEILING, None, bodies).add_odometry(0, 0, 0, 0)


def test_a_lag_that_a_steady_course_cannot_show_does_not_move_the_pose():
    scene = Scene(SceneOptions(cart=True, tags=2, speed=4.0, range_std=0.02))
    body = Body('r', dict(zip('12', TAG_OFFSETS, strict=True)), has_odometry=True)
    pipeline = Pipeline(scene.anchors, Settings(range_std=0.02), [body])
    errors = []
    for index in range(6, 61):
        pipeline.add(scene.measure(index))
        pipeline.bodies.add_odometry(scene.cart.odometries(index / 10 + np.arange(-3, 2) / 50))
        rows = pipeline.step(index / 10 + 0.03)
        errors.append(np.linalg.norm(rows.position[-1] - scene.cart.pose(rows.time[-1])[0]))
    assert rows.target[-1] == 'body_r'
    assert np.median(errors[-20:]) < 0.04
