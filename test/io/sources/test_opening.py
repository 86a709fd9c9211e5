"""Logs as devices write them, with a mapping or with none."""

import json
from pathlib import Path

import numpy as np
import pytest

from qdsmds_ros.core.base.errors import InputWarning, QdsmdsError
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.sources.opening import read_recording

pytestmark = pytest.mark.filterwarnings('ignore::qdsmds_ros.core.base.errors.InputWarning')

IDS = ['1A01', '0B02']
# Each of these is two rounds, in which 1A01 reads 3.5 m and 0B02 reads 4.25 m.
LOGS = {
    'wide': ('', 'Time (s);1A01;0B02;note\n0;3,5;4,25;a\n0,1;3,5;4,25;b\n'),
    'wide with units and no time': ('', '1a01 (mm),0B02 [mm]\n3500,4250\n3500,4250\n'),
    'wide with spaced headings': ('', 'time ,1A01 ,0B02 \n0,3.5,4.25\n0.1,3.5,4.25\n'),
    'no time and no tag': ('', 'anchor,distance\n' + '1A01,3.5\n0B02,4.25\n' * 2),
    'lec': (
        '',
        'dwm> lec\n'
        + 'DIST,2,AN0,1A01,0.00,-1.00,2.50,3.50,AN1,0B02,8.00,0.00,0.40,4.25,POS,3,2,1,80\r\n' * 2,
    ),
    'les': (
        '',
        '1A01[0.00,0.00,2.50]=3.50 0B02[8.00,0.00,0.40]=4.25 le_us=26 est[3.00,2.00,1.00,80]\n'
        * 2,
    ),
    'makerfabs': (
        '',
        '{"links":[{"A":"1A01","R":"3.5"},{"A":"C","R":"0.0"},{"A":"0B02","R":"4.25"}]}\n' * 2,
    ),
    'JSON from a socket, with no line breaks': (
        '',
        '{"links":[{"A":"1A01","R":"3.5"},{"A":"0B02","R":"4.25"}]}' * 2,
    ),
    'headings': ('range: [1A01, 0B02]\nrate: 10', '0b02 1a01\n4.25 3.5\n4.25 3.5\n'),
    'numbers': (
        'time: {field: 1, unit: ms}\nanchor: [1A01, C, 0B02]\nrange: {field: [2, 3, 4], unit: cm}',
        '0\t350\t0\t425\nrebooting\n100\t350\t-1\t425\n',
    ),
    'JSON array': ('anchor: [1A01, 0B02]\nrange: d.r[]', '> {"d": {"r": [3.5, 4.25, 0]}}\n' * 2),
    'JSON object': ('range: r[]', '{"r": {"1A01": 3.5, "0B02": 4.25, "C": null}}\n' * 2),
    'patterns': (
        "pattern: ['^(?P<time>[\\d.]+) ', '(?P<anchor>\\w+)=(?P<range>\\d+)']\nrange: {unit: mm}",
        '0.0 1A01=3500 0B02=4250\n0.1 1A01=3500 0B02=4250\n',
    ),
    'conditions': (
        'anchor: id\nrange: d\nwhere: [quality > limit, "state != \'bad\'"]',
        'id,d,quality,limit,state\n'
        + '1A01,3.5,9,5,ok\n1A01,7,2,5,ok\n0B02,7,9,5,bad\n0B02,4.25,9,5,ok\n' * 2,
    ),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(mapping, log, encoding='utf-8'):
    Path('m.yaml').write_text(mapping)
    Path('log.txt').write_bytes(log.encode(encoding))
    return list(read_recording('log.txt', mapping and 'm.yaml', IDS))


def read(*arguments):
    return Measurements.concatenate(blocks(*arguments))


@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16'])
@pytest.mark.parametrize('layout', LOGS)
def test_each_layout_gives_the_same_rows(layout, encoding):
    rows = read(*LOGS[layout], encoding)
    assert (rows.anchor.tolist(), rows.target.tolist()) == (IDS * 2, ['tag'] * 4)
    np.testing.assert_allclose([rows.time, rows.range], [[0, 0, 0.1, 0.1], [3.5, 4.25] * 2])


def test_an_assumed_rate_is_stated_and_a_given_one_used():
    with pytest.warns(InputWarning, match='10 rounds a second are assumed'):
        read(*LOGS['no time and no tag'])
    assert read('preset: dwm1001\nrate: 2', LOGS['les'][1]).time[-1] == 0.5


def test_clocks_that_count_from_boot_are_joined_in_order_of_arrival():
    stamps = [(t + 9000, t + 70 if t < 2000 else t - 2000) for t in range(0, 4000, 100)]
    lines = [
        f'+UUDF:BB00,-52,20,-17,0,37,"AA0{n}","",{ms},0\n'
        for pair in stamps
        for n, ms in enumerate(pair)
    ]
    rows = read('', ''.join(lines))
    assert set(rows.target) == {'BB00'}
    np.testing.assert_allclose(rows.time, np.arange(40).repeat(2) / 10, atol=1e-9)
    np.testing.assert_allclose(np.degrees([rows.azimuth[0], rows.elevation[0]]), [-20, -17])


def test_silicon_labs_angles_are_about_the_arrays_normal_and_reflections_are_left_out():
    def message(elevation, deviation):
        angles = {'azimuth': 90, 'azimuth_stdev': deviation, 'elevation': elevation, 'distance': 9}
        return f'silabs/aoa/angle/ble-pd-A/ble-pd-B {json.dumps(angles, indent=1)}\n'

    rows = read('', message(90, 0) + message(10, -1) + message(30, 2))
    assert (rows.anchor[0], rows.target[0]) == ('ble-pd-A', 'ble-pd-B')
    directions = direction_from_angles(rows.azimuth, rows.elevation)
    np.testing.assert_allclose(directions, [[1, 0, 0], [0.5, 0, 0.75**0.5]], atol=1e-9)


def test_stray_lines_give_one_warning_unless_they_are_most_of_the_file():
    header, row = 'time,anchor,tag,range\n', '1,1A01,T,3.5\n'
    chatter = ['radio restarted\n', 'one, two, three, four\n', '"unclosed\n', '1,1A0\n']
    with pytest.warns(
        InputWarning, match="4 x stray line skipped, such as line 4: 'radio"
    ) as seen:
        assert len(read('', header + ''.join(2 * row + line for line in chatter) + row)) == 9
    assert len(seen) == 1
    with pytest.raises(QdsmdsError, match='4 of 5 lines are stray'):
        read('', header + row + ''.join(chatter))


def lines(times, anchors='ab', value=1):
    return ''.join(f'{time},{anchor},T,{value}\n' for time in times for anchor in anchors)


@pytest.mark.parametrize(
    ('text', 'parts'),
    [
        (lines(range(30)) + lines(range(20), value=2), 2),
        (lines(range(50, 80)) + lines(range(99), value=2) + lines(range(9), value=3), 3),
        (lines(range(30), 'a') + lines(range(30), 'b'), 1),
        (lines(range(30, 60)) + lines(range(30), value=2), 1),
        (lines(range(30)) * 2, 1),
        (lines(range(90, 0, -3)), 1),
        (
            lines(range(30))
            + lines([9e8], 'a')
            + lines(range(30, 50))
            + lines([0], 'b')
            + lines(range(50, 70)),
            1,
        ),
        (lines(np.random.default_rng(0).permutation(200)), 1),
    ],
    ids=['restart', 'two', 'by anchor', 'joined', 'twice', 'reversed', 'stray', 'shuffled'],
)
def test_only_a_clock_that_restarts_gives_parts_one_after_the_other(text, parts):
    rows = read('', 'time,anchor,target,range\n' + text)
    assert len(rows) == text.count('\n')
    assert (np.diff(rows.time) < 0).sum() == parts - 1
