import math
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from qdsmds_ros.cli.main import main
from qdsmds_ros.core.findings.evaluation import errors_against_truth, score
from qdsmds_ros.io.recordings import read_positions

from harness import RECORDINGS

HEADER = 'time,anchor,target,range,azimuth,elevation\n'
RUN_D = RECORDINGS / 'starloc' / 'run-d'


@pytest.fixture(autouse=True)
def recording(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(['simulate', '-o', '.', '--duration', '1', '-p', 'tags:=4']) == 0
    capsys.readouterr()


def locate(*words, folder='.'):
    files = [f'{folder}/measurements.csv', '--anchors', f'{folder}/anchors.csv']
    return main(['locate', *files, '-o', 'out.csv', *words])


def result(folder='.'):
    estimates, truth = read_positions('out.csv'), read_positions(f'{folder}/truth.csv')
    return score(errors_against_truth(estimates, truth))


def test_a_simulated_recording_is_located_at_every_tick(capsys):
    assert locate() == 0
    summary, last = capsys.readouterr().err.splitlines()
    assert summary.startswith('Located 100 % of the ticks with measurements; the noise is about')
    assert last == 'Wrote 40 estimates of 4 targets to out.csv'
    header = 'time,target,x,y,z,cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz'
    assert Path('out.csv').read_text().startswith(header)
    assert result().count == 40
    assert result().median < 0.3


def test_a_single_instant_gives_one_row_for_each_target():
    lines = Path('measurements.csv').read_text().splitlines(keepends=True)
    Path('measurements.csv').write_text(''.join(lines[:21]))
    assert locate() == 0
    estimates = read_positions('out.csv')
    assert sorted(estimates.target) == ['1', '2', '3', '4']
    assert not estimates.time.any()
    assert result().max < 1


def test_a_shuffled_spreadsheet_export_gives_the_same_estimates():
    assert locate() == 0
    clean = read_positions('out.csv')
    header, *rows = Path('measurements.csv').read_text().splitlines(keepends=True)
    text = header.upper() + ''.join(np.random.default_rng(0).permutation(rows))
    Path('measurements.csv').write_text(text.replace(',', ';').replace('.', ','), 'utf-16')
    assert locate() == 0
    errors = errors_against_truth(read_positions('out.csv'), clean, max_gap=0)
    assert len(errors) == len(clean)
    assert errors.distance.max() < 1e-4


@pytest.mark.parametrize(
    ('files', 'words', 'cause'),
    [
        ({'measurements.csv': HEADER + '0,1,a,5,0,0\n1,1,a,x,0,0\n'}, [], "line 3: range 'x'"),
        ({'anchors.csv': 'anchor,x,y,z\n1,0,0,0\n1,1,1,1\n'}, [], "line 3: anchor '1'"),
        ({}, ['--anchors', 'absent.yaml'], 'absent.yaml: No such file'),
        ({}, ['--anchors', '.'], 'Is a directory'),
        ({}, ['--tum', 'anchors.csv/tracks'], 'anchors.csv is a file'),
        ({}, ['-p', 'rate:=fast'], "'rate' is 'fast'"),
        ({}, ['-o', './measurements.csv'], 'is also an input'),
        ({}, ['-o', 'absent/out.csv'], 'there is no folder'),
    ],
)
def test_bad_input_gives_one_line_and_changes_no_file(capsys, files, words, cause):
    for name, text in {'out.csv': 'old', **files}.items():
        Path(name).write_text(text)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert locate(*words) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith('qdsmds: error: ')
    assert cause in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_locating_nothing_is_an_error_that_names_the_unknown_anchor(capsys):
    Path('measurements.csv').write_text(HEADER + '0,porch,a,5,0,0\n')
    assert locate() == 1
    assert 'porch' in capsys.readouterr().err
    assert not Path('out.csv').exists()


@pytest.mark.skipif(not RUN_D.is_dir(), reason=f'the recording {RUN_D} is absent')
def test_a_real_recording_is_located_within_twelve_centimetres():
    assert locate('-p', 'range_std:=0.1', '-p', f'angle_std:={math.radians(1)}', folder=RUN_D) == 0
    assert result(RUN_D).median <= 0.12
    assert result(RUN_D).count >= 0.85 * len(read_positions(RUN_D / 'truth.csv'))


def test_the_last_line_names_a_cause_that_is_known(capsys):
    rows = ''.join(
        f'{t},{a},a,{d}\n'
        for t in range(9)
        for a, d in enumerate([2345, 2345, 2345, 2345, 2121], 1)
    )
    Path('measurements.csv').write_text('time,anchor,target,range\n' + rows)
    assert locate() == 1
    assert 'only if they are in centimetres' in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize('height', ['nan', '1'])
def test_the_summary_asks_for_a_height_only_if_none_was_set(height, capsys):
    with open('measurements.csv', 'a') as file:
        file.write('0.9,1,shy,5,,,,\n')
    assert locate('-p', f'height:={height}') == 0
    [line] = [each for each in capsys.readouterr().err.splitlines() if 'Never located' in each]
    assert ("set 'height'" in line) == (height == 'nan')


def test_the_summary_names_the_tags_that_were_never_located_and_why(capsys):
    with open('measurements.csv', 'a') as file:
        file.write('0.9,1,shy,5,,,,\n0.9,2,shy,29,,,,\n0.9,porch,far,5,,,,\n')
    assert locate() == 0
    err = capsys.readouterr().err
    assert 'Never located: tag shy, heard by only 2 anchors' in err
    assert 'Never located: tag far, heard by no anchor of the anchors file' in err


@pytest.mark.skipif(not Path('/dev/full').exists(), reason='there is no /dev/full')
def test_a_full_disk_is_named(capsys):
    assert locate('-o', '/dev/full') == 1
    assert '/dev/full: No space left' in capsys.readouterr().err


def test_sigterm_leaves_no_partial_file():
    os.mkfifo('endless.csv')
    before = set(Path().iterdir())
    code = 'from qdsmds_ros.cli.main import main; exit(main())'
    words = ['locate', 'endless.csv', '--anchors', 'anchors.csv', '-o', 'out.csv']
    with (
        subprocess.Popen([sys.executable, '-c', code, *words]) as process,
        open('endless.csv', 'w'),
    ):
        assert set(Path().iterdir()) > before  # it has begun its output, and waits for input
        process.terminate()
        assert process.wait(30) == 143
    assert set(Path().iterdir()) == before


def test_the_version_is_the_packages(capsys):
    with pytest.raises(SystemExit):
        main(['--version'])
    assert capsys.readouterr().out == f'qdsmds {version("qdsmds_ros")}\n'


def test_an_anchor_that_a_mapping_ignores_is_not_reported_as_silent(capsys):
    Path('anchors.csv').write_text('anchor,x,y\na,0,0\nb,8,0\nc,8,6\nd,0,6\n')
    Path('log.csv').write_text('time,a,b,c,d\n' + ''.join(f'{t},5,5,5,5\n' for t in range(9)))
    Path('m.yaml').write_text('time: time\nrange: [a, b, c, d]\nignore: [c]\n')
    words = ['log.csv', '--anchors', 'anchors.csv', '--mapping', 'm.yaml', '-o', 'out.csv']
    assert main(['locate', *words]) == 0
    assert 'silent' not in capsys.readouterr().err
