"""Files with range differences open in every later release. Add new samples; never edit these."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.io.sources.opening import read_recording

FOLDER = Path(__file__).parent / 'format_v4'
pytestmark = pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')


@pytest.mark.parametrize(
    'name', ['differences.csv', 'differences.json', 'flight_times.jsonl', 'arrivals.txt']
)
def test_each_sample_holds_the_same_two_differences(name):
    mapping = (FOLDER / name).with_suffix('.yaml')
    [rows] = read_recording(FOLDER / name, str(mapping) if mapping.exists() else '', [])
    assert rows.range[np.isnan(rows.range_difference)].tolist() == [3.5] * (not mapping.exists())
    rows = rows[np.isfinite(rows.range_difference)]
    assert (rows.anchor.tolist(), rows.reference.tolist()) == (['0B02', '4C03'], ['1A01'] * 2)
    assert (rows.time.tolist(), rows.target.tolist()) == ([0.5] * 2, ['007'] * 2)
    assert_allclose(rows.range_difference, [1.9, -0.3], atol=0.001)
