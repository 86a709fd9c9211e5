import re

import pytest

from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.simulation.scene import Scene, SceneOptions


def findings(column=None, shift=0.0, ticks=80):
    scene = Scene(SceneOptions(tags=5, reflected=0.1))
    pipeline = Pipeline(scene.anchors)
    for index in range(ticks):
        links = scene.measure(index)
        if column and index >= 20:
            getattr(links, column)[links.anchor == '3'] += shift
        pipeline.add(links)
        pipeline.step(index / 10)
    return pipeline.findings()


def test_noise_and_reflections_are_no_bias():
    assert findings() == []


@pytest.mark.parametrize(
    ('column', 'shift', 'words'),
    [('azimuth', 0.15, 'degrees'), ('elevation', -0.7, 'degrees'), ('range', 1, 'read +')],
)
def test_a_knocked_anchor_is_named_and_no_other(column, shift, words):
    [found] = findings(column, shift)
    assert found.anchors == ('3',)
    assert words in found.cause


@pytest.mark.parametrize('step', [1.0, 3.0])
def test_a_step_in_ranges_is_reported_at_its_size_although_they_are_rejected(step):
    [found] = [each for each in findings('range', step, ticks=160) if each.kind == 'biased']
    assert found.anchors == ('3',)
    assert float(re.search(r'read (\S+) m', found.cause)[1]) == pytest.approx(step, rel=0.2)
