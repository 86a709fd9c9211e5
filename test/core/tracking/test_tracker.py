import numpy as np

from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.tracking.tracker import Tracks


def test_tracks_that_began_with_no_idea_end_with_proper_covariances():
    rng, bounds, count = np.random.default_rng(0), Bounds(Settings()), 20
    factors = 1e10 * rng.normal(size=(count, 3, 6))
    vague = factors @ factors.transpose(0, 2, 1) * (1 + 1e-15 * rng.normal(size=(count, 3, 3)))
    origin, noise = np.zeros((3, count)), np.dstack([0.01 * np.eye(3)] * count)
    tracks = Tracks.start(np.zeros(count), origin, vague.T, bounds)
    for tick in range(1, 20):
        predicted = tracks.predicted(np.full(count, tick / 10), bounds)
        tracks = predicted.corrected(origin, noise, bounds, np.full(count, 10.0))
    variances = np.linalg.eigvalsh(tracks.covariance[:3, :3].T)
    assert 0 < variances.min() < variances.max() < 0.01
