"""Tags, robots and peers in a building whose `floors` are given."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros import Anchors, ConfigurationError, Estimates, Measurements, Pipeline, Settings
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.core.robot.odometry import Odometry
from qdsmds_ros.core.robot.rigid_bodies import Body

from buildings import FLOORS, ROOM, at, heard, stacked
from scenes import Run, side_by_side

SITE = stacked([*ROOM, [4, 3]])


def lift(time):
    return np.column_stack([3 + 0 * time, 2 + 0 * time, np.where(time < 3, -2, 4.5)])


def stairs(time):
    return np.column_stack([1 + time / 2, 2 + 0 * time, np.interp(time, [1, 6], [1, 4.5])])


def test_each_kind_of_link_finds_the_storey_also_after_stairs_and_a_lift():
    paths, times = [at(2, 4, -2), at(6, 2, 0.6), at(5, 5, 5), lift, stairs], np.arange(0, 8, 0.5)
    kinds = 'angles', 'ranges', 'differences'
    variants = [(heard(SITE, path, times, kind), path) for kind in kinds for path in paths]
    tracks = side_by_side(SITE, variants, floors=FLOORS)
    visited = [list(dict.fromkeys(track.found.floor)) for track in tracks]
    assert visited == [[0], [1], [2], [0, 2], [1, 2]] * 3
    in_plan = np.reshape([np.hypot(*track.offsets[-1, :2]) for track in tracks], (3, -1))
    assert (in_plan.max(1) < [0.2, 0.2, 0.5]).all()  # four level differences say little
    assert np.mean([track.inside for track in tracks]) > 0.9
    kinds = {finding.kind for finding in tracks[0].pipeline.findings()}
    assert not kinds & {'biased', 'disagreement', 'unequal_offsets', 'silent'}


def test_geometry_outweighs_more_anchors_on_another_storey():
    path = at(3, 2, 4.5)
    links = heard(SITE, path, np.arange(3.0), 'angles', through=5)
    run = Run(SITE, links[~np.isin(links.anchor, ['L11', 'L12', 'L13'])], path, floors=FLOORS)
    assert (run.found.floor.tolist(), run.errors.max() < 0.4) == ([2] * 3, True)


def test_one_ray_is_a_position_whose_covariance_lies_along_it():
    site, paths = stacked([[4, 3]]), [at(7, 3, z) for z in (3.7, 4.5, 5.3)]
    links = [
        (heard(site, path, np.arange(0, 2, 0.2), 'angles', through=0), path) for path in paths
    ]
    low, usual, high = side_by_side(site, links, floors=FLOORS)
    assert (usual.errors[-1] < 0.2, low.inside, high.inside) == (True, 1, 1)
    assert_allclose(high.found.position[:, 2], 4.5)
    variances, axes = np.linalg.eigh(usual.found.covariance[-1])
    assert abs(axes[:, -1] @ [3, 0, -1.6]) / 3.4 > 0.99
    assert (
        0.9 < np.sqrt(variances[-1]) < 1.3
    )  # half a metre of height, along a slope of 1.6 in 3.4
    assert not len(Run(site, links[1][0], paths[1]).found)  # no floor is known


@pytest.mark.parametrize('more', [{}, {'tracking': False}, {'rate': 40}])
def test_height_counts_from_each_tags_own_floor(more):
    paths = [at(2, 4, floor + 0.4) for floor in FLOORS]
    variants = [(heard(SITE, path, np.arange(6) / 40, 'ranges'), path) for path in paths]
    tracks = side_by_side(SITE, variants, floors=FLOORS, height=0.4, **more)
    assert max(abs(track.offsets[:, 2]).max() for track in tracks) < 1e-9
    assert max(track.errors.max() for track in tracks) < 0.15


def test_a_slow_tag_keeps_its_storey_when_a_tick_ends_after_the_link_from_below():
    path = at(3, 2, 4.5)
    links = heard(SITE, path, np.arange(4) * 30.0, 'angles')
    links.time[(links.anchor != 'L5') & (links.time > 0)] += 0.1
    run = Run(SITE, links, path, floors=FLOORS)
    assert (run.pipeline.attempts, run.found.floor.tolist()) == (7, [2] * 4)


def test_anchors_may_be_placed_late_and_floors_may_change():
    late, path = replace(SITE, position=SITE.position * np.nan), at(3, 2, 0.8)
    pipeline = Pipeline(late, Settings(floors=FLOORS))
    late.position[:] = SITE.position
    for time, floors, storey in (0, FLOORS, 1), (1, FLOORS[1:], 0), (2, (), -1):
        pipeline.settings = Settings(floors=floors)
        pipeline.add(heard(SITE, path, np.array([time]), 'angles', through=0))
        found = pipeline.step(time)
        assert found.floor.tolist() == [storey]
        assert_allclose(found.position, [[3, 2, 0.8]], atol=0.3)


def test_lifting_a_hall_with_its_bounds_changes_nothing():
    plan = np.vstack([ROOM, ROOM[::-1]]) * 2
    hall = Anchors.create(list('abcdefgh'), np.column_stack([plan, [0.3] * 4 + [6] * 4]))
    runs = []
    for rise in 0, 10, -10:
        anchors, path = (
            replace(hall, position=hall.position + rise * np.eye(3)[2]),
            at(5, 4, 1.6 + rise),
        )
        links = heard(anchors, path, np.arange(8) / 5, 'ranges', floors=[rise])
        runs.append(Run(anchors, links, path, bounds=(0, 0, rise, 16, 12, rise + 6)))
    for run in runs[1:]:
        assert_allclose(run.offsets, runs[0].offsets, atol=1e-6)
        assert_allclose(run.found.covariance, runs[0].found.covariance, atol=1e-6)


@pytest.mark.parametrize('more', [{}, {'height': 0.5}])
def test_a_robot_stands_on_its_floor_before_and_after_a_lift(more):
    def tag(time):
        x = 1 + np.interp(time, [0, 2, 3, 6], [0, 2, 2, 5])
        return np.column_stack([x, 2 + 0 * time, np.where(time < 2.5, -2.5, 4)])

    times = np.arange(0, 6, 0.2)
    odometry = Odometry(times, np.outer(tag(times)[:, 0], np.eye(6)[0]))
    body = Body('r', {'0': np.array([0, 0, 0.5])}, has_odometry=True)
    pipeline = Pipeline(SITE, Settings(floors=FLOORS, rate=5, **more), [body])
    rows = Estimates.concatenate(
        [*replay(pipeline, [heard(SITE, tag, times, 'ranges')], None, odometry)]
    )
    poses = rows[(rows.target == 'body_r') & (abs(rows.time - 3.3) > 1)]
    assert set(poses.floor) == {0, 2}
    assert_allclose(poses.position[:, 2], np.take(FLOORS, poses.floor), atol=0.01)
    assert_allclose(poses.position, tag(poses.time) - [0, 0, 0.5], atol=0.2)


def test_peers_are_located_on_their_storeys():
    plan = np.array([[2, 1], [6, 2], [4, 5], [1, 4], [10, 4]])  # the last hears no anchor
    tags = np.array([[x, y, floor + 1] for floor in FLOORS[1:] for x, y in plan])
    places, ids = (
        np.vstack([SITE.position[5:], tags]),
        np.append(SITE.id[5:], np.arange(10).astype(str)),
    )
    storey, is_far = np.tile(np.arange(2).repeat(5), 2), np.isin(np.arange(20), [14, 19])
    one, other = np.triu(storey[:, None] == storey, 1).nonzero()
    one, other = np.array([one, other])[:, (other >= 10) & ~(is_far[other] & (one < 10))]
    exact, rng = np.linalg.norm(places[one] - places[other], axis=1), np.random.default_rng(0)
    rounds = [
        Measurements.create(t / 10, ids[one], ids[other], rng.normal(exact, 0.03))
        for t in range(4)
    ]
    *_, found = replay(Pipeline(SITE, Settings(floors=FLOORS, height=1, peers=True)), rounds)
    found = found[found.target.argsort()]
    assert found.floor.tolist() == [1] * 5 + [2] * 5
    assert_allclose(found.position, tags, atol=0.3)


@pytest.mark.parametrize(
    ('values', 'words'),
    [
        ({'floors': '0, 7, 3.5'}, 'where 3.5 follows 7'),
        ({'floors': [0, 0]}, 'where 0 follows 0'),
        ({'floors': [0, np.nan]}, 'finite'),
        ({'floors': range(201)}, 'at most 200'),
        ({'floors': [0, 3.5], 'height': 4.5}, 'above their own floor'),
        ({'floors': 9, 'bounds': [0, 0, 0, 5, 5, 5]}, "inside 'bounds'"),
    ],
)
def test_floors_that_cannot_be_are_refused(values, words):
    with pytest.raises(ConfigurationError, match=words):
        Settings(**values)
