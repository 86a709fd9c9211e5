"""Position and velocity over time, by interacting multiple models.

Bar-Shalom, Li and Kirubarajan, Estimation with Applications to Tracking and Navigation, 11.6.
Each tag runs one Kalman filter for each way of moving, and believes them by how well they
predict. A tag that changes its way draws the new one afresh, so that mixing needs only the
merged state. A known coordinate has no variance, and so is no evidence for any model.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import IDENTITY, apply, dot, outer, product, trace, whitening

FIRST_SPEED = 3.0  # m/s on each axis, of a tag whose velocity is not known yet

# The process noise of each model, level and vertical: the density of acceleration, in m^2/s^3.
_MODELS = np.array(
    [
        [0.0, 0.0],  # standing
        [1e-3, 1e-4],  # creeping, or cruising
        [0.03, 3e-3],  # strolling
        [1.0, 0.1],  # walking, or driving
        [30.0, 30.0],  # waved by hand, or swerving
    ]
)
_STANDING = 0
_CHANGE = 0.02  # the chance that a tag draws a new model, from one tick with samples to the next
_ROUNDING = 1e-9  # one measurement shrinks a variance no further, or it could turn negative


@dataclass(eq=False)
class Tracks(Batch):
    """The filters of n tags. A state is position and then velocity."""

    time: Floats
    belief: Floats  # (models, n)
    model_state: Floats  # (6, models, n)
    model_covariance: Floats  # (6, 6, models, n)
    state: Floats  # (6, n), merged over the models
    covariance: Floats  # (6, 6, n)

    @classmethod
    def blank(cls, count: int) -> 'Tracks':
        """Return tracks of nothing."""
        models = len(_MODELS)
        shapes = (), (models,), (6, models), (6, 6, models), (6,), (6, 6)
        return cls(*[np.zeros((*shape, count)) for shape in shapes])

    @classmethod
    def start(cls, time: Floats, position: Floats, covariance: Floats, bounds: Bounds) -> 'Tracks':
        """Begin tracks at known positions, with unknown velocities."""
        tracks = cls.blank(len(time))
        tracks.time[:], tracks.belief[:] = time, 1 / len(_MODELS)
        tracks.state[:3], tracks.covariance[:3, :3] = position, covariance
        tracks.covariance[3:, 3:] = IDENTITY * ~bounds.known * FIRST_SPEED**2
        tracks.model_state[:] = tracks.state[:, None]
        tracks.model_covariance[:] = tracks.covariance[:, :, None]
        return tracks

    @classmethod
    def of(cls, time: Floats, belief: Floats, states: Floats, covariances: Floats) -> 'Tracks':
        """Return the tracks that have these models."""
        return cls(time, belief, states, covariances, *_merged(belief, states, covariances))

    def predicted(self, time: Floats, bounds: Bounds) -> 'Predictions':
        """Mix the models, and move each on to `time`, which is not before the tracks' own."""
        dt = time - self.time
        entering = _CHANGE / len(_MODELS)
        belief = (1 - _CHANGE) * self.belief + entering
        new = entering / belief
        offset = self.state[:, None] - self.model_state
        states = self.model_state + new * offset
        # (1 - new) P_model + new P_merged + new (1 - new) offset offset'
        covariances = np.ascontiguousarray(outer(offset, offset * (1 - new)))
        covariances += self.covariance[:, :, None]
        covariances -= self.model_covariance
        covariances *= new
        covariances += self.model_covariance

        states[3:, _STANDING] = covariances[3:, :, _STANDING] = covariances[:, 3:, _STANDING] = 0
        span = np.empty(belief.shape)  # numpy is slow to broadcast along the second last axis
        span[:] = dt
        states[:3] += span * states[3:]  # F x
        covariances[:3] += span * covariances[3:]  # F P F'
        covariances[:, :3] += span * covariances[:, 3:]
        # Q = density (dt^3 / 3, dt^2 / 2; dt^2 / 2, dt), on each axis
        velocity = (_MODELS.T[[0, 0, 1]] * ~bounds.known)[..., None] * span
        both = velocity * (span / 2)
        diagonals = np.einsum('aibimn->abimn', covariances.reshape(2, 3, 2, 3, *belief.shape))
        diagonals[0, 0] += both * (span / 1.5)
        diagonals[0, 1] += both
        diagonals[1, 0] += both
        diagonals[1, 1] += velocity
        # No correction shrinks an asymmetry, so the rounding of a vague time would outlive it.
        covariances[0, 1:3], covariances[1, 2] = covariances[1:3, 0], covariances[2, 1]
        state, spread = _merged(belief, states[:3], covariances[:3, :3])
        return Predictions(time, belief, states, covariances, state, spread)

    def mirrored(self, gap: Floats) -> 'Tracks':
        """Return the tracks' mirror images, which lie `gap` away."""
        normal = gap / np.sqrt(dot(gap, gap) + 1e-30)
        normal *= dot(gap, gap) > _ROUNDING  # rounding gives no plane
        mirror = np.zeros_like(self.covariance)
        mirror[:3, :3] = mirror[3:, 3:] = IDENTITY - 2 * outer(normal, normal)
        mirror = mirror[:, :, None]
        states = self.model_state.copy()
        states[:3] -= self.state[:3, None]
        states = apply(mirror, states)
        states[:3] += (self.state[:3] + gap)[:, None]
        covariances = product(product(mirror, self.model_covariance), mirror)
        return Tracks.of(self.time, self.belief, states, covariances)

    def likeliest(self) -> Floats:
        """Return the covariance of each position, (3, 3, n), under its likeliest model."""
        rows = self.belief.argmax(0) * len(self) + np.arange(len(self))
        return self.model_covariance[:3, :3].reshape(3, 3, -1).take(rows, -1)

    def shift(self, by: Floats) -> None:
        """Move all positions."""
        self.state[:3] += by
        self.model_state[:3] += by[:, None]


@dataclass(frozen=True, eq=False)
class Predictions:
    """The filters of n tags, before they have seen the measurements of their time."""

    time: Floats
    belief: Floats
    model_state: Floats
    model_covariance: Floats
    position: Floats  # (3, n), merged over the models
    spread: Floats  # (3, 3, n), its covariance

    @cached_property
    def velocity(self) -> tuple[Floats, Floats]:
        """Return the merged velocity and its covariance."""
        return _merged(self.belief, self.model_state[3:], self.model_covariance[3:, 3:])

    def corrected(self, fix: Floats, noise: Floats, bounds: Bounds, freedom: Floats) -> Tracks:
        """Take in a measured position, `fix`, whose covariance is `noise`.

        That is only estimated, so models are judged by Student's t with so much `freedom`.
        Otherwise an agile model would explain away all noise that was understated.
        """
        # With W' W = inverse(P_position + noise) and G = W H P: x += G' W (fix - H x), P -= G' G
        spread = self.model_covariance[:3, :3]
        noise = noise + bounds.covariance
        white = whitening(spread + noise[:, :, None], extra=_ROUNDING * trace(spread) + 1e-30)
        innovation = apply(white, fix[:, None] - self.model_state[:3])
        gain = product(white, self.model_covariance[:3])
        states = np.einsum('kimn,kmn->imn', gain, innovation)
        states += self.model_state
        covariances = np.einsum('kimn,kjmn->ijmn', gain, gain)
        np.subtract(self.model_covariance, covariances, out=covariances)

        evidence = np.log(self.belief * white[0, 0] * white[1, 1] * white[2, 2])
        evidence -= (freedom + 1) / 2 * np.log1p(dot(innovation, innovation) / freedom)
        belief = np.exp(evidence - evidence.max(0))
        for axis in bounds.walled:  # the likeliest state on the wall that a state has crossed
            beyond = states[axis] - states[axis].clip(bounds.low[axis], bounds.high[axis])
            states -= covariances[axis] * (beyond / (covariances[axis, axis] + 1e-30))
        return Tracks.of(self.time, belief / belief.sum(0), states, covariances)


def _merged(belief: Floats, states: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the covariance of a mixture of models."""
    # Relative to one model, a known coordinate stays exact. Rounding would seed a variance there.
    offset = states - states[:, :1]
    mean = np.einsum('imn,mn->in', offset, belief)
    offset -= mean[:, None]
    covariance = np.einsum('ijmn,mn->ijn', covariances, belief)
    covariance += np.einsum('imn,jmn->ijn', offset, offset * belief)
    return states[:, 0] + mean, covariance
