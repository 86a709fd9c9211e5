"""The motion models: constant velocity, with white acceleration of five strengths.

A state is a position and then a velocity. Arrays end in an axis of models and one of tracks.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.linalg import einsum
from qdsmds_ros.core.base.links import Links

FIRST_SPEED = 3.0  # m/s on each axis, of a tag whose velocity is not known yet: a run
_FASTEST = 30.0  # m/s, of a car on a main road
_CROSSING = 2.0  # s, in which it passes from one anchor to the next; tuned

# The density of each model's acceleration along x, y and z, in m^2/s^3; tuned.
DENSITIES = np.array(
    [
        [0.0, 0.0, 0.0],  # standing, which also has no velocity
        [1e-3, 1e-3, 1e-4],  # creeping, or cruising
        [0.03, 0.03, 3e-3],  # strolling
        [1.0, 1.0, 0.1],  # walking, or driving
        [30.0, 30.0, 30.0],  # waved by hand, or swerving
    ]
)


def first_speed(links: Links) -> Floats:
    """Return the deviation of each new tag's velocity.

    Differences are used on roads too, where few anchors hear a vehicle as it passes between them.
    So a tag that has any may be fast enough to cross its longest baseline within seconds.
    """
    return np.clip(links.longest_baseline() / _CROSSING, FIRST_SPEED, _FASTEST)


def advance(states: Floats, covariances: Floats, dt: Floats, unknown: Bools) -> None:
    """Move states on by `dt`, in place. Only the `unknown` axes, (3, 1), get process noise."""
    states[3:, 0] = covariances[3:, :, 0] = covariances[:, 3:, 0] = 0
    span = np.empty(states.shape[1:])  # numpy is slow to broadcast along the second last axis
    span[:] = dt
    states[:3] += span * states[3:]  # F x
    covariances[:3] += span * covariances[3:]  # F P F'
    covariances[:, :3] += span * covariances[:, 3:]
    half_square, density = dt * dt / 2, (DENSITIES.T * unknown)[..., None]
    timing = np.array([[half_square * dt * (2 / 3), half_square], [half_square, dt]])
    diagonals = einsum('aibimn->abimn', covariances.reshape(2, 3, 2, 3, *span.shape))
    diagonals += density * timing[:, :, None, None]  # Q, on each axis
    # No correction shrinks an asymmetry, so the rounding of a vague time would outlive it.
    covariances[0, 1:3], covariances[1, 2] = covariances[1:3, 0], covariances[2, 1]
