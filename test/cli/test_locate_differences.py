from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.cli.main import main
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.findings.evaluation import errors_against_truth, score
from qdsmds_ros.io.recordings import read_measurements, read_positions

from hardware import ANCHORS, TAG
from hardware import write_anchors as write_room

DW1000_COUNTS = 128 * 499.2e6  # in a second


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulate(measures):
    scene = ['-p', 'tags:=4', '-p', f'measures:={measures}']
    assert main(['simulate', '-o', '.', '--duration', '1', *scene]) == 0


def located(recording, *words):
    assert main(['locate', recording, '--anchors', 'anchors.csv', '-o', 'out.csv', *words]) == 0
    return read_positions('out.csv')


@pytest.mark.parametrize('measures', ['tdoa', 'tdoa+angles'])
def test_shards_together_locate_every_simulated_tag(measures):
    simulate(measures)
    shards = [located('measurements.csv', '-p', 'shards:=2', '-p', f'shard:={n}') for n in (0, 1)]
    result = score(
        errors_against_truth(Estimates.concatenate(shards), read_positions('truth.csv'))
    )
    assert result.count == 40
    assert result.median < 0.4


def test_a_reference_counts_among_the_anchors_that_heard_a_tag(capsys):
    simulate('tdoa')
    with open('measurements.csv', 'a') as file:
        file.write('0.9,2,shy,,,,,,1,0.5\n')
    located('measurements.csv')
    assert 'Never located: tag shy, heard by only 2 anchors' in capsys.readouterr().err


def test_a_log_of_wrapping_arrivals_gives_what_its_differences_give():
    simulate('tdoa')
    [rows] = read_measurements('measurements.csv')
    lines = {}
    for row in range(len(rows)):
        time, tag = rows.time[row], rows.target[row]
        sent = round((time - 0.5) * DW1000_COUNTS)
        flight = round(rows.range_difference[row] / 299_792_458 * DW1000_COUNTS)
        for anchor, count in ((rows.reference[row], sent), (rows.anchor[row], sent + flight)):
            lines[f'{time} {tag} {anchor} {count % 2**40 or 1:X}\n'] = None
    Path('log').write_text(''.join(lines))
    Path('m.yaml').write_text(
        'time: 1\ntarget: 2\nanchor: 3\narrival: {field: 4, unit: dw1000, base: 16}'
    )
    found, expected = located('log', '--mapping', 'm.yaml'), located('measurements.csv')
    assert_allclose(found.time, expected.time)
    assert np.median(abs(found.position - expected.position)) < 0.01


def test_arrivals_of_sound_need_its_speed_and_are_refused_with_that_advice(tmp_path, capsys):
    anchors, log, mapping = write_room(tmp_path), tmp_path / 'log', tmp_path / 'm.yaml'
    paths = np.linalg.norm(TAG - list(ANCHORS.values()), axis=1)
    heard = (
        np.arange(1, 31)[:, None] / 2 + np.random.default_rng(0).normal(paths, 0.01, (30, 4)) / 343
    )
    np.savetxt(log, np.column_stack([np.arange(30) / 2, heard]), '%.6f', ',')
    flags = [log, '--anchors', anchors, '--mapping', mapping, '-o', tmp_path / 'out.csv']
    text = f'time: 1\nanchor: {list(ANCHORS)}\narrival: {{field: [2, 3, 4, 5], unit: s}}\n'
    for speed, status in ('', 1), ('speed: 343', 0):
        mapping.write_text(text + speed)
        assert main(['locate', *map(str, flags), '-p', 'height:=0.3']) == status
        assert ('speed of sound' in capsys.readouterr().err) == bool(status)
    assert read_positions(tmp_path / 'out.csv').position[-1] == pytest.approx(TAG, abs=0.03)
