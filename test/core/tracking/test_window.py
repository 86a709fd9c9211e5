"""The window holds the newest of each value, in whatever rows a device sends them."""

import functools

import numpy as np
import pytest

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.measurements import Measurements

from scenes import Run, lap, only, seen

ARRAYS = Anchors.create(list('ab'), [[-1, 3, 2], [9, 6, 2.4]], [[0, 0, 0], [0, 0, 3.5]])


def on_a_lap(anchors, delay=0.0):
    return seen(anchors, lap, 15, [0.05] * 3, delay)


@functools.cache
def in_whole_rows(count):
    return Run(ARRAYS[:count], on_a_lap(ARRAYS[:count]), lap)


@pytest.mark.parametrize('count', [1, 2])
@pytest.mark.parametrize('delay', [0, 0.02, -0.02])
def test_ranges_and_angles_in_rows_of_their_own_do_as_well_as_together(count, delay):
    anchors = ARRAYS[:count]
    apart = Measurements.concatenate(
        [only(on_a_lap(anchors), 'range'), only(on_a_lap(anchors, delay), 'azimuth', 'elevation')]
    )
    run = Run(anchors, apart[apart.time.argsort(kind='stable')], lap)
    assert len(run.errors) >= 145
    assert np.median(run.errors) < 1.15 * np.median(in_whole_rows(count).errors)
    assert run.inside >= 0.9
    np.testing.assert_allclose(run.pipeline.noise(), 0.05, rtol=0.25)
    assert not any(finding.warning for finding in run.pipeline.findings())


def test_a_lone_array_that_misses_some_ranges_is_no_surer_of_its_tag():
    anchors = ARRAYS[:1]
    links, whole = on_a_lap(anchors), in_whole_rows(1)
    links.range[5::3] = np.nan
    run = Run(anchors, links, lap)
    assert len(run.errors) >= np.isfinite(links.range).sum()
    variance, usual = (np.einsum('nii->n', each.found.covariance)[50:] for each in (run, whole))
    assert variance.min() > 0.8 * usual.min()


def test_a_tag_is_lost_no_later_because_a_range_was_missing_now_and_then():
    links = on_a_lap(ARRAYS)
    links.range[::41] = np.nan
    pipeline = Run(ARRAYS, links, lap).pipeline
    pipeline.step(links.time[-1] + pipeline.settings.timeout + 0.1)
    assert pipeline.lost() == ['0']
