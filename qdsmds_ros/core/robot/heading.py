"""A robot's first heading, from how its tags have moved in the world and in its odometry."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import rotation_from_rpy
from qdsmds_ros.core.robot.rigid_bodies import BodyPose

_KNOWN = 0.2  # rad, the deviation at which a heading is fit to start from
_POINTS = 60


class Alignment(NamedTuple):
    """The turn about z from the odometry's frame to the world."""

    angle: float
    variance: float

    def pose(
        self, time: float, odometry: Floats, offset: Floats, place: Floats, noise: Floats
    ) -> BodyPose:
        """Return the pose of a body whose tag at `offset` is at `place`."""
        rotation = rotation_from_rpy([0, 0, self.angle])[0] @ odometry[:3, :3]
        jacobian = np.vstack([np.eye(3, 4), np.outer([0, 0, 1], [0, 0, 0, 1])])
        jacobian[:3, 3] = np.cross(rotation @ offset, [0, 0, 1])
        covariance = np.diag([0, 0, 0, self.variance])
        covariance[:3, :3] = noise
        position = place - rotation @ offset
        return BodyPose(time, position, rotation, jacobian @ covariance @ jacobian.T)

    def fused(self, guess: 'Alignment') -> 'Alignment':
        """Return the weighted mean with a guess, unless that is three deviations off."""
        difference = math.remainder(guess.angle - self.angle, math.tau)
        variance = self.variance + guess.variance
        if abs(difference) > 3 * math.sqrt(variance):
            return self
        gain = self.variance / variance
        return Alignment(self.angle + gain * difference, (1 - gain) * self.variance)


class HeadingSearch:
    """Lays the odometry's path of a tag onto its measured one, by a turn about z."""

    def __init__(self) -> None:
        """Start with no path."""
        self._path: deque[tuple[complex, complex]] = deque(maxlen=_POINTS)  # odometry, and world

    def add(
        self, odometry: Floats, offset: Floats, place: Floats, noise: Floats
    ) -> Alignment | None:
        """Add that the tag at `offset` is at `place`, and return the turn once it is known."""
        std = float(np.sqrt(np.linalg.eigvalsh(noise[:2, :2])[1]))
        point = complex(*(odometry @ np.append(offset, 1))[:2]), complex(*place[:2])
        if len(self._path) > 1 and abs(self._path[-1][0] - self._path[-2][0]) < std:
            self._path.pop()  # a robot that stands adds nothing
        self._path.append(point)
        driven, seen = (np.array(self._path) - np.mean(self._path, 0)).T
        turn = np.exp(1j * np.angle(np.vdot(driven, seen)))
        radius, misfit = np.linalg.norm([driven, seen - turn * driven], axis=1) / np.sqrt(
            len(seen)
        )
        if misfit > 3 * std + 0.2 * radius:  # it was carried, or its wheels spun
            self._path = deque([point], _POINTS)
            return None
        # Successive estimates share their errors, so the path is worth little more than its ends.
        deviation = max(std, misfit) / (radius + 1e-9)
        return Alignment(float(np.angle(turn)), deviation**2) if deviation <= _KNOWN else None
