import math
from pathlib import Path

import numpy as np
import pytest

from qdsmds_ros.core.base.errors import InputWarning, QdsmdsError
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.recordings import read_measurements
from qdsmds_ros.io.sources.logs import read_log
from qdsmds_ros.io.sources.mapping_files import read_mapping

from harness import RECORDINGS

UBLOX = RECORDINGS / 'ble-ublox-cnr'
ROW = '1500,007,-70,30,20,-70,37,0x1A\n'


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(mapping, log=ROW):
    Path('m.yaml').write_text(mapping)
    Path('log.txt').write_text(log)
    return Measurements.concatenate(list(read_log('log.txt', read_mapping('m.yaml'))))


def test_changing_a_presets_sign_keeps_its_field_and_unit():
    rows = read('preset: ublox_log\nazimuth: {sign: 1}\nelevation: null')
    assert (rows.time[0], rows.anchor[0], rows.target[0]) == (1.5, '0x1A', '007')
    assert rows.azimuth[0] == pytest.approx(math.radians(30))
    assert np.isnan(rows.elevation[0])


def test_null_drops_a_field_that_a_presets_pattern_finds():
    rows = read('preset: ublox_uudf\nelevation: null', '+UUDF:B,-50,30,2,0,7,"A","",9,0\n')
    assert rows.azimuth[0] == pytest.approx(math.radians(-30))
    assert np.isnan(rows.elevation[0])


def test_antenna_angles_are_the_sines_of_left_and_up():
    rows = read('preset: ublox_log\nangles: antenna')
    direction = direction_from_angles(rows.azimuth, rows.elevation)[0]
    np.testing.assert_allclose(direction[1:], np.sin(np.radians([-30, 20])))


def test_a_log_is_read_by_heading_with_fixed_and_ignored_ids():
    mapping = (
        'time: T\nanchor: {value: 007}\ntarget: tag id\nignore: [0]\nx: a\ny: b\n'
        'z: {field: c, unit: cm}'
    )
    rows = read(mapping, 'Walk 1\nT;Tag ID;A;B;C\n2;7;3,0;0;400\n1;0;1;1;1\n1;8;0;0;0\n')
    assert (rows.anchor.tolist(), rows.target.tolist()) == (['007'] * 2, ['8', '7'])
    np.testing.assert_allclose(rows.range, [np.nan, 5])


@pytest.mark.parametrize(
    ('change', 'words'),
    [
        ('azimut: 4', r"m.yaml, line 2: 'azimut' is not known as a key; .* azimuth"),
        ('azimuth: {unit: mm}', 'line 2: .* use one of rad, radians, deg'),
        ('azimuth: {sign: 2}', 'not known as a sign'),
        ('range: {unit: mm}', "range has no 'field'"),
        ('anchor: null', 'nothing names the anchor'),
        ('baud: fast', 'is not a baud rate'),
        ('time: {base: 8}', 'use one of 10, 16'),
        ('x: 3', 'all of x, y and z'),
        ('topic: a b', 'is not a topic'),
        ('range: 9', 'no row of 9 or more cells'),
        ('range: 0', 'counting from 1'),
        ('range: dist', "range is 'dist', but log.txt has no such"),
    ],
)
def test_a_wrong_mapping_is_refused_with_its_cause(change, words):
    with pytest.raises(QdsmdsError, match=words):
        read(f'preset: ublox_log\n{change}')


def test_an_unknown_preset_lists_the_presets():
    with pytest.raises(QdsmdsError, match=r'presets: .*px4_uwb'):
        read_mapping('px4')


def test_epoch_milliseconds_are_not_taken_for_seconds():
    with pytest.raises(QdsmdsError, match=r'line 2: .* looks like milliseconds'):
        read('preset: ublox_log\ntime: {field: 1, unit: s}', '167059963' + ROW)


def test_a_bad_cell_is_named_by_its_line():
    with pytest.raises(QdsmdsError, match="line 2: azimuth 'left'"):
        read('preset: ublox_log', ROW + ROW.replace('30', 'left'))


@pytest.mark.skipif(not UBLOX.is_dir(), reason='the recordings are absent')
def test_the_ublox_log_gives_the_rows_of_its_converted_run():
    blocks = read_log(UBLOX / 'logger-excerpt.txt', read_mapping('ublox_log'))
    log = Measurements.concatenate(list(blocks))
    log.time -= 1670599645.609  # when the run starts
    run = next(read_measurements(UBLOX / 'run-a' / 'measurements.csv'))

    def rows(table):
        table = table[(table.time > -1e-4) & (table.time < 3.2005)]
        numbers = np.rint([table.time * 1e3, *np.degrees([table.azimuth, table.elevation])])
        return sorted(zip(table.anchor, table.target, *numbers, strict=True))

    assert len(rows(log)) > 400
    assert rows(log) == rows(run)


@pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')
@pytest.mark.parametrize(
    ('fields', 'log'), [('[1, 2, 3, 4]', '1,2,3,4\n'), ('r[]', '{"r": [1, 2, 3, 4]}\n')]
)
def test_each_slot_may_have_an_anchor_and_a_tag(fields, log):
    rows = read(f'rate: 1\nanchor: [A, A, B, B]\ntarget: [l, r, l, r]\nrange: {fields}', log)
    assert (rows.anchor + rows.target).tolist() == ['Al', 'Ar', 'Bl', 'Br']
    assert rows.range.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ('change', 'words'),
    [
        ('target: [l]', "'target' lists 1 ids for 2 fields"),
        ('target: {field: t, value: x}', "both 'field' and 'value'"),
        ('target: {value: [l, r]}', "'target: value' is a list"),
        ('rate: 5', "line 4: 'rate' is ignored, as there is a time"),
        ('angles: polar', 'there is no azimuth'),
        ('angle_std: t', 'there is no angle'),
        ('azimuth: {base: 16}', 'azimuth has no field'),
        ('speed: 343', 'no range or difference has a unit of time'),
        ('sync: A', 'there is no arrival'),
        ('type: a/B\nbaud: 9600', 'no device sends a/msg/B'),
        ('azimuth: azimut', "line 4: none of the first 1 records has 'azimut'"),
        ('where: [qualty > 5]', "has 'qualty'"),
    ],
)
def test_a_key_that_has_no_effect_is_named(change, words):
    with pytest.warns(InputWarning, match=words):
        read(f'time: t\nanchor: [A, B]\nrange: [a, b]\n{change}', '{"t": 1, "a": 2, "b": 3}\n')


@pytest.mark.parametrize(
    ('ids', 'words'),
    [('anchor: [A]', 'slots after the 1 that have ids'), ('target: [l, r]', 'stand for anchors')],
)
def test_a_list_of_ids_that_does_not_fit_its_array_is_named(ids, words):
    with pytest.warns(InputWarning, match=words):
        read(f'rate: 1\nrange: r[]\n{ids}', '{"r": [2, 3]}\n')
