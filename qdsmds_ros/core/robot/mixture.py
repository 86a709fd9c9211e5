"""Keeping a robot's beliefs few, and summing them up as one pose.

The wheels either roll or slip. As in the Viterbi algorithm, the best belief always has a twin in
the other mode, which is replaced by a new copy when switching now would cost less.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import UNKNOWN_ANGLE_VARIANCE, rotation_from_rpy, wrap_angle
from qdsmds_ros.core.base.links import SITE_ERROR
from qdsmds_ros.core.robot.beliefs import ANGLES, LAG, POSE, POSITION, YAW, Beliefs, X, Y, Z
from qdsmds_ros.core.robot.odometry import OdometryHistory, turned
from qdsmds_ros.core.robot.rig import Rig
from qdsmds_ros.core.robot.rigid_bodies import LEVEL_STD, BodyPose
from qdsmds_ros.core.robot.starting import LIFTED, OFF_THE_FLOOR
from qdsmds_ros.core.tracking.hypotheses import cover

_MOST = 24  # beliefs: each heading at two mirror images, and off the floor
_HOPELESS = 30.0  # the cost at which a belief is dropped: odds of one in three million
_SAME = 1.0  # the squared Mahalanobis distance within which the costlier of two is dropped
_TO_SLIP, _TO_GRIP = 10.0, 2.0  # the costs of a change of mode; tuned
_RULED_OUT = 3.0  # deviations, by which a height must exceed `OFF_THE_FLOOR`
_EVIDENT = 2.0  # deviations, at which half of a lag is applied
_UNSEEN = SITE_ERROR / 3  # m, by which a survey and a tag's listed place move all poses alike
_KNOWN = 0.01  # m, the deviation that is published for a known height
_PLACE = [X, Y, Z, YAW]


def reduced(beliefs: Beliefs) -> Beliefs:
    """Put the best belief first, with a cost of zero, and drop hopeless ones and duplicates."""
    cost = np.where(np.isfinite(beliefs.mean.sum(1)), beliefs.cost, np.nan)
    order = cost.argsort(kind='stable')
    cost = cost[order] - cost[order[0]]
    beliefs = beliefs[order[cost < _HOPELESS]]
    beliefs.cost = cost[cost < _HOPELESS]
    kind = 2 * beliefs.slipping + beliefs.grounded
    if len(set(kind.tolist())) == len(kind):
        return beliefs
    gap = _gaps(beliefs.mean[:, None], beliefs.mean)[..., _PLACE]
    precision = np.linalg.inv(beliefs.covariance[:, _PLACE][..., _PLACE] + 1e-6 * np.eye(4))
    same = (np.einsum('abi,aij,abj->ab', gap, precision, gap) < _SAME) & (kind[:, None] == kind)
    return beliefs[(~np.triu(same, 1).any(0)).nonzero()[0][:_MOST]]


def with_twin(beliefs: Beliefs) -> Beliefs:
    """Give the best of `reduced` beliefs a twin in the other mode, unless a better one exists."""
    slipping = beliefs.slipping[0]
    price = _TO_GRIP if slipping else _TO_SLIP
    other = beliefs.slipping != slipping
    if (other & (beliefs.cost < price)).any():
        return beliefs
    # Rolling beliefs may be other places or headings, but a slipping one was only a twin.
    beliefs = beliefs[np.append((slipping | ~other).nonzero()[0], 0)]
    beliefs.slipping[-1], beliefs.cost[-1] = not slipping, price
    return beliefs


def on_the_floor(beliefs: Beliefs, height: float) -> None:
    """Keep a robot on the floor, where its tags have this `height`, until that is ruled out."""
    if beliefs.grounded.all():
        return
    lifted, above = ~beliefs.grounded, beliefs.mean[:, Z] - height
    for row in (lifted & (abs(above) < OFF_THE_FLOOR / 2)).nonzero()[0]:  # it has come down
        covariance = beliefs.covariance[row]
        gain = covariance[Z] / (covariance[Z, Z] + 1e-30)
        beliefs.mean[row] -= gain * above[row]
        covariance -= np.outer(gain, covariance[Z])
        beliefs.mean[row, Z], beliefs.grounded[row] = height, True
    if beliefs.grounded.any():
        least = OFF_THE_FLOOR + _RULED_OUT * np.sqrt(abs(beliefs.covariance[:, Z, Z]))
        doubtful = ~beliefs.grounded & (abs(above) < least)
        floor = beliefs.cost[beliefs.grounded].min() + LIFTED
        beliefs.cost[doubtful] = np.maximum(beliefs.cost[doubtful], floor)


def summed_up(beliefs: Beliefs, rig: Rig, odometry: OdometryHistory, time: float) -> BodyPose:
    """Return the best belief's pose of the body, with a covariance that covers the others."""
    probability = np.exp(-beliefs.cost / 2)
    probability /= probability.sum()
    best, rotations = beliefs.mean[0], rotation_from_rpy(beliefs.mean[:, ANGLES])
    arms = rotations @ rig.middle
    position = best[POSITION] - probability @ arms

    # From the tags' middle and Euler angles, to the body's origin and the world's axes.
    slopes = np.eye(6)
    slopes[3:, 3], slopes[3:5, 4] = rotations[0, :, 0], (-np.sin(best[YAW]), np.cos(best[YAW]))
    x, y, z = arms[0]
    slopes[:3, 3:] = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ slopes[3:, 3:]
    covariance = slopes @ beliefs.covariance[0, POSE, POSE] @ slopes.T
    gaps = _gaps(best, beliefs.mean)[:, POSE]
    gaps[:, POSITION] = beliefs.mean[:, POSITION] - arms - position
    weights = cover(probability)
    covariance += (gaps.T * (weights / max(weights[1:].sum(), 1))) @ gaps
    covariance += np.diag(
        np.square([_UNSEEN, _UNSEEN, _KNOWN, *(1 - rig.free[3:5]) * LEVEL_STD, 0])
    )
    # Where the two clocks differ, either may be the wrong one.
    earlier, now = odometry.at(np.array([time - abs(best[LAG]), time])).T
    since = np.append(
        turned((now - earlier)[POSITION], best[YAW] - now[YAW]), [0, 0, now[YAW] - earlier[YAW]]
    )
    covariance += np.outer(since, since)
    # On a steady course a lag cannot be seen, and its estimate wanders. So it moves the pose only
    # as far as it stands out from its deviation.
    doubt = _EVIDENT**2 * beliefs.covariance[0, LAG, LAG]
    undone = -np.sign(best[LAG]) * doubt / (doubt + best[LAG] ** 2 + 1e-30) * since
    position += undone[POSITION]
    rotation = rotation_from_rpy(best[ANGLES] + undone[ANGLES])[0]
    shrunk = np.ones(6)
    shrunk[YAW] = min(np.sqrt(UNKNOWN_ANGLE_VARIANCE / covariance[YAW, YAW]), 1)
    covariance *= np.outer(shrunk, shrunk)
    return BodyPose(time, position, rotation, (covariance + covariance.T) / 2)


def _gaps(start: Floats, end: Floats) -> Floats:
    gap = end[..., POSE] - start[..., POSE]
    gap[..., YAW] = wrap_angle(gap[..., YAW])
    return gap
