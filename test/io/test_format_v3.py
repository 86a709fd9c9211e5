"""Files of the third release open in every later one. Add new samples; never edit these."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.core.base.errors import InputWarning
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.sources.mapping_files import read_mapping
from qdsmds_ros.io.sources.opening import read_recording

FOLDER = Path(__file__).parent / 'format_v3'
pytestmark = pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')


@pytest.mark.parametrize('name', ['height_anchors.csv', 'anchors.json'])
def test_anchors_have_a_height_or_are_json(name):
    assert read_anchors(FOLDER / name).position.tolist() == [[0, 0, 2.5]]


def test_estimates_are_json():
    rows = read_positions(FOLDER / 'estimates.json')
    assert (rows.time.tolist(), rows.target.tolist()) == ([0.5], ['007'])
    assert_allclose([rows.position[0], rows.velocity[0]], [[1, 2, 3], [0.5, 0, 0]])
    assert_allclose(rows.covariance, [np.diag([0.01, 0.02, 0.03])])


def test_a_capture_has_the_hosts_times_and_the_devices_names():
    with pytest.warns(InputWarning, match="1 x stray line skipped, such as line 1: 'dwm> les'"):
        [rows] = read_recording(FOLDER / 'capture.log', 'dwm1001', [])
    assert (rows.target.tolist(), rows.range.tolist()) == (
        ['cart', 'cart', 'tag'],
        [3.5, 5.4, 3.6],
    )
    assert_allclose(rows.time - 1766557044, [0.1, 0.1, 0.125], atol=1e-6)


def test_a_mapping_has_records_lists_hexadecimals_and_commands():
    file = str(FOLDER / 'records.yaml')
    [rows] = read_recording(FOLDER / 'records.txt', file, [])
    assert rows.anchor.tolist() == ['1A01', '0B02'] * 2
    assert_allclose([rows.time - 86399.9, rows.range], [[0, 0, 0.1, 0.1], [3.5, 5.4, 3.6, 5.3]])
    mapping = read_mapping(file)
    assert (mapping.baud, mapping.start) == (9600, ['\r', 'go\r\n'])
    assert mapping.poll == 'ask {anchor}\r\n'
