"""The robot's motion model: it moves as its odometry says, less the errors that it has learnt.

This is the prediction of an extended Kalman filter with odometry as its input. Thrun, Burgard and
Fox, Probabilistic Robotics, 5.4 and 7.4.
"""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import rotation_from_rpy
from qdsmds_ros.core.base.linalg import diagonal
from qdsmds_ros.core.robot.beliefs import (
    ANGLES,
    CRAB,
    DRIFT,
    POSE,
    POSITION,
    SLIP,
    STRETCH,
    TURN_SCALE,
    VEER,
    YAW,
    Beliefs,
    StateLayout,
    X,
    Y,
    Z,
)
from qdsmds_ros.core.robot.noise import Noise
from qdsmds_ros.core.robot.odometry import turned
from qdsmds_ros.core.robot.rig import Rig

# The deviation that the pose and the odometry's four errors gain over one metre, one radian and
# one second. These suit differential drives indoors; tuned.
_ROLLING = np.array(
    [
        [0.015, 0.015, 0.015, 0.02, 0.02, 0.01, 0.001, 0.001, 0.003, 0.0001],
        [0.01, 0.01, 0.0, 0.0, 0.0, 0.03, 0.0, 0.005, 0.0, 0.0],
        [0.002, 0.002, 0.005, 0.005, 0.005, 0.001, 0.0, 0.0, 0.0, 0.0],
    ]
)
_SLIP_TIME = 0.3  # s, for which a skid keeps its size; tuned
_SKID = 0.3  # of a slip, the share that goes sideways, and the radians in each metre; tuned
_PUSHED = np.array([0.1, 0.1, 0.1, 0.02, 0.02, 0.05])  # gained in a second by a slipping robot
_UNWHEELED = np.array([0.5, 0.5, 0.2, 0.2, 0.2, 0.7])  # and by one that has no odometry; tuned
_ANTENNA = 3.0  # m of travel that change a link's bias as much as a turn of one radian; tuned


def moved(
    beliefs: Beliefs,
    layout: StateLayout,
    rig: Rig,
    learnt: Noise,
    ends: Floats,
    duration: float,
    *,
    wheels: bool,
) -> Beliefs:
    """Follow the odometry between two poses, the `ends`, (6, 2), that are `duration` apart."""
    change, mean = ends[:, 1] - ends[:, 0], beliefs.mean.copy()
    distance, turn = float(np.linalg.norm(change[POSITION])), abs(change[YAW])
    ahead = turned(change[POSITION], -ends[YAW].mean())[X]
    # The turn that the odometry misses is linear in its errors. At rest, it misses none.
    errors, slipping = [TURN_SCALE, VEER, DRIFT, SLIP], beliefs.slipping
    amounts = np.tile([change[YAW], ahead, duration * change.any(), -change[YAW]], (len(mean), 1))
    amounts[~slipping, -1] = 0
    missed = (mean[:, errors] * amounts).sum(1)
    course = mean[:, YAW] + mean[:, CRAB] - ends[YAW, 0]
    base = turned(change[POSITION, None], course + missed / 2).T
    base[beliefs.grounded, Z] = 0
    before = rotation_from_rpy(mean[:, ANGLES]) @ rig.middle
    mean[:, ANGLES] += change[ANGLES]
    mean[:, YAW] += missed
    after = rotation_from_rpy(mean[:, ANGLES]) @ rig.middle
    driven = base * (1 + mean[:, STRETCH] - slipping * mean[:, SLIP])[:, None]
    step = driven + after - before
    mean[:, POSITION] += step

    count, size = mean.shape
    slopes = np.tile(np.eye(size), (count, 1, 1))
    slopes[:, :2, YAW], slopes[:, POSITION, STRETCH] = _left(step), base
    slopes[:, :2, errors] = _left(driven / 2 + after)[..., None] * amounts[:, None]
    slopes[:, YAW, errors], slopes[:, :2, CRAB] = amounts, _left(driven)
    slopes[slipping, POSITION, SLIP] -= base[slipping]
    kept = np.exp(-layout.renewal * (distance + _ANTENNA * turn))
    slopes *= kept[:, None]
    covariance = slopes @ beliefs.covariance @ slopes.swapaxes(1, 2)

    noise = layout.std**2 * learnt.biases[1 * layout.of_angle] * (1 - kept**2)
    noise[: _ROLLING.shape[1]] += [distance, turn, duration] @ _ROLLING**2
    noise[[X, Y, YAW]] *= learnt.wheels[[0, 0, 1]]
    noise = np.tile(noise, (count, 1))
    if not wheels:
        noise[:, POSE] += duration * _UNWHEELED**2
    elif slipping.any():
        lasting = _SLIP_TIME / max(duration, 1e-3)  # times a step's square is its variance
        noise[slipping, POSE] += duration * _PUSHED**2
        noise[slipping, X : Y + 1] += lasting * (_SKID * distance) ** 2
        noise[slipping, YAW] += lasting * (turn**2 + (_SKID * distance) ** 2)
    noise[:, POSE] *= rig.free
    noise[beliefs.grounded, Z] = 0
    diagonal(covariance.T)[:] += noise.T
    return replace(beliefs, mean=mean * kept, covariance=covariance)


def _left(vectors: Floats) -> Floats:
    """Return how the x and y of vectors, (n, 3), change as they turn about z."""
    return vectors[:, [Y, X]] * [-1, 1]
