from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from qdsmds_ros.cli import locate_history
from qdsmds_ros.cli.locate_history import History
from qdsmds_ros.cli.main import main
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.simulation.scene import Scene, SceneOptions

from hardware import ANCHORS, TAG, write_anchors

pytest.importorskip('matplotlib')

from qdsmds_ros.cli.locate_plot import draw


def followed(scene, rounds):
    pipeline = Pipeline(scene.anchors)
    history = History(pipeline)
    list(replay(pipeline, rounds, history.add))
    return history


def strips(figure):
    """Return each anchor's first plot of residuals."""
    return {axes.get_ylabel(): axes for axes in figure.axes[3:] if axes.get_ylabel()}


def shade(axes):
    return axes.images[0].get_array()[0, :, 3]


def test_among_many_anchors_a_blocked_one_is_shown_and_shaded_while_it_is_blocked():
    position = np.random.default_rng(0).uniform(0, [30, 30, 10], (14, 3))
    scene = Scene(SceneOptions(tags=12), Anchors.create([f'A{n}' for n in range(14)], position))
    rounds = [scene.measure(index) for index in range(12)]
    for links in rounds[6:]:
        links.range[links.anchor == 'A13'] += 4
    shown = strips(draw(followed(scene, rounds)))
    assert len(shown) == 10
    assert (shade(shown.pop('A13')) > 0).tolist() == [False] * 3 + [True] * 3
    assert not any(shade(axes).any() for axes in shown.values())


def test_a_long_run_is_thinned_evenly_and_a_restart_goes_on_in_time(monkeypatch):
    monkeypatch.setattr(locate_history, '_MOST_RESIDUALS', 1000)
    scene = Scene(SceneOptions(tags=40))
    history = followed(scene, [scene.measure(index % 15) for index in range(30)])
    time = history.residuals().time
    assert 400 < len(time) <= 1000
    assert history.duration == pytest.approx(2.8)
    assert np.mean(time > 1.4) == pytest.approx(0.5, abs=0.1)


def test_locate_draws_a_picture_but_not_over_its_estimates(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(['simulate', '-o', '.', '--duration', '0.1', '-p', 'measures:=range']) == 0
    command = ['locate', 'measurements.csv', '--anchors', 'anchors.csv', '-o']
    assert main([*command, 'out.png', '--plot', 'out.png']) == 1
    assert 'also the file of estimates' in capsys.readouterr().err
    assert main([*command, 'out.csv', '--plot', 'out.png']) == 0
    assert Path('out.png').read_bytes().startswith(b'\x89PNG')


def test_control_characters_in_ids_reach_neither_the_terminal_nor_a_picture(tmp_path, capsys):
    anchors, log, out = write_anchors(tmp_path), tmp_path / 'log.csv', tmp_path / 'out.csv'
    heard = {name: np.linalg.norm(TAG - place) for name, place in ANCHORS.items()} | {'\x1b[H': 1}
    rows = [
        f'{n / 10},{name},\x1b[2J,{d + n / 1e3}\n' for n in range(9) for name, d in heard.items()
    ]
    log.write_text('time,anchor,target,range\n' + ''.join(rows))
    flags = ['--anchors', anchors, '-o', out, '--plot', tmp_path / 'a.svg']
    assert main(['locate', str(log), *map(str, flags)]) == 0
    assert main(['evaluate', str(out), '--truth', str(out)]) == 0
    printed = capsys.readouterr()
    assert (r'\x1b[2J' in printed.out, r'\x1b[H' in printed.err) == (True, True)
    assert '\x1b' not in printed.out + printed.err
    assert ElementTree.parse(tmp_path / 'a.svg').getroot().tag.endswith('svg')
