"""Position and velocity over time, by interacting multiple models.

Bar-Shalom, Li and Kirubarajan, Estimation with Applications to Tracking and Navigation, 11.6.
Each tag runs one Kalman filter for each way of moving, and believes them by how well they
predict. A tag that changes its way draws the new one afresh, so that mixing needs only the
merged state. A known coordinate has no variance, and so is no evidence for any model.
"""

from dataclasses import dataclass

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

    def predicted(self, time: Floats, bounds: Bounds) -> 'Tracks':
        """Mix the models, and move each on to `time`, which is not before the tracks' own."""
        dt = time - self.time
        entering = _CHANGE / len(_MODELS)
        belief = (1 - _CHANGE) * self.belief + entering
        new = entering / belief
        offset = self.state[:, None] - self.model_state
        state = self.model_state + new * offset
        # (1 - new) P_model + new P_merged + new (1 - new) offset offset'
        covariance = np.ascontiguousarray(outer(offset, offset * (1 - new)))
        covariance += self.covariance[:, :, None]
        covariance -= self.model_covariance
        covariance *= new
        covariance += self.model_covariance

        for rows in (state, covariance, covariance.swapaxes(0, 1)):  # F x, and F P F'
            rows[3:, ..., _STANDING, :] = 0
            rows[:3] += dt * rows[3:]
        density = (_MODELS.T[[0, 0, 1]] * ~bounds.known)[..., None]
        powers = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        diagonals = np.einsum('aibimn->abimn', covariance.reshape(2, 3, 2, 3, *belief.shape))
        diagonals += powers[:, :, None, None] * density  # Q
        return _merged(time, belief, state, covariance)

    def corrected(
        self, at: Floats, information: Floats, pull: Floats, bounds: Bounds, freedom: Floats
    ) -> 'Tracks':
        """Take in measurements whose cost has this `information` and `pull` at the place `at`.

        The noise is only estimated, so models are judged by Student's t with so much `freedom`.
        Otherwise an agile model would explain away all noise that was understated.
        """
        # As a measurement z = H (position - at) of unit noise: H'H = information, H'z = pull.
        free = ~bounds.known
        information = information * (free[:, None] & free)
        root = whitening(information + IDENTITY * (_ROUNDING * trace(information) + 1e-30))
        h, z = product(root, information)[:, :, None], apply(root, pull * free)
        cross = product(h, self.model_covariance[:3])
        spread = product(h, cross[:, :3].swapaxes(0, 1))
        spread += IDENTITY[..., None] * (1 + _ROUNDING * trace(spread))
        white = whitening(spread)
        innovation = apply(white, z[:, None] - apply(h, self.model_state[:3] - at[:, None]))
        gain = product(white, cross)
        states = self.model_state + np.einsum('kimn,kmn->imn', gain, innovation)
        covariances = np.einsum('kimn,kjmn->ijmn', gain, -gain)
        covariances += self.model_covariance

        evidence = np.log(self.belief * white[0, 0] * white[1, 1] * white[2, 2])
        evidence -= (freedom + 1) / 2 * np.log1p(dot(innovation, innovation) / freedom)
        belief = np.exp(evidence - evidence.max(0))
        for axis in bounds.walled:  # the likeliest state on the wall that a state has crossed
            beyond = states[axis] - states[axis].clip(bounds.low[axis], bounds.high[axis])
            states -= covariances[axis] * (beyond / (covariances[axis, axis] + 1e-30))
        return _merged(self.time, belief / belief.sum(0), states, covariances)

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
        return _merged(self.time, self.belief, states, covariances)

    def likeliest(self) -> Floats:
        """Return the covariance of each position, (3, 3, n), under its likeliest model."""
        return self.model_covariance[:3, :3, self.belief.argmax(0), np.arange(len(self))]

    def shift(self, by: Floats) -> None:
        """Move all positions."""
        self.state[:3] += by
        self.model_state[:3] += by[:, None]


def _merged(time: Floats, belief: Floats, states: Floats, covariances: Floats) -> Tracks:
    # Relative to one model, a known coordinate stays exact. Rounding would seed a variance there.
    offset = states - states[:, :1]
    mean = np.einsum('imn,mn->in', offset, belief)
    state, offset = states[:, 0] + mean, offset - mean[:, None]
    covariance = np.einsum('ijmn,mn->ijn', covariances, belief)
    covariance += np.einsum('imn,jmn->ijn', offset, offset * belief)
    return Tracks(time, belief, states, covariances, state, covariance)
