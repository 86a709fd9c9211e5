"""Files of format 5 open in every later release. Add new samples; never edit these."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.io.sources.opening import read_recording

FOLDER = Path(__file__).parent / 'format_v5'
SITE = Anchors.create(['1', '2', 'post'], [[0, 0, 0], [8, 0, 0], [1, 0, 0]])
pytestmark = pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')


def recording(name):
    mapping = (FOLDER / name).with_suffix('.yaml')
    [rows] = read_recording(FOLDER / name, str(mapping), SITE)
    return rows


@pytest.mark.parametrize('name', ['frames.log', 'echoes.txt', 'counted.txt'])
def test_each_sample_of_a_device_holds_the_same_ranges(name):
    rows = recording(name)
    assert (rows.anchor.tolist(), rows.target.tolist()) == (['1', '2'] * 2, ['7'] * 4)
    assert_allclose([rows.time, rows.range], [[0, 0, 0.5, 0.5], [3.5, 5.4] * 2])


def test_a_beacon_sets_the_clocks():
    rows = recording('free_clocks.csv')
    assert (rows.anchor.tolist(), rows.reference.tolist()) == (['2'], ['1'])
    assert_allclose(rows.range_difference, 2, atol=0.01)
