"""Files past the limits, and files damaged at random."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest

from qdsmds_ros.core.base.errors import InputError, InputWarning, QdsmdsError
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.bodies import read_bodies
from qdsmds_ros.io.parameters import read_parameters
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.sources.mapping_files import presets, read_mapping
from qdsmds_ros.io.sources.opening import read_recording
from qdsmds_ros.standalone.share import config_path

TRIALS = int(os.environ.get('FUZZ_TRIALS', 60))
PIECES = [
    *'\n\t\0 ,;:"\'#-.[]{}&*!|>%?=0é\\',
    *['\r\n', '<<: ', '&a ', '*a', '- ', 'nan', '1e999', 'null', '[]', '!!set ', '"\\U9', '²'],
    *['9' * 5000, '2025-13-01', '\\ud800', 'true'],
]
LAUGHS = 'a: &a0 [x, x]\n' + ''.join(f'k{n}: &a{n + 1} [*a{n}, *a{n}]\n' for n in range(30))
WIDE = 'time,A,B\n' + '0.1,3.5,4.25\n' * 4
JSON = '{"t": 1, "links":[{"A":"A","R":"3.5"},{"A":"B","R":4}]}\n' * 4
MAPPING = (
    'time: {field: 1, unit: ms, clock: anchor}\nanchor: [A, B]\nrange: [2, 3]\nwhere: [2 > 1]\n'
)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recording(path, mapping=''):
    return list(read_recording(path, mapping, ['A', 'B']))


def with_mapping(path):
    Path('log').write_text(WIDE)
    return recording('log', path)


@pytest.mark.parametrize(
    ('name', 'text', 'limit'),
    [
        ('a.yaml', LAUGHS, '200000 values'),
        ('a.yaml', 'anchors:\n- &a {<<: *a}', '40 levels'),
        ('a.yaml', '[' * 100_000, '40 levels'),
        ('a.yaml', '# note\n' * 300_000, '2000000 characters'),
        ('a.csv', 'anchor,x,y,z\n' + 'x' * 3_000_000, '1000000 characters'),
    ],
    ids=lambda value: value[:20],
)
def test_a_file_past_a_limit_is_refused_in_one_line(name, text, limit):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=f'^{name}.*the limit of {limit}.*$'):
        read_anchors(name)


def test_spaces_and_the_zeros_that_a_power_cut_leaves_are_not_in_the_way():
    Path('a.yaml').write_text('anchors:' + ' ' * 400_000 + '[{anchor: A, x: 0, y: 0, z: 1}]')
    Path('a.csv').write_text('anchor,x,y,z\nA,0,0,1\n' + '\0' * 3_000_000)
    assert len(read_anchors('a.yaml')) == len(read_anchors('a.csv')) == 1


@pytest.mark.parametrize(
    ('read', 'name', 'text'),
    [
        (
            read_anchors,
            'a.yaml',
            config_path('anchors.yaml').read_text()[-380:].join(['anchors:\n #', '']),
        ),
        (read_anchors, 'a.csv', 'anchor,x,y,z,yaw_deg\nA,0,0,1,90\n"B,",1,2,3,\n'),
        (read_bodies, 'b.csv', config_path('bodies.csv').read_text()),
        (read_positions, 't.csv', 'time;target;x;y;z\n2025-04-24T13:00:05Z;a;1,5;2;3\n'),
        (lambda p: read_parameters(p, 'localizer'), 'p.yaml', '/**:\n  ros__parameters: {a: [1]}'),
        (read_mapping, 'm.yaml', presets()['silabs_angle'].read_text()[170:].join(['#', ''])),
        (with_mapping, 'm.yaml', MAPPING),
        (recording, 'm.csv', 'time,anchor,target,range,az\n' + '0.1,A,"t",3.5,\n' * 4),
        (recording, 'm.csv', WIDE),
        (lambda path: recording(path, 'makerfabs'), 'm.txt', JSON),
        (lambda path: recording(path, 'ublox_log'), 'm.txt', '1500,007,-70,30,20,-70,37,A\n' * 4),
        (
            lambda path: recording(path, 'ublox_uudf'),
            'm.txt',
            '+UUDF:B,1,2,3,0,7,"A","",9,0\n' * 4,
        ),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else '',
)
def test_a_damaged_file_is_read_or_refused_in_one_line(read, name, text):
    rng, outcomes = np.random.default_rng(0), set()
    for trial in range(TRIALS):
        damaged = text
        for _ in range(rng.integers(1, 5) if trial else 0):
            at, piece = rng.integers(len(damaged) + 1), PIECES[rng.integers(len(PIECES))]
            damaged = damaged[:at] + piece + damaged[at + rng.choice([0, 1, 5]) :]
        Path(name).write_text(damaged)
        with warnings.catch_warnings(record=True):
            try:
                read(name)
                outcomes.add('read')
            except QdsmdsError as error:
                assert trial, error
                assert '\n' not in str(error), damaged
                outcomes.add('refused')
    assert outcomes == {'read', 'refused'}


def test_endless_zeros_are_refused():
    with pytest.raises(InputError, match='line 1: longer than the limit'):
        recording('/dev/zero')


@pytest.mark.parametrize('mapping', ['', 'time: time\nanchor: anchor\nrange: range'])
def test_json_on_one_line_may_be_longer_than_any_other_line(mapping):
    row = {'anchor': 'A', 'target': 't', 'range': 3.5, 'note': ['}, {' * 200, {}]}
    Path('m.json').write_text(json.dumps([row | {'time': n} for n in range(1500)]))
    Path('m.yaml').write_text(mapping)
    [rows] = recording('m.json', mapping and 'm.yaml')
    assert rows.time.tolist() == list(range(1500))


def test_a_saved_line_of_any_length_spoils_no_other():
    lines = ['1A01[0.00,0.00,2.50]=3.50', 'x' * 1_200_000, '1A01[0.00,0.00,2.50]=3.60']
    Path('log').write_text(''.join(f'@{n}.000000 {text}\n' for n, text in enumerate(lines)))
    with pytest.warns(InputWarning, match='1 x stray line'):
        assert recording('log', 'dwm1001')[0].range.tolist() == [3.5, 3.6]


@pytest.mark.parametrize(
    ('read', 'text'),
    [
        (recording, 'time,anchor,tag,range\n{}2025-04-24T13:00:05Z,A,t,3.5\nTotal,,,3.5\n'),
        (read_positions, 'time,tag,x,y,z\n{}2025-04-24T13:00:05Z,t,1,2,3\nSum:,,1,2,3\n'),
        (read_bodies, 'body,tag,x,y,z\n{}b,1,1,0,0\nb,2,2,0,0\nTotal,3,3,0,0\n'),
        (read_bodies, 'body,tag,x,y,z\n{}b,1,1,0,0\nb,2,2,0,0\nAverage,,1.5,0,0\n'),
    ],
)
def test_a_row_of_dashes_and_a_row_of_totals_are_passed_over(read, text):
    dashes = ',-' * text.partition('\n')[0].count(',') + '\n'
    Path('a.csv').write_text(text.format(dashes))
    with pytest.warns(InputWarning, match='sums up the rows above it'):
        assert len(read('a.csv')) == 1
