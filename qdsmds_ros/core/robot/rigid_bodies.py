"""The pose of a rigid body, from the estimates of the tags that it carries."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.geometry import UNKNOWN_ANGLE_VARIANCE, rotation_from_vector

LEVEL_STD = 0.05  # rad, of a body that is taken to be level

_APART = 0.02  # m; tags nearer than this to a point or a line fix no turn about it
_SLENDER = 0.05  # nor do those nearer than this share of their length
_RECENT = 0.5  # s; a tag whose estimate is older than its body's newest by more is hidden
_WANDER = 1.0  # m/s, by which an older estimate is blurred
_TURNING = np.array([0.1, 0.1, 1.0])  # rad/s about x, y and z, while nothing measures it
_STEPS = 5


@dataclass(frozen=True, eq=False)
class BodyPose:
    """A body's frame in the world's."""

    time: float
    position: Floats
    rotation: Floats  # (3, 3), body to world
    covariance: Floats  # (6, 6): x, y, z, and small turns about the world's axes

    def carried(self, twist: 'Twist', delay: float) -> 'BodyPose':
        """Return the pose after a `delay` at a constant twist."""
        step = np.kron(np.eye(2), delay * self.rotation)
        shift, turn = (step @ np.append(twist.linear, twist.angular)).reshape(2, 3)
        # The errors of pose and twist come from the same measurements, so deviations add up.
        drift = step @ twist.covariance @ step.T
        cross = np.sqrt(abs(drift.diagonal() * self.covariance.diagonal()))
        covariance = self.covariance + drift + np.diag(2 * cross)
        rotation = rotation_from_vector(turn) @ self.rotation
        return BodyPose(self.time + delay, self.position + shift, rotation, covariance)


@dataclass(frozen=True, eq=False)
class Twist:
    """The velocity of a frame and its rate of turn, along its own axes."""

    linear: Floats
    angular: Floats
    covariance: Floats  # (6, 6); or (3, 3), of `linear` alone


class Body:
    """Fits the angles that the visible tags determine, and holds the others as they last were.

    Two tags, or more in a line, give yaw alone. Until more are seen, the body is taken as level.
    """

    def __init__(
        self,
        name: str,
        offsets: dict[str, Floats],
        mounts: dict[str, Floats] | None = None,
        *,
        has_odometry: bool = False,
    ) -> None:
        """Take each tag's place in the body's frame, and the rotation of any array on it."""
        self.name, self.offsets, self.mounts = name, offsets, mounts or {}
        self.has_odometry = has_odometry
        self.tilts, _, self.has_yaw = _determined(np.array(list(offsets.values()))).tolist()
        if not (self.has_yaw or has_odometry or mounts):
            raise ConfigurationError(
                f"body '{name}' has no yaw; give it two tags that are {2 * _APART} m or more "
                "apart in x and y, or make it the 'robot_body'"
            )
        self.reset()

    @property
    def target(self) -> str:
        """The id under which its estimates stand beside those of tags."""
        return f'body_{self.name}'

    def is_like(self, other: 'Body') -> bool:
        """Say whether another body has the same name, tags and mounts."""
        return self.name == other.name and all(
            list(own) == list(its) and np.array_equal(list(own.values()), list(its.values()))
            for own, its in ((self.offsets, other.offsets), (self.mounts, other.mounts))
        )

    def reset(self) -> None:
        """Forget the orientation."""
        self._rotation: Floats = np.eye(3)
        self._variance = np.array([LEVEL_STD**2, LEVEL_STD**2, np.inf])
        self._measured = np.full(3, np.inf)  # when each angle last was
        self._time = -np.inf

    def locate(self, tags: Estimates) -> BodyPose | None:
        """Return the pose at the newest of its `tags`' times, if that is new and there is one."""
        if not len(tags) or (time := float(tags.time.max())) == self._time:
            return None
        if time < self._time - _RECENT:  # the clock has jumped back
            self.reset()
        elif time < self._time:
            return None
        tags = tags[tags.time >= time - _RECENT]
        age = (time - tags.time)[:, None]
        places = tags.position + age * tags.velocity
        weights = np.linalg.inv(tags.covariance + np.eye(3) * (_WANDER * age[..., None]) ** 2)
        offsets = np.array([self.offsets[name] for name in tags.target])

        held = self._rotation
        fitted = _determined(offsets @ held.T)
        for axis in np.flatnonzero(fitted & np.isfinite(self._measured)):
            new = tags.time > self._measured[axis]  # a tag not heard since adds nothing
            fitted[axis] = new.any() and _determined(offsets[new] @ held.T)[axis]
        fitted[2] |= fitted[0]
        variance = self._variance + (_TURNING * np.maximum(time - self._measured, 0)) ** 2
        if np.isinf(variance[~fitted]).any():
            return None
        position, rotation, information = _fit(offsets, places, weights, held, fitted)
        covariance = _covariance(information, fitted, np.minimum(variance, UNKNOWN_ANGLE_VARIANCE))
        self._time, self._rotation, self._measured[fitted] = time, rotation, time
        self._variance[fitted] = covariance.diagonal()[3:][fitted]
        return BodyPose(time, position, rotation, covariance)

    def twist(self, pose: BodyPose, tags: Estimates) -> Twist:
        """Fit the twist to the tags' velocities, by weighted least squares.

        A rate of turn that they do not determine is taken to be about zero.
        """
        tags = tags[tags.time >= tags.time.max() - _RECENT]
        arms = np.array([self.offsets[name] for name in tags.target]) @ pose.rotation.T
        jacobian, weights = _jacobian(arms), np.linalg.inv(tags.velocity_covariance)
        information = np.einsum('nki,nkl,nlj->ij', jacobian, weights, jacobian)
        weighted = np.einsum('nki,nkl,nl->i', jacobian, weights, tags.velocity)
        information[3:, 3:] += np.diag(~_determined(arms) / _TURNING**2)
        covariance = np.linalg.inv(information)
        vectors = (covariance @ weighted).reshape(2, 3)
        # Seen from the body, an error of its orientation turns all the tags' velocities.
        turned = _jacobian(tags.velocity)[..., 3:]
        by_turn = covariance @ np.einsum('nki,nkl,nlj->ij', jacobian, weights, turned)
        covariance += by_turn @ pose.covariance[3:, 3:] @ by_turn.T
        to_body = np.kron(np.eye(2), pose.rotation.T)
        covariance = to_body @ covariance @ to_body.T
        linear, angular = vectors @ pose.rotation
        return Twist(linear, angular, (covariance + covariance.T) / 2)


def _jacobian(arms: Floats) -> Floats:
    """Return how points at `arms`, (n, 3), move with a shift and a small turn: (n, 3, 6)."""
    jacobian = np.tile(np.eye(3, 6), (len(arms), 1, 1))
    jacobian[..., 3:] = np.cross(arms[:, None], np.eye(3))
    return jacobian


def _determined(offsets: Floats) -> Bools:
    """Mark the axes about which tags at these places fix the turn."""
    centred = offsets - offsets.mean(0)
    length, width, _ = np.sqrt(abs(np.linalg.eigvalsh(centred.T @ centred / len(offsets))))[::-1]
    tilt = width > max(_APART, _SLENDER * length)
    return np.array([tilt, tilt, tilt or np.hypot(*centred.T[:2]).max() >= _APART])


def _fit(
    offsets: Floats, places: Floats, weights: Floats, held: Floats, fitted: Bools
) -> tuple[Floats, Floats, Floats]:
    """Return position, rotation and information, by Gauss-Newton from an unweighted alignment."""
    overlap = (places - places.mean(0)).T @ (offsets - offsets.mean(0)) @ held.T
    turn: Floats = np.eye(3)
    if fitted.all():
        left, _, right = np.linalg.svd(overlap)
        turn = left * [1, 1, np.linalg.det(left @ right)] @ right
    elif fitted[2]:
        yaw = np.arctan2(overlap[1, 0] - overlap[0, 1], overlap[0, 0] + overlap[1, 1])
        turn = rotation_from_vector(np.array([0, 0, yaw]))
    rotation = turn @ held
    position = places.mean(0) - rotation @ offsets.mean(0)
    free = np.concatenate([[True] * 3, fitted])
    for _ in range(_STEPS):
        arms = offsets @ rotation.T
        jacobian = _jacobian(arms)
        information = np.einsum('nki,nkl,nlj->ij', jacobian, weights, jacobian)
        gradient = np.einsum('nki,nkl,nl->i', jacobian, weights, places - position - arms)
        step = np.zeros(6)
        step[free] = np.linalg.solve(information[np.ix_(free, free)], gradient[free])
        step /= max(1.0, 3 * float(np.linalg.norm(step[3:])))  # a long turn is not linear
        position = position + step[:3]
        rotation = rotation_from_vector(step[3:]) @ rotation
    return position, rotation, information


def _covariance(information: Floats, fitted: Bools, held_variance: Floats) -> Floats:
    """Return the fit's covariance, and what an error in the held angles does to it."""
    free = np.concatenate([[True] * 3, fitted])
    covariance, effect = np.zeros((6, 6)), np.eye(6)[:, ~free]
    covariance[np.ix_(free, free)] = own = np.linalg.inv(information[np.ix_(free, free)])
    effect[free] = -own @ information[np.ix_(free, ~free)]
    covariance += effect * held_variance[~fitted] @ effect.T
    return (covariance + covariance.T) / 2
