"""Files of the second release open in every later one. Add new samples; never edit these."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.core.base.geometry import rpy_from_rotation
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.anchors import read_anchors, read_known_anchors
from qdsmds_ros.io.bodies import read_bodies
from qdsmds_ros.io.sources.opening import read_recording

FOLDER = Path(__file__).parent / 'format_v2'
pytestmark = pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')
both_forms = pytest.mark.parametrize('suffix', ['csv', 'yaml'])


def recording(name, mapping='', warned=()):
    """Read a sample, which must give just the warnings that hold the words in `warned`."""
    mapping = str(FOLDER / mapping) if mapping.endswith('.yaml') else mapping
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter('always')
        blocks = list(read_recording(FOLDER / name, mapping, ['1A01', '0B02', '4C03']))
    assert len(caught) == len(warned)
    assert all(words in str(each.message) for words, each in zip(warned, caught, strict=True))
    return Measurements.concatenate(blocks)


@both_forms
def test_anchors_with_no_z_are_a_flat_site(suffix):
    anchors = read_anchors(FOLDER / f'flat_anchors.{suffix}')
    assert anchors.flat.tolist() == [True, True]
    assert_allclose(anchors.position, [[0.5, 1.25, 0], [8, -4.5, 0]])
    assert_allclose(rpy_from_rotation(anchors.rotation), [[0, 0, 0.75], [0, 0, 0]], atol=1e-9)


@both_forms
def test_anchors_have_a_range_scale(suffix):
    anchors = read_anchors(FOLDER / f'scaled_anchors.{suffix}')
    assert_allclose(anchors.distances(np.arange(2), np.array([10.325, 10])), [10, 10])


@both_forms
def test_known_anchors_may_lack_any_coordinate(suffix):
    anchors, oriented = read_known_anchors(FOLDER / f'known_anchors.{suffix}')
    assert anchors.id.tolist() == ['1A01', '0B02', '4C03']
    assert_allclose(anchors.position, [[0, 0, 2.5], [np.nan, 0, 2.5], [np.nan] * 3])
    assert oriented.tolist() == [True, False, False]


def test_a_robot_may_have_one_tag():
    [body] = read_bodies(FOLDER / 'one_tag_body.csv', robot='cart')
    assert {tag: offset.tolist() for tag, offset in body.offsets.items()} == {'1': [0.6, 0, 0.5]}


@pytest.mark.parametrize(
    ('name', 'mapping', 'warned'),
    [
        ('wide.csv', '', []),
        ('timeless.csv', '', ['no time']),
        ('stray.csv', '', ['1 x stray']),
        ('dwm1001_lec.txt', 'dwm1001', ['1 x stray', 'no time']),
        ('dwm1001_les.txt', '', ["preset 'dwm1001'", 'no time']),
        ('slots.txt', 'slots.yaml', []),
        ('pattern.txt', 'pattern.yaml', []),
        ('fields.jsonl', 'fields.yaml', []),
    ],
)
def test_every_layout_of_ranges_gives_the_same_rows(name, mapping, warned):
    rows = recording(name, mapping, warned)
    assert rows.anchor.tolist() == ['1A01', '0B02'] * 2
    assert rows.target.tolist() == ['tag'] * 4
    assert_allclose([rows.time, rows.range], [[0, 0, 0.1, 0.1], [3.5, 5.4, 3.6, 5.3]])


def test_makerfabs_json_comes_once_a_second():
    rows = recording('makerfabs.jsonl', 'makerfabs')
    assert (rows.anchor.tolist(), rows.target.tolist()) == (['1A01', '0B02'] * 2, ['tag'] * 4)
    assert_allclose([rows.time, rows.range], [[0, 0, 1, 1], [3.5, 5.4, 3.6, 5.3]])


def test_the_parts_of_a_log_whose_clock_restarts_stay_apart():
    rows = recording('restart.csv')
    assert_allclose(rows.time, [*np.arange(1, 13), *np.arange(0.5, 12)])
    assert_allclose(rows.range, [3.5] * 12 + [7.5] * 12)


def test_anchors_that_count_from_their_own_boot_get_one_clock():
    rows = recording('ublox_uudf.txt', 'ublox_uudf')
    assert (rows.anchor.tolist(), rows.target.tolist()) == (['1A01', '0B02'] * 2, ['BB01'] * 4)
    assert_allclose(rows.time, [0, 0, 0.1, 0.125], atol=1e-9)
    assert_allclose(np.degrees([rows.azimuth, rows.elevation]), [[30, -45] * 2, [20, -10] * 2])


def test_polar_angles_become_spherical():
    rows = recording('silabs_angle.txt', 'silabs_angle', ['no time'])
    assert (rows.anchor.tolist(), rows.target.tolist()) == (['1A01', '0B02'], ['BB01'] * 2)
    assert_allclose(np.degrees([rows.azimuth, rows.elevation]), [[30, 0], [0, 20]], atol=1e-9)
