from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.errors import InputWarning, QdsmdsError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.sources.detections import decoder
from qdsmds_ros.io.sources.mapping_files import read_mapping
from qdsmds_ros.io.sources.opening import read_recording

pytestmark = pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')

NS = 0.299792458  # m
EPOCH = 1766557044
LONG = 'time: 1\ntarget: 2\nanchor: 3\narrival: {field: 4, unit: ns}\n'
SLOTS = 'time: 1\nanchor: [A, B, C]\n'


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(log, mapping='', anchors=()):
    Path('m.yaml').write_text(mapping)
    Path('log').write_text(log)
    return Measurements.concatenate(list(read_recording('log', mapping and 'm.yaml', anchors)))


def pairs(rows):
    return ' '.join(rows.anchor + rows.reference)


@pytest.mark.parametrize(
    'log',
    [
        'time,anchor,target,Reference ID,Range Difference (cm)\n0,B,7,A,-150\n',
        f'time,anchor,target,reference,range_difference_ns\n0,B,7,A,{-1.5 / NS}\n',
        f'time,anchor,target,reference,range_difference\ns,,,,ps\n0,B,7,A,{-1500 / NS}\n',
        'time,anchor,reference,range_difference\n0,B,A,-1.5\n',
    ],
)
def test_a_table_gives_differences_as_lengths_or_times(log):
    rows = read(log)
    assert (pairs(rows), rows.range_difference[0]) == ('BA', pytest.approx(-1.5))


@pytest.mark.parametrize(
    ('headings', 'words'),
    [
        ('ref,range_difference', "'ref' is ignored; if it is 'reference'"),
        ('reference,range_diff', "'range_diff' is ignored; if it is 'range_difference'"),
        ('reference,range_differences', "if it is 'range_difference'"),
        ('master,tdoa_ns', "'tdoa_ns' is ignored; if it is 'range_difference'"),
        ('other,range_difference', "as there is no 'reference'"),
    ],
)
def test_half_a_pair_of_columns_is_pointed_out_and_not_read(headings, words):
    with pytest.warns(InputWarning) as warnings:
        rows = read(f'time,anchor,target,range,{headings}\n0,B,7,2,A,1\n')
    assert any(words in str(each.message) for each in warnings)
    assert np.isnan(rows.range_difference).all()


@pytest.mark.parametrize(
    ('log', 'mapping'),
    [
        ('time,anchor,target,range,reference,Reference\n0,A,7,2,2.1,\n', ''),
        ('time,anchor,target,range,delta\n0,A,7,2,0.1\n', ''),
        ('time,A,reference\n0,2,\n', ''),
        (
            '0 A 2 x',
            r"{time: arrival, pattern: '(?P<arrival>\d) (?P<anchor>A) (?P<range>\d) "
            r"(?P<reference>x)'}",
        ),
    ],
)
def test_files_that_use_the_same_words_for_other_things_give_their_ranges(log, mapping):
    rows = read(log, mapping, ['A', 'reference'])
    assert (pairs(rows), rows.range.tolist()) == ('A', [2])


def test_all_pairs_at_one_stamp_are_one_round():
    lines = [
        f'{tenth / 10},{a},7,{b},{tenth + index}'
        for tenth in range(9)
        for index, (a, b) in enumerate(['AB', 'AC', 'BC'])
    ]
    rows = read('\n'.join(['time,anchor,target,reference,range_difference', *lines, '']))
    assert len(set(rows.time)) == 9


def test_a_log_of_differences_whose_clock_restarts_keeps_its_order():
    lines = [f'{number % 30},B,7,A,{number}\n' for number in range(60)]
    rows = read('time,anchor,target,reference,range_difference\n' + ''.join(lines))
    assert rows.range_difference.tolist() == list(range(60))


@pytest.mark.parametrize(
    ('log', 'mapping', 'expected'),
    [
        ('0,0,0,-2\n', SLOTS + 'reference: {value: A}\nrange_difference: [2, 3, 4]', 'BA CA'),
        ('0,0,,-2\n', SLOTS + 'reference: [C, A, B]\nrange_difference: [2, 3, 4]', 'AC CB'),
        (
            '0,5,0,-2\n',
            SLOTS + 'reference: [D, A, B]\nrange_difference: [2, 3, 4]\nignore: [D]',
            'BA CB',
        ),
        (
            'B-A=0 C-B=-2\n',
            r"{rate: 1, pattern: '(?P<anchor>\w)-(?P<reference>\w)=(?P<range_difference>\S+)'}",
            'BA CB',
        ),
    ],
)
def test_a_mapping_keeps_differences_that_are_zero_or_negative(log, mapping, expected):
    rows = read(log, mapping)
    assert (pairs(rows), rows.range_difference.tolist()) == (expected, [0, -2])


@pytest.mark.parametrize(
    ('readings', 'parts'),
    [
        ([f'{EPOCH}.0000000{n}' for n in (10, 17, '08')], 'unit: s'),
        ([EPOCH * 10**12 + n * 1000 for n in (10, 17, 8)], 'unit: ps'),
        ([2**64 - 3, 4, 2**64 - 5], 'unit: ns, wrap: 2^64'),
        ([1, 8, 999_999_999], 'unit: ns, wrap: 1e9'),
        ([0, 7, -2], 'unit: ns'),
    ],
)
@pytest.mark.parametrize(
    ('layout', 'field'),
    [('0,{},{},{}\n', '[2, 3, 4]'), ('{{"1": 0, "t": [{}, {}, "{}"]}}', 't[]')],
)
def test_arrivals_keep_every_digit_and_may_wrap(readings, parts, layout, field):
    time = 'time: 1' if field != 't[]' else 'rate: 1'
    field = field if field != 't[]' else '"t[]"'
    mapping = f'{time}\nanchor: [A, B, C]\narrival: {{field: {field}, {parts}}}'
    rows = read(layout.format(*readings), mapping)
    assert pairs(rows) == 'BA CA'
    assert_allclose(rows.range_difference, [7 * NS, -2 * NS], rtol=1e-12)


def test_an_anchor_that_is_silent_or_left_out_is_never_the_reference():
    log = '0,0,90000,90001,7\n1,,90000,90001,7\n2,90005,90000,90001,6\n'
    rows = read(log, SLOTS + 'arrival: {field: [2, 3, 4], unit: ns}\nmask: 5')
    assert pairs(rows) == 'CB CB CB'
    assert_allclose(rows.range_difference, NS)


def test_arrivals_on_lines_of_their_own_are_matched_by_tag_and_transmission():
    heard = [(7, 'A', 0), (8, 'A', 1), (7, 'A', 10**8), (7, 'B', 3), (8, 'C', 0)]
    heard += [(7, 'C', 10**8 + 5), (7, 'C', -4)]
    log = ''.join(f'{tag},{anchor},{EPOCH * 10**9 + ns}\n' for tag, anchor, ns in heard)
    mapping = 'time: {field: 3, unit: ns}\ntarget: 1\nanchor: 2\narrival: {field: 3, unit: ns}'
    rows = read(log, mapping)
    assert (pairs(rows), rows.target.tolist()) == ('BA CA CA CA', ['7', '8', '7', '7'])
    assert_allclose(rows.range_difference, np.array([3, -1, -4, 5]) * NS)
    assert_allclose(rows.time - EPOCH, [0, 0, 0, 0.1], atol=1e-6)


def test_the_differences_of_one_transmission_share_its_first_stamp():
    rows = read('0.01,7,A,5\n0.02,7,B,6\n0.03,7,C,9\n', LONG)
    assert rows.time.tolist() == [0.01, 0.01]


def test_anchors_that_share_no_clock_are_pointed_out():
    with pytest.warns(InputWarning, match='2 of 4 arrivals have none of another anchor'):
        read('0,7,A,5\n0,7,B,6\n0,7,C,5000000\n0,7,D,9000000\n', LONG)


@pytest.mark.parametrize(
    ('kind', 'unit', 'reading'),
    [
        ('uint64', 'ns', lambda ns: np.uint64(EPOCH * 10**9 + ns)),
        ('string', 's', lambda ns: f'{EPOCH}.{ns:09}'),
        ('builtin_interfaces/msg/Time', 's', lambda ns: SimpleNamespace(sec=EPOCH, nanosec=ns)),
    ],
)
def test_a_message_gives_its_arrivals_exactly(kind, unit, reading):
    Path('m.yaml').write_text(f'anchor: [A, B]\narrival: {{field: "at[]", unit: {unit}}}')
    mapping = read_mapping('m.yaml')
    decode = decoder(mapping, 'a/msg/B', lambda _: {'at': (kind, True)})
    rows, _ = mapping.joined(decode(SimpleNamespace(at=[reading(9), reading(2)]), {}))
    assert (pairs(rows), rows.range_difference[0]) == ('BA', pytest.approx(-7 * NS))


@pytest.mark.parametrize(
    ('mapping', 'words'),
    [
        (SLOTS + 'range_difference: [2, 3]', 'nothing names the reference'),
        (SLOTS + 'range: [2, 3]\nreference: 4', 'a reference but no difference'),
        (SLOTS + 'arrival: [2, 3]', "line 3: arrival has no 'unit'"),
        (LONG + 'reference: {value: A}', 'remove reference'),
        (LONG.replace('ns', 'ns, wrap: 0'), 'line 4: .* write it like 2'),
        (LONG.replace('ns', 'ticks'), 'use one of .* dw1000'),
        (LONG, "line 2: arrival 'soon' is not a number"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(mapping, words):
    with pytest.raises(QdsmdsError, match=words):
        read('0,7,A,5\n0,7,B,soon\n', mapping)


@pytest.mark.parametrize(
    ('mapping', 'quantity'),
    [
        ('arrival: {field: [2, 3], unit: ms}\nspeed: 340', 'range_difference'),
        ('arrival: {field: [2, 3], unit: ms, speed: 340}', 'range_difference'),
        (
            'reference: [A, A]\nrange_difference: {field: [2, 3], unit: ms}\nspeed: 340',
            'range_difference',
        ),
        ('range: {field: [2, 3], unit: ms, speed: 340}', 'range'),
    ],
)
def test_a_speed_turns_times_into_lengths(mapping, quantity):
    rows = read('0,0,10\n', f'time: 1\nanchor: [A, B]\n{mapping}')
    assert getattr(rows, quantity).tolist() == [pytest.approx(3.4)]


def test_chirps_are_told_apart_by_the_time_that_sound_takes_to_cross_the_site():
    site = Anchors.create(list('ABC'), [[0, 0, 0], [6, 0, 0], [0, 5, 0]])
    log = '0,7,A,1000\n0,7,B,1010\n1,7,C,1100\n1,7,A,1105\n1,7,B,1090\n'
    rows = read(log, LONG.replace('ns', 'ms, speed: 340'), site)
    assert pairs(rows) == 'BA AC BC'
    assert_allclose(rows.range_difference, [3.4, 1.7, -3.4])
