import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.simulation.scene import Scene, SceneOptions


def last_residuals(measures, spoil):
    scene = Scene(SceneOptions(tags=1, measures=measures, range_std=0.05, epsilon_deg=1))
    pipeline = Pipeline(scene.anchors)
    for index in range(30):
        spoil(links := scene.measure(index), index)
        pipeline.add(links)
        pipeline.step(index / 10)
    return pipeline.residuals(), scene


@pytest.mark.parametrize('measures', ['range', 'range+angles'])
def test_an_outlier_is_marked_and_ends_as_far_beyond_its_tag_as_it_reads_long(measures):
    def spoil(links, index):
        links.range[2] += 3 * (index == 29)

    residuals, scene = last_residuals(measures, spoil)
    assert residuals.rejected.tolist() == [False, False, True, False, False]
    assert_allclose(residuals.value[:, 0], [0, 0, 3, 0, 0], atol=0.2)
    assert np.isfinite(residuals.value[:, 1:]).all() == ('angles' in measures)
    beyond = np.linalg.norm(residuals.end - scene.truth(2.9).position, axis=1)
    assert_allclose(beyond, [0, 0, 3, 0, 0], atol=0.7)


def test_a_stale_range_is_marked_and_the_angles_beside_it_are_not():
    def spoil(links, index):
        links.range[1] = 20.123 if index > 20 else links.range[1]

    residuals, _ = last_residuals('range+angles', spoil)
    own = residuals[residuals.anchor == 1]
    assert residuals.stale.sum() == 1
    assert own.measured[own.stale].tolist() == [[True, False, False]]
    assert own.measured[~own.stale].tolist() == [[False, True, True]]
