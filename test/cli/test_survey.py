from pathlib import Path

import numpy as np
import pytest

from qdsmds_ros.cli.main import main
from qdsmds_ros.io.anchors import read_anchors

PLACES = np.array([[0, 0, 2.5], [9, 0, 2.5], [10, 7, 2.5], [-1, 6, 2.5], [4, 8, 2.5]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    time = np.arange(300) / 5
    path = np.column_stack([4.5 + 4 * np.sin(time / 4), 3.5 + 3 * np.sin(time / 3), 0 * time + 1])
    ranges = np.linalg.norm(path[:, None] - PLACES, axis=2)
    ranges += np.random.default_rng(0).normal(0, 0.03, ranges.shape)
    table = np.column_stack([time, ranges])
    np.savetxt('walk.csv', table, '%.3f', ',', header='time,A1,A2,A3,A4,A5', comments='')
    Path('heights.csv').write_text('anchor,z\n' + ''.join(f'A{n},2.5\n' for n in range(1, 6)))


def survey(*words):
    return main(['survey', 'walk.csv', '-o', 'site.yaml', '-p', 'height:=1', *words])


def test_locate_takes_the_file_and_the_report_names_the_frame_and_the_mirror(capsys):
    assert survey('--anchors', 'heights.csv') == 0
    report = capsys.readouterr().out
    assert 'x = y = 0 at A1, x points towards A2' in report
    assert 'mirror image fits as well. Going from A1 to A2, A3 is on the left' in report
    assert read_anchors('site.yaml').position == pytest.approx(PLACES, abs=0.05)
    assert main(['locate', 'walk.csv', '--anchors', 'site.yaml', '-o', 'poses.csv']) == 0


def test_a_column_that_the_known_file_lacks_is_a_new_anchor(capsys):
    rows = [f'A{row + 1},{x},{y},{z}' for row, (x, y, z) in enumerate(PLACES[:4])]
    Path('known.csv').write_text('\n'.join(['anchor,x,y,z', *rows]))
    assert survey('--anchors', 'known.csv') == 0
    assert 'mirror' not in capsys.readouterr().out
    assert read_anchors('site.yaml').position == pytest.approx(PLACES, abs=0.1)


def test_the_site_is_drawn():
    pytest.importorskip('matplotlib')
    assert survey('--anchors', 'heights.csv', '--plot', 'site.png') == 0
    assert Path('site.png').read_bytes().startswith(b'\x89PNG')


def test_a_refusal_names_the_anchor_that_does_not_fit_and_asks_for_nothing_that_was_given(capsys):
    table = np.loadtxt('walk.csv', delimiter=',', skiprows=1)[::2]
    table[75:, 2] += 2
    np.savetxt('walk.csv', table, '%.3f', ',', header='time,A1,A2,A3,A4,A5', comments='')
    assert survey('--anchors', 'heights.csv') == 1
    error = capsys.readouterr().err
    assert 'the measurements of A2 do not fit' in error
    assert 'height' not in error and 'wider' not in error


@pytest.mark.parametrize('height', ['1', '.nan'])
def test_after_a_straight_walk_the_advice_asks_only_for_heights_that_are_missing(height, capsys):
    path = np.linspace([1, 3, 1], [8, 3, 1], 40)
    table = np.column_stack([np.arange(40) / 5, np.linalg.norm(path[:, None] - PLACES, axis=2)])
    np.savetxt('walk.csv', table, '%.2f', ',', header='time,A1,A2,A3,A4,A5', comments='')
    assert survey('--anchors', 'heights.csv', '-p', f'height:={height}') == 1
    error = capsys.readouterr().err
    assert 'walk a wider loop' in error and '--anchors' not in error
    assert ('height:=Z' in error) == (height == '.nan')


def test_a_layout_that_flexes_leaves_the_old_file_as_it_was(capsys):
    rows = [
        f'0,A{one},A{two},{np.linalg.norm(PLACES[one] - PLACES[two]):.3f}'
        for one in range(4)
        for two in range(one)
    ]
    Path('walk.csv').write_text('\n'.join(['time,anchor,target,range', *rows]))
    Path('site.yaml').write_text('old')
    assert survey() == 1
    output = capsys.readouterr()
    assert 'Not determined: A0, A1, A2, A3' in output.out
    assert 'does not fix the site; give their heights' in output.err
    assert Path('site.yaml').read_text() == 'old'


def test_range_differences_are_refused_alone_and_left_out_beside_ranges(capsys):
    table = np.loadtxt('walk.csv', delimiter=',', skiprows=1)[::2]
    for with_ranges in (False, True):
        rows = [
            f'{row[0]},A{n},T,{row[n] if with_ranges else ""},A{other},{row[n] - row[other]}'
            for row in table
            for n, other in zip(range(1, 6), (2, 3, 4, 5, 1), strict=True)
        ]
        header = 'time,anchor,target,range,reference,range_difference'
        Path('walk.csv').write_text('\n'.join([header, *rows]))
        assert survey('--anchors', 'heights.csv') == (not with_ranges)
        words = 'range difference left out' if with_ranges else 'cannot use range differences'
        assert words in capsys.readouterr().err
    assert read_anchors('site.yaml').position == pytest.approx(PLACES, abs=0.1)
