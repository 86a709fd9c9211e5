import json
import re
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qdsmds_ros.core.base.errors import InputError, InputWarning
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io import sorting
from qdsmds_ros.io.recordings import (
    estimates_writer,
    measurements_writer,
    read_measurements,
    read_positions,
)
from qdsmds_ros.io.text import encodings

pytestmark = pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')

HEADER = 'time,anchor,target,range,azimuth,elevation\n'
ROWS = ['0.5,007,123E5,12.5,0.25,-0.125\n', '1.5,0x1A,cart one,3.75,-0.5,\n']
CLEAN = HEADER + ''.join(ROWS)
IN_UNITS = '500,007,123E5,12500,14.323944878,-7.161972439\n'
IN_UNITS += '1500,0x1A,cart one,3750,-28.647889757,\n'
SIGNS = 'time (ms),anchor,target,range [mm],azimuth (°),elevation (°)\n' + IN_UNITS
FORMS = {
    'clean': CLEAN,
    **{name: CLEAN.encode(name) for name in ('utf-8-sig', 'utf-16', 'utf-16-be', 'utf-32')},
    **{name: SIGNS.encode(name) for name in ('utf-8', 'cp1252', 'cp850', 'gbk', 'cp932')},
    'legacy title': ('Messung Küche\n' + CLEAN).encode('cp1252'),
    'CRLF': CLEAN.replace('\n', '\r\n'),
    'CR': CLEAN.replace('\n', '\r'),
    'no last newline': CLEAN.rstrip(),
    'tabs': CLEAN.replace(',', '\t'),
    'semicolons': CLEAN.replace(',', ';'),
    'decimal commas': CLEAN.replace(',', ';').replace('.', ','),
    'quoted decimal commas': re.sub(r'(-?\d+)\.(\d+)', r'"\1,\2"', CLEAN),
    'case and spaces': ' Time , ANCHOR,Target ID,Range,Azimuth ,elevation\n' + ''.join(ROWS),
    'padded cells': CLEAN.replace(',', ' , '),
    'no-break space': CLEAN.replace(' ', '\xa0'),
    'zero-padded id': CLEAN.replace('007', '007\0\0'),
    'title': 'Range by time, anchor and target\n\n' + CLEAN,
    'empty rows': HEADER + '\n' + ROWS[0] + ',,,,,\n' + ROWS[1] + '\n\n',
    'comments': '# ' + HEADER + '#0.1,a,b,1,0,0\n' + ''.join(ROWS),
    'joined files': HEADER + ROWS[0] + '\ufeff' + HEADER + ROWS[1],
    'column order': ''.join(','.join(row.split(',')[::-1]) + '\n' for row in CLEAN.splitlines()),
    'further column': CLEAN.replace('\n', ',note\n'),
    'time order': HEADER + ROWS[1] + ROWS[0],
    'ISO dates': CLEAN.replace('\n0.5', '\n1970-01-01T00:00:00.5Z').replace(
        '\n1.5', '\n1970-01-01 02:00:01.5+02:00'
    ),
    'n/a': CLEAN.replace(',\n', ',N/A\n'),
    'units': 'time_ms,anchor,target,range_mm,azimuth_deg,elevation_deg\n' + IN_UNITS,
    'units in both': HEADER.replace('time', 'time_ms') + 'ms,,-,mm,deg,°\n' + IN_UNITS,
    'row of units': HEADER + 'ms,,-,mm,deg,°\n' + IN_UNITS,
}


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / 'run.csv'
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def read(path):
    return Measurements.concatenate(list(read_measurements(path)))


@pytest.mark.parametrize('form', FORMS)
def test_every_form_gives_the_values_of_a_clean_file(file, form):
    rows = read(file(FORMS[form]))
    assert rows.anchor.tolist() == ['007', '0x1A']
    assert rows.target.tolist() == ['123E5', 'cart one']
    expected = [[0.5, 1.5], [12.5, 3.75], [0.25, -0.5], [-0.125, np.nan]]
    assert_allclose([rows.time, rows.range, rows.azimuth, rows.elevation], expected)


@pytest.mark.parametrize(
    ('content', 'message'),
    [
        ('', ': the file is empty'),
        (HEADER, ': there are no rows'),
        (b'PK\x03\x04', ': this file is a workbook'),
        (CLEAN.replace('target', 'thing'), ", line 1: no column 'target'"),
        (CLEAN.replace('elevation', 'range_mm'), ", line 1: 'range' and 'range_mm' both"),
        ('time,anchor,target\n0,a,b\n', ': no column is range'),
        (CLEAN.replace('cart', 'Küche').encode('cp1252'), ', line 3: target .* code page'),
        (CLEAN.replace('3.75', '"3,750"'), ', line 3: .* decimals or thousands'),
        (CLEAN.replace('3.75', '3,75,1'), ', line 3: 8 cells'),
        (CLEAN.replace('3.75', '3.75 m'), ", line 3: range '3.75 m' is not a number"),
        (CLEAN.replace('1.5', '01/02/2025'), ', line 3: .* is not a time'),
        (CLEAN.replace('1.5', '#REF!'), ", line 3: time '#REF!'"),
        (CLEAN.replace('1.5', ''), ', line 3: .* every row needs one'),
        (CLEAN.replace('0x1A', ''), ', line 3: anchor .* is empty'),
        (CLEAN.replace('cart', '"cart'), ', line 3: .* quotes'),
    ],
)
def test_a_refusal_names_file_line_and_cause(file, content, message):
    with pytest.raises(InputError, match=f'run.csv{message}'):
        read(file(content))


@pytest.mark.parametrize('last', ['2.5,00', '2.5,a,b,1.0,0.25,-', '2.5,a,b,1.0,0.25,-0.1'])
def test_a_last_line_cut_short_is_left_out_with_a_warning(file, last):
    with pytest.warns(InputWarning, match='line 22: the last line is cut short'):
        assert read(file(HEADER + ROWS[0] * 20 + last)).time.tolist() == [0.5] * 20


@pytest.mark.parametrize(
    ('content', 'message'),
    [
        (HEADER + '0,a,b,1,45,0\n', 'line 2: azimuth 45 looks like degrees'),
        (HEADER + '0,a,b,1,0,-20\n', 'line 2: elevation -20 looks like degrees'),
        (HEADER + '1745499605000,a,b,1,0,0\n', 'line 2: time .* looks like milliseconds'),
        (HEADER + '45771.54,a,b,1,0,0\n45771.55,a,b,1,0,0\n', 'count of days'),
        (CLEAN.replace('azimuth', 'azimut'), "line 1: column 'azimut' is ignored"),
        (CLEAN.replace('azimuth', 'AoA'), "column 'AoA' is ignored; if it is 'azimuth'"),
        (CLEAN.replace('range', 'raw range'), "column 'raw range' is ignored"),
    ],
)
def test_a_likely_mix_up_gets_one_warning(file, content, message):
    with pytest.warns(InputWarning, match=message) as caught:
        read(file(content))
    assert len(caught) == 1


def test_one_wild_range_is_no_reason_to_doubt_the_unit(file):
    assert read(file(HEADER + ROWS[0] * 9 + '1,a,b,65535,0,0\n')).range[-1] == 65535


def test_an_id_in_the_first_column_may_start_with_a_hash(file):
    truth = read_positions(file('tag,time,x,y,z\n# a, b, c, d, e\n#1,0,1,2,3\n'))
    assert truth.target.tolist() == ['#1']


def test_truth_is_sorted_and_loses_the_rows_with_no_position(file):
    truth = read_positions(file('time;target;x_cm;y;z\n2;a;150;2,5;3\n1;a;;;\n0;a;0;0;1\n'))
    assert truth.time.tolist() == [0, 2]
    assert_allclose(truth.position, [[0, 0, 1], [1.5, 2.5, 3]])


def test_a_part_of_a_covariance_is_named(file):
    with pytest.warns(InputWarning, match='the covariance is ignored, as it lacks cov_xy, cov_xz'):
        read_positions(file('time,target,x,y,z,cov_xx\n0,a,0,0,0,1\n'))


def test_truth_in_millimetres_gets_a_warning(file):
    with pytest.warns(InputWarning, match='line 3: x spans 9000 m, as centimetres or millimetres'):
        read_positions(file('time,target,x,y,z\n0,a,0,0,0\n1,a,9000,8000,0\n'))


def test_a_shuffled_recording_is_sorted_without_being_held_in_memory(file, monkeypatch):
    monkeypatch.setattr(encodings, '_CHUNK_CHARACTERS', 1 << 15)  # the real sizes, scaled down
    monkeypatch.setattr(sorting, '_PAGE_ROWS', 64)
    count, seen = 60_000, 0
    order = np.random.default_rng(0).permutation(count)
    path = file(HEADER + ''.join(f'{row // 3},a,b,{row // 3 % 99},0,0\n' for row in order))
    tracemalloc.start()
    try:
        for block in read_measurements(path):
            assert len(block) % 3 == 0  # an instant is not divided
            assert_array_equal(block.time, np.arange(seen, seen + len(block)) // 3)
            assert_array_equal(block.range, block.time % 99)
            seen += len(block)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert seen == count
    assert peak < count * 64 / 2  # half of what the eight columns take


def test_ids_and_epoch_times_survive_writing_and_formulas_are_disarmed(tmp_path):
    ids = ['007', '123E5', '0x1A', '=A1', "'=A1", '@x', '-1', 'a,"b"', '#1', 'Küche', 'nan']
    path, time = tmp_path / 'out.csv', 1745499605.123456
    with measurements_writer(path) as write:
        write(Measurements.create(time, 'a', ids, 2.5))
    rows = read(path)
    assert rows.target.tolist() == ids
    assert set(rows.time) == {time}
    assert np.isnan(rows.azimuth).all()
    assert not re.search(',"?[=@]', path.read_text(encoding='utf-8'))


@pytest.mark.parametrize('name', ['out.csv', 'out.json'])
def test_a_thin_covariance_is_still_positive_definite_when_read_back(tmp_path, name):
    axis = np.random.default_rng(0).normal(size=(50, 3))
    covariance = axis[:, :, None] * axis[:, None] + 1e-12 * np.eye(3)
    with estimates_writer(tmp_path / name) as write:
        write(Estimates(np.arange(50.0), np.full(50, 'a', object), axis, covariance, -axis))
    rows = read_positions(tmp_path / name)
    if name.endswith('.json'):
        assert json.loads((tmp_path / name).read_text())[49]['time'] == 49
    assert np.linalg.eigvalsh(rows.covariance).min() > 0
    assert_allclose(rows.covariance, covariance, rtol=1e-5)
    assert_allclose([rows.position, rows.velocity], [axis, -axis], atol=1e-4)
