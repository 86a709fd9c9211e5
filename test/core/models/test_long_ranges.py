import numpy as np
import pytest

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.models.long_ranges import LongRanges, reflected
from qdsmds_ros.core.models.loss import Loss
from qdsmds_ros.core.models.storeys import under_the_floor

from scenes import CEILING, links_to, random_anchors


def ranges(count):
    return links_to(random_anchors(np.random.default_rng(0), count), [[5, 5, 1]])


def after_outliers(links, residual):
    long = LongRanges.blank(len(residual))
    for _ in range(40):
        long.count_outliers(links, np.array(residual), abs(np.array(residual)), np.array(True))
    return long


def test_the_loss_gives_up_a_long_range_sooner_if_others_are_spare():
    lengths = np.array([3.0, -3] * 4)
    long, short = Loss(ranges(8), lengths**2, lengths).weight[:2]
    alike = Loss(ranges(3), lengths[:3] ** 2, lengths[:3]).weight
    assert alike == pytest.approx(1 / (1 + (9 / 8) ** 2))
    assert long < alike[0] - 0.1 < alike[0] + 0.1 < short


def test_only_a_range_that_is_far_too_long_is_a_reflection():
    deviations = np.array([1.0, 5, 20, -20])
    found = reflected(ranges(4), deviations, deviations**2)
    assert found == pytest.approx([0, 0.5, 1, 0], abs=0.01)


def test_a_link_reads_long_if_it_is_rejected_as_long_and_the_others_can_tell():
    six, four = ranges(6), ranges(4)
    found = after_outliers(six, [1.0, -1, 0, 0, 0, 0]).probability(six, 3)
    assert found == pytest.approx([1, 0, 0, 0, 0, 0], abs=0.01)
    assert not after_outliers(four, [1.0, 0, 0, 0]).probability(four, 3).any()
    assert after_outliers(four, [1.0, 0, 0, 0]).probability(four, 2)[0] > 0.99


def test_a_link_from_downstairs_reads_long_until_its_residuals_clear_it():
    anchors = Anchors.create(range(8), [*CEILING.position, *(CEILING.position + np.eye(3)[2] * 3)])
    links, long = links_to(anchors, [[3, 2, 4]]), LongRanges.blank(8)
    bounds = Bounds(Settings())
    downstairs, residual = under_the_floor(links, np.array([4.0]), bounds), np.eye(8)[0]
    assert not under_the_floor(links, np.array([1.0]), bounds).any()
    long.watch_floors(downstairs, residual)
    assert long.probability(links, 3).tolist() == [1] * 4 + [0] * 4
    for _ in range(60):
        long.watch_floors(downstairs, residual)
    assert long.probability(links, 3).tolist() == [1] + [0] * 7
