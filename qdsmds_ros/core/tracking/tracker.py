"""Position and velocity over time, by interacting multiple models.

Bar-Shalom, Li and Kirubarajan, Estimation with Applications to Tracking and Navigation, 11.6.
Each tag runs one Kalman filter for each way of moving, and believes them by how well they
predict. A tag that changes its way draws the new one afresh, so that mixing needs only the
merged state.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats
from qdsmds_ros.core.base.linalg import IDENTITY, apply, dot, outer, product, trace, whitening

# Standing, driven or walked, and waved by hand.
_ACCELERATION = np.array([0.0, 0.3, 30.0])[:, None]  # spectral density, m^2/s^3
_STANDING = 0
_CHOICE = np.array([0.3, 0.6, 0.1])[:, None]
_CREEP = 1e-4  # m^2/s, of position in every mode
_PERSISTENCE = 10.0  # s, between changes of mode
_ROUNDING = 1e-8  # one measurement shrinks a variance no further, or it could turn negative
_FIRST_SPEED = 2.0  # m/s, on each axis


@dataclass(eq=False)
class Tracks(Batch):
    """The filters of n tags. A state is position and then velocity."""

    time: Floats
    belief: Floats  # (modes, n)
    mode_state: Floats  # (6, modes, n)
    mode_covariance: Floats  # (6, 6, modes, n)
    state: Floats  # (6, n), merged over the modes
    covariance: Floats  # (6, 6, n)

    @classmethod
    def start(cls, time: Floats, position: Floats, covariance: Floats) -> 'Tracks':
        """Begin tracks at known positions, with unknown velocities."""
        state, full = np.zeros((6, len(time))), np.zeros((6, 6, len(time)))
        state[:3], full[:3, :3], full[3:, 3:] = position, covariance, IDENTITY * _FIRST_SPEED**2
        modes = len(_CHOICE)
        return cls(
            time.copy(),
            _CHOICE.repeat(len(time), 1),
            state[:, None].repeat(modes, 1),
            full[:, :, None].repeat(modes, 2),
            state,
            full,
        )

    def predict(self, time: Floats) -> 'Prediction':
        """Mix the modes, and move each on to `time`, which is not before the tracks' own."""
        dt = time - self.time
        stay = np.exp(-dt / _PERSISTENCE)
        entering = (1 - stay) * _CHOICE
        belief = stay * self.belief + entering + 1e-30
        new = entering / belief
        offset = self.state[:, None] - self.mode_state
        state = self.mode_state + new * offset
        covariance = np.ascontiguousarray(outer(offset, offset * (1 - new)))
        covariance += self.covariance[:, :, None]
        covariance -= self.mode_covariance
        covariance *= new
        covariance += self.mode_covariance

        for rows in (state, covariance, covariance.swapaxes(0, 1)):
            rows[3:, ..., _STANDING, :] = 0
            rows[:3] += dt * rows[3:]
        speed = _ACCELERATION * dt
        both = speed * dt / 2
        diagonals = np.einsum('aibimn->abimn', covariance.reshape(2, 3, 2, 3, *speed.shape))
        diagonals += np.array([[both * dt / 1.5 + _CREEP * dt, both], [both, speed]])[:, :, None]
        return Prediction(time, belief, state, covariance)


@dataclass(eq=False)
class Prediction:
    """Each mode's filter, just before a measurement."""

    time: Floats
    belief: Floats
    mode_state: Floats
    mode_covariance: Floats

    def expected(self) -> Floats:
        """Return the merged state, (6, n)."""
        return np.einsum('imn,mn->in', self.mode_state, self.belief)

    def reach(self, expected: Floats) -> Floats:
        """Return a covariance about the `expected` position that any mode's position fits in."""
        lenient = np.maximum(self.belief, 0.1)
        return _merged(expected[:3], self.mode_state[:3], self.mode_covariance[:3, :3], lenient)

    def correct(self, measured: Floats, noise: Floats, lever: Floats | None = None) -> Tracks:
        """Take in a measurement of position + lever velocity, with covariance `noise`."""

        def observed(rows: Floats) -> Floats:
            if lever is None:
                return rows[:3]
            return rows[:3] + np.einsum('ijn,j...n->i...n', lever, rows[3:])

        cross = observed(self.mode_covariance)
        spread = observed(cross.swapaxes(0, 1)) + noise[:, :, None]
        spread += IDENTITY[..., None] * (_ROUNDING * trace(spread))
        white = whitening(spread)
        surprise = apply(white, measured[:, None] - observed(self.mode_state))
        gain = product(white, cross)
        states = self.mode_state + np.einsum('kimn,kmn->imn', gain, surprise)
        covariances = np.einsum('kimn,kjmn->ijmn', gain, -gain)
        covariances += self.mode_covariance

        evidence = np.log(self.belief * white[0, 0] * white[1, 1] * white[2, 2])
        evidence -= dot(surprise, surprise) / 2
        belief = np.exp(evidence - evidence.max(0))
        belief /= belief.sum(0)
        state = np.einsum('imn,mn->in', states, belief)
        merged = _merged(state, states, covariances, belief)
        return Tracks(self.time, belief, states, covariances, state, merged)


def _merged(mean: Floats, states: Floats, covariances: Floats, belief: Floats) -> Floats:
    offset = states - mean[:, None]
    within = np.einsum('ijmn,mn->ijn', covariances, belief)
    return within + np.einsum('imn,jmn->ijn', offset, offset * belief)
