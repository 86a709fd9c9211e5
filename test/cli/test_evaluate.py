from pathlib import Path

import pytest

from qdsmds_ros.cli.main import main

HEADER = 'time,target,x,y,z\n'


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path('truth.csv').write_text(HEADER + '0,007,0,0,0\n1,007,2,0,0\n0,$_$,5,5,5\n')
    Path('out.csv').write_text(HEADER + '0.5,007,1,3,0\n1,007,2,0,4\n9,$_$,5,5,5\n')


def evaluate(*words):
    return main(['evaluate', 'out.csv', '--truth', 'truth.csv', *words])


def test_errors_are_given_by_target_and_overall(capsys):
    assert evaluate() == 0
    assert [line.split() for line in capsys.readouterr().out.splitlines()[1:]] == [
        ['$_$', '1', '0.000', '0.000', '0.000', '0.000'],
        ['007', '2', '3.500', '3.536', '3.950', '4.000'],
        ['overall', '3', '3.000', '2.887', '3.900', '4.000'],
    ]


def test_what_is_not_scored_is_reported(capsys):
    Path('out.csv').write_text(HEADER + '0.5,007,1,3,0\n1,007,2,0,4\n')
    assert evaluate('--max-gap', '0.5') == 0
    warnings = capsys.readouterr().err
    assert '1 of 2 estimates not scored' in warnings
    assert "no estimates of '$_$'" in warnings


def test_the_output_of_locate_is_scored_with_its_covariance(capsys):
    assert main(['simulate', '-o', '.', '--duration', '1']) == 0
    assert main(['locate', 'measurements.csv', '--anchors', 'anchors.csv', '-o', 'out.csv']) == 0
    assert evaluate() == 0
    name, count, median, *_, inside, _ = capsys.readouterr().out.splitlines()[-1].split()
    assert (name, count) == ('overall', '150')
    assert float(median) < 0.3
    assert float(inside) > 80


@pytest.mark.parametrize(('name', 'start'), [('a.png', b'\x89PNG'), ('a.SVG', b'<?xml')])
def test_the_plot_is_drawn_in_the_format_of_its_name(name, start):
    pytest.importorskip('matplotlib')
    assert evaluate('--plot', name) == 0
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ('row', 'words', 'cause'),
    [
        ('0,7,0,0,0', [], "but not '7'; check the ids"),
        ('1745499605,007,0,0,0', [], 'use one clock'),
        ('0,007,0,zero,0', [], "out.csv, line 2: y 'zero'"),
        ('0,007,,,', [], 'no row has a position'),
        ('0,007,0,0,0', ['--max-gap', '-1'], '--max-gap is -1'),
        ('0,007,0,0,0', ['--plot', 'truth.csv'], 'is also an input'),
    ],
)
def test_bad_input_gives_one_line_and_keeps_an_old_plot(capsys, row, words, cause):
    Path('out.csv').write_text(f'{HEADER}{row}\n')
    Path('old.png').write_text('old')
    assert evaluate('--plot', 'old.png', *words) == 1
    output, errors = capsys.readouterr()
    [line] = errors.splitlines()
    assert cause in line
    assert (output, Path('old.png').read_text()) == ('', 'old')
