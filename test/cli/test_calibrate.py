from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qdsmds_ros.cli.main import main
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.anchors import read_anchors, write_anchors
from qdsmds_ros.io.recordings import measurements_writer, positions_writer
from qdsmds_ros.simulation.scene import Scene, SceneOptions

SCENE = Scene(SceneOptions(tags=12, moving=0.0, epsilon_deg=2.0))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    links = Measurements.concatenate([SCENE.measure(index) for index in range(10)])
    links.range[links.anchor == '1'] += 0.4
    links.azimuth[links.anchor == '2'] *= -1
    with measurements_writer('walk.csv') as write:
        write(links[links.anchor != '5'])
    with positions_writer('truth.csv') as write:
        write(SCENE.truth(0.0))
    write_anchors('old.csv', SCENE.anchors)


def calibrate(*words):
    return main(['calibrate', 'walk.csv', '--anchors', 'old.csv', '-o', 'new.yaml', *words])


def test_it_reports_by_anchor_and_writes_a_file_that_locate_takes(capsys):
    assert calibrate('--truth', 'truth.csv', '-p', 'angle_std:=0.02') == 0
    summary, first, *_, last, _ = capsys.readouterr().out.split('\n\n')
    assert 'clockwise' in summary
    assert 'anchor 2' in summary
    assert 'range offset changed: +0.' in first
    assert 'position' not in first.replace('positions', '')
    assert 'not heard' in last
    assert read_anchors('new.yaml').range_offset == pytest.approx([0.4, 0, 0, 0, 0], abs=0.04)
    assert main(['locate', 'walk.csv', '--anchors', 'new.yaml', '-o', 'out.csv']) == 0


def test_it_draws_the_residuals():
    pytest.importorskip('matplotlib')
    assert calibrate('--plot', 'plot.png') == 0
    assert Path('plot.png').read_bytes().startswith(b'\x89PNG')


@pytest.mark.parametrize(
    ('words', 'text'),
    [
        (['--truth', 'other.csv'], 'the truth covers no measurement'),
        (['--truth', 'point.csv'], 'stays in one place'),
        (['--anchors', 'foreign.csv'], 'no measurement is usable'),
        (['-o', 'old.csv'], 'also an input'),
        (['--plot', 'new.yaml'], 'also the new anchors file'),
        (['-p', 'range_sdt:=1'], 'range_std'),
    ],
)
def test_bad_input_is_named_and_leaves_the_output_alone(capsys, words, text):
    with positions_writer('other.csv') as write:
        write(Positions(np.zeros(1), np.array(['X'], object), np.zeros((1, 3))))
    with positions_writer('point.csv') as write:
        write(SCENE.truth(0.0)[:1])
    write_anchors('foreign.csv', replace(SCENE.anchors, id=SCENE.anchors.id + 'x'))
    Path('new.yaml').write_text('as it was')
    assert calibrate(*words) == 1
    assert text in capsys.readouterr().err.splitlines()[-1]
    assert Path('new.yaml').read_text() == 'as it was'
