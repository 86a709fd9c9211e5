"""Files of format 5 open in every later release. Add new samples; never edit these."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.io.bodies import read_bodies
from qdsmds_ros.io.odometry import read_odometry
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.sources.opening import read_recording
from qdsmds_ros.io.zones import read_zones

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


def test_the_files_of_a_robot():
    [body] = read_bodies(FOLDER / 'bodies.csv')
    assert list(body.mounts) == ['front']
    np.testing.assert_allclose(
        body.mounts['front'][:, 0], [0, np.cos(0.1), -np.sin(0.1)], atol=1e-9
    )
    odometry, rows = (
        read_odometry(FOLDER / 'odometry.csv'),
        read_positions(FOLDER / 'estimates.csv'),
    )
    assert (odometry.time.tolist(), odometry.pose.tolist()) == ([0.5], [[1, 2, 0, 0, 0, 0.3]])
    np.testing.assert_array_equal(rows.rpy, [[np.nan] * 3, [0, 0.1, 2]])
    np.testing.assert_array_equal(rows.yaw_std, [np.nan, 0.05])


def test_an_older_file_may_have_used_the_new_headings_for_other_things(tmp_path):
    (file := tmp_path / 'truth.csv').write_text('time,target,x,y,z,roll\n0,a,1,2,3,first roll\n')
    with pytest.warns(UserWarning, match='roll, pitch, yaw, yaw_std are ignored'):
        assert read_positions(file).position.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize('name', ['zones.yaml', 'zones.csv'])
def test_zones(name):
    assert [
        (zone.name, zone.floor, zone.corners.tolist()) for zone in read_zones(FOLDER / name)
    ] == [
        ('007', 1, [[0, 0], [5, 0], [5, 7.5], [0, 7.5]]),
        ('stair well', None, [[5, 0], [8, 0], [5, 3]]),
    ]
