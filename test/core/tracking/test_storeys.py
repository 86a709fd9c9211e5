from dataclasses import replace

import numpy as np
import pytest

from qdsmds_ros.core.base.anchors import Anchors

from scenes import CEILING, Run, lap, polled

UP = np.array([0, 0, 3.0])


def upstairs(time):
    return lap(time) + UP


@pytest.mark.parametrize('more', [{}, {'bounds': (-9, -9, 3, 20, 20, 20)}])
def test_long_ranges_from_the_floor_below_do_not_lift_a_tag(more):
    upper = replace(CEILING, id=CEILING.id + '2', position=CEILING.position + UP)
    anchors = Anchors.concatenate([CEILING, upper])
    links = polled(anchors, upstairs, 0.1, 15, noise=0.15)
    links.range[np.isin(links.anchor, CEILING.id)] += 0.8
    run = Run(anchors, links, upstairs, **more)
    assert abs(np.median(run.offsets[:, 2])) < 0.2
    assert run.inside > 0.9


def test_low_anchors_that_read_true_are_trusted_again():
    def raised(time):
        return upstairs(time) + np.array([0, 0, 0.8])

    lower = replace(CEILING, id=CEILING.id + '2', position=CEILING.position - [0, 0, 2.2])
    anchors = Anchors.concatenate([CEILING, lower])
    anchors = replace(anchors, position=anchors.position + UP)
    run = Run(anchors, polled(anchors, raised, 0.1, 25), raised)
    height_std = np.sqrt(run.found.covariance[:, 2, 2])
    assert height_std[-1] < 0.7 * height_std[60:100].min()
    assert run.inside > 0.9
