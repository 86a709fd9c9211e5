import numpy as np
import pytest

from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.calibration.spikes import spikes


def samples(time, tag, anchor, ranges):
    return Samples.direct(time, tag, anchor, ranges, *np.full((4, len(time)), np.nan))


@pytest.mark.parametrize('speed', [0, 1, 15])
def test_spikes_are_marked_and_motion_is_not_in_any_order_of_rows(speed):
    rng = np.random.default_rng(speed)
    step, tag, anchor = rng.permutation(np.indices((200, 2, 3)).reshape(3, -1), axis=1)
    ranges = 90 + 7 * anchor + 30 * tag + 5 * speed * np.sin(step / 50)
    spoilt = np.isin(step, [20, 90, 91]) & (anchor == tag)
    ranges += rng.normal(0, 0.05, len(step)) + 5 * spoilt
    ranges[step == 50] = np.nan
    marked = spikes(samples(step / 10, tag, anchor, ranges))
    assert marked[spoilt].all()
    # At speed, a spike shifts the median of its next neighbours by a step.
    near = np.isin(step, [*range(18, 23), *range(88, 94)]) & (anchor == tag)
    assert not marked[~(near if speed > 1 else spoilt)].any()


def test_angles_alone_and_short_links_are_left_alone():
    time, link = np.arange(20.0), np.zeros(20, int)
    assert not spikes(samples(time, link, link, np.full(20, np.nan))).any()
    assert not spikes(samples(time[:4], link[:4], link[:4], np.array([1, 1, 9, 1.0]))).any()
