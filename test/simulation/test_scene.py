import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.simulation.scene import Scene, SceneOptions, paper_anchors


def exact(**options):
    return Scene(SceneOptions(range_std=0, epsilon_deg=0, **options))


def test_the_papers_anchors_face_the_centre():
    _, *angles = paper_anchors().observe(np.arange(5), np.array([15.0, 15.0, 5.0]))
    assert_allclose(angles, 0, atol=1e-12)


def test_a_round_depends_only_on_the_seed_and_its_number():
    first, second, other = (Scene(SceneOptions(seed=seed)) for seed in (1, 1, 2))
    assert not np.allclose(first.measure(0).range, first.measure(3).range)
    assert_array_equal(first.measure(3).range, second.measure(3).range)
    assert not np.allclose(first.measure(3).range, other.measure(3).range)


def test_anchors_that_take_turns_see_each_tag_where_it_is_then():
    scene = exact(take_turns=True, moving=1)
    links = scene.measure(7)
    assert_allclose(np.unique(links.time), [0.7, 0.72, 0.74, 0.76, 0.78])
    for row, name in enumerate(scene.anchors.id):
        own = links[links.anchor == name]
        ray = own.range[:, None] * direction_from_angles(own.azimuth, own.elevation)
        fix = scene.anchors.position[row] + ray @ scene.anchors.rotation[row].T
        assert_allclose(fix, scene.truth(own.time[0]).position, atol=1e-9)


def test_the_asked_share_of_tags_moves_at_the_asked_speed_inside_the_room():
    scene = exact(tags=10, moving=0.3, speed=2, room=(8, 6, 0), room_origin=(-4, 1, 1.5))
    track = np.array([scene.truth(time).position for time in np.arange(0, 200, 0.05)])
    speed = np.linalg.norm(np.diff(track, axis=0), axis=2) / 0.05
    assert_allclose(np.sqrt(np.mean(speed**2, axis=0)), [2] * 3 + [0] * 7, atol=0.03)
    assert ((track >= [-4, 1, 1.5]) & (track <= [4, 7, 1.5])).all()


def test_reflected_links_are_marked_and_read_long():
    links, reflected = exact(tags=1000, reflected=0.1).measure_with_reflections(0)
    detour = links.range - exact(tags=1000).measure(0).range
    assert reflected.mean() == pytest.approx(0.1, abs=0.02)
    assert ((detour[reflected] >= 1) & (detour[reflected] <= 5)).all()
    assert not detour[~reflected].any()


def test_links_are_lost_to_dropout_and_outside_the_field_of_view():
    assert len(exact(tags=1000, dropout=0.3).measure(0)) == pytest.approx(3500, abs=120)
    every = exact(tags=200).measure(0)
    inside = direction_from_angles(every.azimuth, every.elevation)[:, 0] > np.cos(np.radians(30))
    assert_array_equal(exact(tags=200, field_of_view_deg=60).measure(0).range, every.range[inside])


def test_wild_angles_stay_in_their_ranges():
    links = Scene(SceneOptions(tags=500, epsilon_deg=150, reflected=0.5)).measure(0)
    assert np.abs(links.azimuth).max() <= np.pi
    assert np.abs(links.elevation).max() <= np.pi / 2


def test_an_estimate_is_scored_at_its_own_time():
    scene = exact(tags=3, moving=1)
    estimates = scene.truth(np.array([1.0, 5.0, 9.0]))[np.array([2, 0, 1])]
    estimates.position[1, 2] += 0.5
    estimates.target[2] = 'stranger'
    assert_allclose(scene.errors(estimates), [0, 0.5, np.nan], atol=1e-12)


@pytest.mark.parametrize('room', [(30, 30), (30, -1, 10), (0, 0, 0), (np.inf, 1, 1)])
def test_a_room_that_is_no_box_is_refused(room):
    with pytest.raises(ConfigurationError, match="parameter 'room' is"):
        SceneOptions(room=room)


@pytest.mark.parametrize('take_turns', [False, True])
def test_differences_are_taken_against_an_anchor_that_heard_the_tag(take_turns):
    scene = exact(measures='tdoa+angles', tags=50, moving=1, dropout=0.3, take_turns=take_turns)
    links = scene.measure(7)
    assert np.isnan(links.range).all()
    assert np.isfinite(links.azimuth).all()
    heard, links = set(zip(links.anchor, links.target, strict=True)), links[links.reference != '']
    assert len(links) == len(heard) - 50
    assert len(set(links.reference)) > 1
    assert heard >= set(zip(links.reference, links.target, strict=True))
    for row in range(len(links)):
        tag = scene.truth(links.time[row]).position[int(links.target[row]) - 1]
        distance = np.linalg.norm(scene.anchors.position - tag, axis=1)
        expected = distance[int(links.anchor[row]) - 1] - distance[int(links.reference[row]) - 1]
        assert links.range_difference[row] == pytest.approx(expected, abs=1e-9)


def test_differences_share_the_error_of_their_reference():
    noisy = Scene(SceneOptions(measures='tdoa', tags=4000, range_std=0.1)).measure(0)
    errors = noisy.range_difference - exact(measures='tdoa', tags=4000).measure(0).range_difference
    assert np.isnan([noisy.range, noisy.azimuth, noisy.elevation]).all()
    assert_allclose(np.cov(errors.reshape(4, -1)), 0.01 * (np.eye(4) + 1), atol=0.0015)
