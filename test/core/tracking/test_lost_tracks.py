"""Sites whose geometry cannot decide, and tracks that have been led astray."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.valleys import valleys

from scenes import CEILING, lap, polled, side_by_side

BOX = Anchors.create(range(8), np.indices((2, 2, 2)).reshape(3, -1).T * [7, 6, 2.6] + [0, 0, 0.2])


def at(*position):
    return lambda time: np.tile(position, (len(time), 1))


def nearest_differences(anchors, path, duration, seed, *, noise=0.1, late=0.0, reach=np.inf):
    """Return differences against the nearest anchor, from those within `reach`."""
    rng, times = np.random.default_rng(seed), np.arange(0, duration, 0.1)
    distance = np.linalg.norm(path(times)[:, None] - anchors.position, axis=2)
    arrival, nearest = rng.normal(distance + late, noise), distance.argmin(1)
    row, anchor = ((distance < reach) & (np.arange(len(anchors)) != nearest[:, None])).nonzero()
    return Measurements.create(
        times[row],
        anchors.id[anchor],
        '0',
        reference=anchors.id[nearest[row]],
        range_difference=arrival[row, anchor] - arrival[row, nearest[row]],
    )


def test_a_valley_is_sampled_along_its_floor():
    truth, rows, ones = np.array([25.0, 9, 1]), np.arange(1, 8), np.ones(7)

    def differences(position):
        distance = np.linalg.norm(BOX.position - position, axis=1)
        return distance[1:] - distance[0]

    values = differences(truth), np.nan * ones, np.nan * ones, 0.2 * ones, ones
    links = Links.from_samples(Samples(0 * ones, rows, 0 * rows, *values, 0 * rows), BOX)[0]
    found = valleys(Likelihood(links, truth[:, None]), Bounds(Settings()))
    points = found.points[:, found.chance[:, 0] > 0.02, 0].T
    assert np.ptp(points[:, 0]) > 8
    white = np.linalg.inv(np.linalg.cholesky(np.eye(7) + 1))  # they share a reference
    for x, *others in points:
        floor = least_squares(lambda p, x=x: white @ (differences([x, *p]) - values[0]), [9, 1]).x
        assert_allclose(others, floor, atol=0.03 * x)


def test_tags_under_four_level_anchors_stay_below_them():
    paths = [at(x, y, 0.7) for x in (0.7, 2, 6.5) for y in (1, 2.7, 2.85, 3.1, 3.3)]
    variants = [(nearest_differences(CEILING, p, 10, n), p) for n, p in enumerate(paths)]
    tracks = side_by_side(CEILING, variants)
    assert min(track.inside for track in tracks) > 0.9
    assert max(track.errors.max() for track in tracks) < 15
    assert max(track.found.position[-1, 2] for track in tracks) < 2.6


def test_a_tag_that_hears_one_wall_only_is_not_put_wrong_with_confidence():
    def path(time):
        away = 19 * np.sin(np.pi * time / 20) ** 2
        return np.column_stack([4 + away, 3 + np.sin(time / 3), 1.2 + 0 * time])

    variants = [(nearest_differences(BOX, path, 20, seed, reach=17), path) for seed in range(8)]
    tracks = side_by_side(BOX, variants)
    assert np.mean([track.inside for track in tracks]) > 0.9
    assert max(track.errors[-20:].max() for track in tracks) < 0.5


def test_the_covariance_allows_for_unequal_cables():
    anchors, late = BOX[np.array([1, 3, 5, 7, 0, 6])], np.random.default_rng(0).uniform
    variants = [
        (nearest_differences(anchors, lap, 15, seed, noise=0.05, late=late(-0.8, 0.8, 6)), lap)
        for seed in range(10)
    ]
    assert np.mean([track.inside for track in side_by_side(anchors, variants)]) > 0.8


def test_reflected_angles_do_not_keep_tags_far_outside_their_arrays():
    places = np.array([[0, 3, 2.3], [6, 0, 2.3], [12, 3, 2.3], [6, 6, 2.3]])
    anchors = Anchors.create(range(4), places, np.outer([0, 1, 2, -1], [0, 0, np.pi / 2]))
    rng, (index, anchor) = np.random.default_rng(0), np.indices((80, 4)).reshape(2, -1)
    path, variants = at(9.6, 3.6, 1.1), []
    for _ in range(30):
        angles = np.array(anchors.observe(anchor, path(index))[1:])
        angles = rng.normal(angles + rng.normal(0, 0.5, (2, 4))[:, anchor], 0.1).clip(-1.5, 1.5)
        links = Measurements.create(index / 10, anchors.id[anchor], '0', np.nan, *angles)
        variants.append((links, path))
    assert max(np.median(track.errors[-20:]) for track in side_by_side(anchors, variants)) < 8


@pytest.mark.parametrize('height', [np.nan, 1])
def test_ranges_from_anchors_that_nearly_coincide_give_no_direction(height):
    anchors = Anchors.create(range(4), [0, 0, 2] + np.random.default_rng(0).random((4, 3)) / 50)
    paths = lap, at(3, 2, 1), at(-6, 4, 1)
    variants = [(polled(anchors, path, 0.1, 3, seed=n), path) for n, path in enumerate(paths)]
    assert min(track.inside for track in side_by_side(anchors, variants, height=height)) > 0.9


def test_differences_from_a_small_cluster_give_no_confident_pose():
    anchors = Anchors.create(range(6), [0, 0, 2] + np.random.default_rng(0).random((6, 3)) * 0.3)
    variants = [(nearest_differences(anchors, lap, 2, n, noise=0.01), lap) for n in range(4)]
    tracks = side_by_side(anchors, variants, range_std=0.01)
    assert all(track.inside > 0.9 or not len(track.errors) for track in tracks)
