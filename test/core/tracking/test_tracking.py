import math
from dataclasses import replace

import numpy as np
import pytest

from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.mds.weighted import qdsmds
from qdsmds_ros.core.pipeline import estimator
from qdsmds_ros.simulation.bound import bound_rmse
from qdsmds_ros.simulation.noise import std_from_epsilon
from qdsmds_ros.simulation.scene import Scene, SceneOptions, paper_anchors

from scenes import locate, only, sightings

ROOM = paper_anchors()
WALKING = SceneOptions(tags=30, moving=1, take_turns=True, reflected=0.05)
EPSILON = math.radians(WALKING.epsilon_deg)
STARTS = np.random.default_rng(0).uniform([5, 5, 1], [15, 15, 6], (30, 3))
VELOCITY = np.array([1.6, 1.2, 0])


def straight(time):
    return VELOCITY * time


def standing(time):
    return np.zeros(3) * time


def waved(time):
    """Half a metre to either side once a second, from the third second on."""
    return np.array([0.5, 0, 0]) * np.sin(2 * np.pi * np.maximum(time - 3, 0))


def taking_turns(motion, duration, noise=(0.1, 0.05)):
    """Return what anchors report one after another, at 10 Hz each, as all tags move alike."""
    rng = np.random.default_rng(1) if noise else None
    return Measurements.concatenate(
        [
            sightings(ROOM[[k % 5]], STARTS + motion(k / 50), k / 50, rng=rng, noise=noise)
            for k in range(50 * duration)
        ]
    )


def offsets(found, motion):
    return found.position - STARTS[found.target.astype(int)] - motion(found.time[:, None])


def rmse(found, motion):
    return np.sqrt(np.mean(np.sum(offsets(found, motion) ** 2, 1)))


def inside(found, motion):
    offset = offsets(found, motion)
    squared = np.einsum('ni,nij,nj->n', offset, np.linalg.inv(found.covariance), offset)
    return np.mean(squared < 7.815)


def after(time, found):
    return found[found.time >= time]


@pytest.mark.parametrize('speed', [1, 2])
def test_tracking_beats_the_snapshot_bound_despite_turns_and_reflections(speed):
    scene = Scene(replace(WALKING, speed=speed))
    found = locate(ROOM, *map(scene.measure, range(60)), angle_std=std_from_epsilon(EPSILON))
    places = np.concatenate([scene.truth(time).position for time in range(6)])
    assert len(found) >= 0.99 * 60 * WALKING.tags
    assert np.sqrt(np.mean(scene.errors(found) ** 2)) <= 0.8 * bound_rmse(
        ROOM, places, 0.1, EPSILON
    )


def test_the_velocity_is_found_and_is_zero_without_tracking():
    links = taking_turns(straight, 4)
    errors = after(2, locate(ROOM, links, angle_std=0.05)).velocity - VELOCITY
    assert abs(errors.mean(0)).max() < 0.05
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.3
    assert not locate(ROOM, links, angle_std=0.05, tracking=False).velocity.any()


def test_anchors_that_take_turns_cause_no_lag():
    found = after(2, locate(ROOM, taking_turns(straight, 4, noise=None)))
    assert len(found) == 20 * len(STARTS)
    assert abs(offsets(found, straight)).max() < 0.01  # a tag moves 0.04 m from turn to turn


def test_each_sample_counts_once_however_long_the_window():
    links = taking_turns(standing, 3)
    short, long = (after(2, locate(ROOM, links, angle_std=0.05, window=w)) for w in (0.2, 5))
    sizes = [np.trace(found.covariance.mean(0)) for found in (short, long)]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.1)
    assert inside(long, standing) >= 0.9


def test_a_tag_is_smoothed_while_it_stands_and_followed_once_it_is_waved():
    links, settings = taking_turns(waved, 6, (0.03, 0.02)), {'range_std': 0.03, 'angle_std': 0.02}
    found = locate(ROOM, links, **settings)
    snapshot = bound_rmse(ROOM, STARTS, 0.03, 1.645 * 0.02)
    assert rmse(after(2, found[found.time < 3]), waved) < 0.4 * snapshot
    assert len(after(3, found)) == 30 * len(STARTS)
    assert rmse(after(4, found), waved) < 0.1  # a track that stood still would be 0.35 m off
    assert inside(after(4, found), waved) >= 0.85


@pytest.mark.parametrize('quantities', [('range', 'azimuth', 'elevation'), ('range',)])
def test_a_tag_that_is_carried_elsewhere_is_right_again_soon(quantities):
    here, there = (Scene(replace(WALKING, moving=0.5, seed=seed)) for seed in (1, 2))
    rounds = [only((here if k < 30 else there).measure(k), *quantities) for k in range(55)]
    found = after(3 + 1.5, locate(ROOM, *rounds, angle_std=std_from_epsilon(EPSILON)))
    assert len(found) == 10 * WALKING.tags
    assert there.errors(found).max() < 1


def test_the_covariance_widens_when_an_anchor_is_biased():
    links = taking_turns(standing, 6)
    fair = after(4, locate(ROOM, links, angle_std=0.05))
    links.range[links.anchor == '1'] += 0.25
    biased = after(4, locate(ROOM, links, angle_std=0.05))
    assert np.trace(biased.covariance.mean(0)) > 3 * np.trace(fair.covariance.mean(0))
    assert inside(biased, standing) >= 0.8


def test_ticks_above_ten_a_second_only_filter_and_lose_no_accuracy(monkeypatch):
    calls, rng = [], np.random.default_rng(2)

    def counted(*arguments, **options):
        calls.append(1)
        return qdsmds(*arguments, **options)

    rounds = [
        sightings(ROOM, STARTS[:5] + straight(k / 100), k / 100, rng=rng) for k in range(200)
    ]
    slow = after(1, locate(ROOM, *rounds, angle_std=0.05))
    monkeypatch.setattr(estimator, 'qdsmds', counted)
    fast = after(1, locate(ROOM, *rounds, angle_std=0.05, rate=100))
    assert 19 <= len(calls) <= 22
    assert len(fast) == 100 * 5
    assert rmse(fast, straight) < 1.1 * rmse(slow, straight)
    assert inside(fast, straight) >= 0.9
