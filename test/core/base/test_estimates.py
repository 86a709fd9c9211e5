import numpy as np

from qdsmds_ros import Estimates, Pipeline
from qdsmds_ros.simulation.scene import Scene, SceneOptions


def test_without_a_velocity_covariance_it_is_unknown_and_the_table_works_as_any_other():
    vectors, matrices = np.zeros((2, 3)), np.tile(np.eye(3), (2, 1, 1))
    table = Estimates(np.arange(2.0), np.array(['a', 'b'], object), vectors, matrices, vectors)
    joined = Estimates.concatenate([table, Estimates.empty(), table[1:]])
    assert joined.velocity_covariance.shape == (3, 3, 3)
    assert np.isnan(joined.velocity_covariance).all()


def test_the_velocity_covariance_covers_the_errors_of_the_velocity():
    scene = Scene(SceneOptions(tags=30, moving=1.0))
    pipeline, distances = Pipeline(scene.anchors), []
    for index in range(50):
        pipeline.add(scene.measure(index))
        found = pipeline.step(index / 10)
        before, after = (scene.truth(index / 10 + step).position for step in (0, 1e-3))
        error = found.velocity - (after - before) / 1e-3
        weights = np.linalg.inv(found.velocity_covariance)
        distances += np.einsum('ni,nij,nj->n', error, weights, error).tolist()
    assert np.mean(np.array(distances) < 7.81) > 0.85  # inside the 95 % ellipsoid
    assert np.median(distances) > 0.5
