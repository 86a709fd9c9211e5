import numpy as np
import pytest

from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.models.motion import DENSITIES
from qdsmds_ros.core.tracking import imm
from qdsmds_ros.core.tracking.imm import Tracks

FREE, NOISE = Bounds(Settings()), np.array([[0.02, 0.01, 0], [0.01, 0.03, 0], [0, 0, 0.05]])
GAUSSIAN = np.array([1e12])  # degrees of freedom


def followed(fixes, dt=0.1):
    """Yield the tracks after each of the fixes, (ticks, 3, n), but the first."""
    count = fixes.shape[2]
    noise = np.dstack([NOISE] * count)
    tracks = Tracks.start(np.zeros(count), fixes[0], noise, FREE)
    for tick, fix in enumerate(fixes[1:], 1):
        predicted = tracks.predicted(np.full(count, tick * dt), FREE)
        yield (tracks := predicted.corrected(fix, noise, FREE, GAUSSIAN))


def test_the_filter_is_the_textbooks(monkeypatch):
    kalman, common = pytest.importorskip('filterpy.kalman'), pytest.importorskip('filterpy.common')
    monkeypatch.setattr(imm, '_AGILITY_MEMORY', np.inf)  # filterpy's transitions are fixed
    time, dt, models = np.arange(40) * 0.3, 0.3, len(DENSITIES)
    path = np.outer(np.maximum(time - 4, 0) ** 2, [0.3, -0.1, 0.02])
    fixes = np.random.default_rng(0).multivariate_normal([0, 0, 0], NOISE, len(time)) + path
    filters = []
    for model, density in enumerate(DENSITIES):
        filters.append(each := kalman.KalmanFilter(6, 3))
        each.x, each.H, each.R = np.append(fixes[0], [0, 0, 0]), np.eye(3, 6), NOISE
        each.P = np.diag([0, 0, 0, 9.0, 9, 9]) + np.pad(NOISE, (0, 3))
        each.F = np.kron([[1, dt], [0, 1]] if model else [[1, 0], [0, 0]], np.eye(3))
        each.Q = np.kron(common.Q_continuous_white_noise(2, dt), np.diag(density))
    transitions = 0.98 * np.eye(models) + 0.02 / models
    theirs = kalman.IMMEstimator(filters, np.full(models, 1 / models), transitions)
    for ours, fix in zip(followed(fixes[..., None], dt), fixes[1:], strict=True):
        theirs.predict()
        theirs.update(fix)
        np.testing.assert_allclose(ours.probability[:, 0], theirs.mu, atol=1e-5)
        np.testing.assert_allclose(ours.state[:, 0], theirs.x, atol=1e-5)
        np.testing.assert_allclose(ours.covariance[..., 0], theirs.P, atol=1e-5)


def test_the_covariance_is_that_of_the_errors_of_tags_that_move_as_the_models_say(monkeypatch):
    monkeypatch.setattr(imm, '_CHANGE', 1e-9)  # these tags never change their way
    rng, shape = np.random.default_rng(1), (300, 3, 1500)  # ten steps to a tick
    model = rng.integers(len(DENSITIES), size=shape[2])
    velocity = (rng.normal(size=shape) * np.sqrt(DENSITIES[model].T * 0.01)).cumsum(0)
    velocity += rng.normal(0, 3, shape[1:]) * (model > 0)
    truth = velocity.cumsum(0)[::10] * 0.01
    *_, tracks = followed(truth + np.linalg.cholesky(NOISE) @ rng.normal(size=truth.shape))
    error, precision = (tracks.state[:3] - truth[-1]).T, np.linalg.inv(tracks.covariance[:3, :3].T)
    assert np.einsum('ni,nij,nj->n', error, precision, error).mean() == pytest.approx(3, rel=0.06)


def test_a_mirrored_track_is_the_track_of_the_mirrored_fixes():
    fixes = np.outer(np.arange(12) / 10, [1, 0.5, 0.8])[..., None]
    flip = np.array([1, 1, -1])[:, None]
    *_, own = followed(fixes)
    *_, other = followed(fixes * flip + [[0], [0], [5]])
    mirrored = own.mirrored(other.state[:3] - own.state[:3])
    assert other.state[5, 0] < -0.5
    for name, column in vars(other).items():
        np.testing.assert_allclose(getattr(mirrored, name), column, atol=1e-9)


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


def test_a_state_beyond_a_wall_is_conditioned_on_lying_on_that_wall():
    walled, noise = Bounds(Settings(bounds=(-9, -9, -9, 1, 9, 9))), NOISE[..., None]
    start, fix = np.array([[0.8], [0], [0]]), np.array([[1.5], [0.2], [0]])
    predicted = Tracks.start(np.zeros(1), start, noise, FREE).predicted(np.full(1, 0.1), FREE)
    free, held = (predicted.corrected(fix, noise, each, GAUSSIAN) for each in (FREE, walled))
    for model in range(1, len(DENSITIES)):
        state, covariance = free.model_state[:, model, 0], free.model_covariance[..., model, 0]
        precision = np.linalg.inv(covariance)
        others = state[1:] - np.linalg.solve(precision[1:, 1:], precision[1:, 0]) * (1 - state[0])
        np.testing.assert_allclose(held.model_state[:, model, 0], [1, *others], atol=1e-9)
