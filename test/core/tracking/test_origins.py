"""Sites whose origin is not on the floor."""

from dataclasses import replace

import numpy as np
import pytest

from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.settings import Settings

from scenes import CEILING, Run, lap, polled, side_by_side


def at_heights(*heights):
    return replace(CEILING, position=np.column_stack([CEILING.position[:, :2], heights]))


def lifted(by):
    return lambda time: lap(time) + np.array([0, 0, by])


@pytest.mark.parametrize('heights', [(0, 0, 0, 0), (0, -0.3, 0, -0.4), (0, 0.3, 0.1, 0.5)])
def test_anchors_at_about_zero_leave_the_side_open(heights):
    anchors, paths = at_heights(*heights), [lifted(-2.9), lifted(0.9)]
    tracks = side_by_side(anchors, [(polled(anchors, path, 0.2, 12), path) for path in paths])
    assert min(track.inside for track in tracks) > 0.9
    assert 'ambiguous' in {each.kind for each in tracks[0].pipeline.findings() if each.warning}


def test_a_ceiling_still_decides():
    run = Run(CEILING, polled(CEILING, lap, 0.2, 6), lap)
    assert run.errors.max() < 0.6
    assert not any(each.warning for each in run.pipeline.findings())


@pytest.mark.parametrize(
    ('heights', 'floor'),
    [((0, 0, 2.2, 2.2), True), ((0.8,) * 4, True), ((0, -2, 0, -2), False), ((-5,) * 4, False)],
)
def test_the_anchors_heights_say_whether_zero_is_the_floor(heights, floor):
    anchors = at_heights(*heights)
    assert (Bounds(Settings(), anchors).floorless is None) == floor
    assert Bounds(Settings(bounds=(-9, -9, -9, 9, 9, 9)), anchors).floorless is None
