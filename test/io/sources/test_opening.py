"""Logs as devices write them, with a mapping or with none."""

import json
from pathlib import Path

import numpy as np
import pytest

from qdsmds_ros.core.base.errors import InputWarning, QdsmdsError
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.sources.opening import Source, read_recording, read_recordings

pytestmark = pytest.mark.filterwarnings('ignore::qdsmds_ros.core.base.errors.InputWarning')

IDS = ['1A01', '0B02']
# Each of these is two rounds, in which 1A01 reads 3.5 m and 0B02 reads 4.25 m.
LOGS = {
    'wide': ('', 'Time (s);1A01;0B02;note\n0;3,5;4,25;a\n0,1;3,5;4,25;b\n'),
    'wide with units and no time': ('', '1a01 (mm),0B02 [mm]\n3500,4250\n3500,4250\n'),
    'wide with spaced headings': ('', 'time ,1A01 ,0B02 \n0,3.5,4.25\n0.1,3.5,4.25\n'),
    'wide with a row of units': ('', 'time,1A01,0B02\nms,mm,cm\n0,3500,425\n100,3500,425\n'),
    'mapped with a row of units': (
        'time: t\nanchor: a\nrange: {field: d, unit: cm}',
        't;a;d\n\n[ms];text;[cm]\n0;1A01;350\n0;0B02;425\n100;1A01;350\n100;0B02;425\n',
    ),
    'rows that lack unused columns': (
        '',
        'time,anchor,tag,range,status,band\n'
        + ''.join(f'{t},1A01,tag,3.5,0\n{t},0B02,tag,4.25,0\n' for t in (0, 0.1)),
    ),
    'hexadecimal columns': (
        'anchor: [1A01, C, 0B02]\nrange: {field: [3, 4, 5], unit: mm, base: 16}\n'
        'mask: {field: 2, base: 16}',
        'mc 05 00000dac 00001e43 0000109a\n' * 2,
    ),
    'lists that pair up': (
        "pattern: 'r=(?P<range>.*) ids=(?P<anchor>.*)'\nrange: {unit: cm}",
        'r=350, 0, 425, 99 ids=1A01, C, 0B02, -1\nr=350;425 ids=1A01;0B02\n',
    ),
    'a heading and then a line for each anchor': (
        "pattern: ['^at (?P<time>.*)', '^(?P<anchor>\\w+)=(?P<range>.*)']",
        ''.join(f'at {t}\n1A01=3.5\nbusy\n0B02=4.25\n' for t in (0, 0.1)),
    ),
    'an id and then its range, of which one id is lost': (
        "pattern: ['^id (?P<anchor>.*)', '^range (?P<range>.*)']",
        'id 1A01\nrange 3.5\nrange 9\nid C\nid 0B02\nrange 4.25\n' * 2,
    ),
    'JSON that is not indented, after an object that is cut short': (
        'anchor: seen[].by\nrange: seen[].m',
        '{\n"seen": [\n]\n,\n'
        + '{\n"seen": [\n{\n"by": "1A01",\n"m": 3.5\n},\n{"by": "0B02", "m": 4.25}\n]\n}\n' * 2,
    ),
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
        'preset: makerfabs\nrate: 10',
        '{"links":[{"A":"1A01","R":"3.5"},{"A":"C","R":"0.0"},{"A":"0B02","R":"4.25"}]}\n' * 2,
    ),
    'JSON from a socket, with no line breaks': (
        'preset: makerfabs\nrate: 10',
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
        (lines(range(30)) + lines([9e8]) + lines(range(30, 50)), 1),
        (lines(range(30)) + lines([3], value=2) + lines(range(30, 50)), 1),
        (lines(np.random.default_rng(0).permutation(200)), 1),
    ],
    ids=[
        'restart',
        'two',
        'by anchor',
        'joined',
        'twice',
        'reversed',
        'stray',
        'ahead',
        'cut',
        'shuffled',
    ],
)
def test_only_a_clock_that_restarts_gives_parts_one_after_the_other(text, parts):
    rows = read('', 'time,anchor,target,range\n' + text)
    assert len(rows) == text.count('\n')
    assert (np.diff(rows.time) < 0).sum() == parts - 1


def test_range_rows_and_then_angle_rows_are_one_walk():
    text = lines(range(30), value='3,') + lines(range(30), value=',0.5')
    rows = read('', 'time,anchor,target,range,azimuth\n' + text)
    assert rows.time.tolist() == np.arange(30).repeat(4).tolist()


@pytest.mark.parametrize('heading', ['id', 'Device', 'node_id'])
def test_a_wide_tables_column_of_recurring_ids_names_the_tags(heading):
    with pytest.warns(InputWarning, match=f"'{heading}' is read as the tag's id"):
        rows = read('', f'time,{heading},1A01,0B02\n' + '0,1,3,4\n0.1,2,5,6\n' * 2)
    assert set(zip(rows.target, rows.range, strict=True)) == set(
        zip('1122', [3, 4, 5, 6], strict=True)
    )


@pytest.mark.parametrize(
    ('header', 'named'),
    [
        ('time,id,1A01,0B02', 'id'),
        ('time,who,1A01,0B02', 'who'),
        ('clock,tag,1A01,0B02', 'clock'),
        ('time,tag,1A01,0B02,door', 'door'),
    ],
)
def test_any_other_column_of_a_wide_table_is_named(header, named):
    body = ''.join(','.join([str(n)] * (header.count(',') + 1)) + '\n' for n in range(1, 5))
    with pytest.warns(InputWarning, match=f"column '{named}' is ignored"):
        assert set(read('', f'{header}\n{body}').anchor) == set(IDS)


@pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')
@pytest.mark.parametrize(
    ('heading', 'key'), [('Tag', 'target'), ('device', 'target'), ('azimuth_deg', 'azimuth')]
)
def test_a_column_that_a_mapping_does_not_mention_is_named_until_it_does(heading, key):
    mapping = 'time: t\nanchor: a\nrange: d\n'
    table = f't,a,d,rssi,{heading}\n' + ''.join(f'{t},1A01,3,-70,{t % 2}\n' for t in range(6))
    with pytest.warns(InputWarning, match=f"line 1: column '{heading}' is ignored; add '{key}: "):
        read(mapping, table)
    assert len(read(f'{mapping}{key}: null', table)) == 6


def test_a_heading_that_almost_matches_an_anchor_is_an_unknown_anchor():
    Path('log.txt').write_text('time,1A01,B02,4C03\n0,1,2,3\n')
    [rows] = read_recording('log.txt', '', [*IDS, '4C03'])
    assert rows.anchor.tolist() == ['1A01', 'B02', '4C03']


def test_rows_that_lack_a_column_in_use_are_still_refused():
    with pytest.raises(QdsmdsError, match='give every column a cell'):
        read('', 'time,anchor,target,status,range\n' + '0,1A01,T,3.5\n' * 3)


@pytest.mark.parametrize(
    ('line', 'words'),
    [
        ('14h30 1A01 3.5', "line 1: time '14h30' is not a time"),
        ('1 1A01 3,5', "range '3,5' is not a number"),
        ('1 1A01 0dac', "range '0dac' .* 'base: 16'"),
    ],
)
def test_a_field_that_cannot_be_read_is_named(line, words):
    mapping = "pattern: '(?P<time>.*) (?P<anchor>.*) (?P<range>.*)'"
    with pytest.raises(QdsmdsError, match=words):
        read(mapping, f'{line}\n' * 3)
    with pytest.warns(InputWarning, match=f'1 x unreadable line.*{words}'):
        assert len(read(mapping, f'{line}\n' + '1 1A01 3.5\n' * 3)) == 3


@pytest.mark.parametrize(
    'mapping', ['', "pattern: '^(?P<time>[^,]+),(?P<anchor>1A01),T,(?P<range>.*)'"]
)
def test_a_time_of_day_goes_on_past_midnight(mapping):
    times = ['11:59:59.5 PM', '00:00:00.25', '23:59:59.75', '0:00:01']
    rows = read(mapping, 'time,anchor,target,range\n' + lines(times, ['1A01']))
    assert (rows.time - 86400).tolist() == [-0.5, -0.25, 0.25, 1]


@pytest.mark.parametrize(
    ('mapping', 'names'),
    [('', ['1A01.csv', '0B02.csv']), ('time: time\nrange: range', ['1A01=one', '0B02=two'])],
)
def test_each_anchor_may_have_its_own_log(mapping, names):
    Path('m.yaml').write_text(mapping)
    sources = list(map(Source.parse, names))
    for source, value in zip(sources, [3.5, 4.25], strict=True):
        Path(source.path).write_text('time,range\n' + ''.join(f'{t},{value}\n' for t in range(5)))
    shares = []
    blocks = read_recordings(sources, mapping and 'm.yaml', IDS, shares.append)
    rows = Measurements.concatenate(list(blocks))
    assert (rows.anchor.tolist(), rows.range.tolist()) == (IDS * 5, [3.5, 4.25] * 5)
    assert (shares, shares[-1]) == (sorted(shares), 1)


def test_logs_with_no_common_clock_are_named():
    for name in IDS:
        Path(name).write_text('range\n3.5\n')
    with pytest.warns(InputWarning, match='taken to begin together'):
        [rows] = read_recordings(list(map(Source, IDS)), '', IDS, lambda share: None)
    assert rows.anchor.tolist() == IDS
