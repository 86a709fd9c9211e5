import math

import numpy as np
import pytest

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.simulation.bound import bound_rmse
from qdsmds_ros.simulation.noise import std_from_epsilon
from qdsmds_ros.simulation.scene import paper_anchors

EPSILON = math.radians(2)
ONE = Anchors.create(['a'], [0, 0, 0])


@pytest.mark.parametrize(
    ('position', 'across_azimuth'),
    [([10, 0, 0], 10), ([-10, 0, 0], 10), ([6, 0, 8], 6)],
    ids=['ahead', 'where the azimuth wraps', 'high up'],
)
def test_one_anchors_bound_is_its_noise_along_and_across_the_ray(position, across_azimuth):
    angle = std_from_epsilon(EPSILON)
    expected = math.hypot(0.1, across_azimuth * angle, 10 * angle)
    assert bound_rmse(ONE, np.array([position]), 0.1, EPSILON) == pytest.approx(expected, 1e-3)


def test_four_anchors_in_the_place_of_one_halve_the_bound():
    four, tag = Anchors.create(list('abcd'), [0, 0, 0]), np.array([[3.0, 4, 1]])
    half = bound_rmse(ONE, tag, 0.1, EPSILON) / 2
    assert bound_rmse(four, tag, 0.1, EPSILON) == pytest.approx(half)


def test_the_bound_of_many_tags_is_the_root_mean_square_of_theirs():
    anchors, tags = paper_anchors(), np.array([[15.0, 15, 5], [2, 25, 9], [28, 3, 1]])
    each = [bound_rmse(anchors, tag[None], 0.3, EPSILON) ** 2 for tag in tags]
    assert bound_rmse(anchors, tags, 0.3, EPSILON) ** 2 == pytest.approx(np.mean(each))
