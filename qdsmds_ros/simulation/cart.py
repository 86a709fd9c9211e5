"""A cart that drives in a circle with two tags on it, and whose odometry drifts."""

import math

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.geometry import wrap_angle
from qdsmds_ros.core.robot.odometry import Odometry
from qdsmds_ros.simulation.motion import Paths

NAME = 'cart'
TAG_OFFSETS = np.array([[0.6, 0.0, 0.5], [-0.6, 0.0, 0.5]])  # as in config/bodies.csv

_WHEEL_ERROR = 1.05
_TURN_ERROR = 0.03  # rad for each metre


class Cart:
    """Drives counter-clockwise on the floor of a box, starting along the world's x axis."""

    def __init__(self, corner: Floats, size: Floats, speed: float) -> None:
        """Fit the circle into the box."""
        self._centre = corner + size * [0.5, 0.5, 0]
        self._radius, self._speed = max(size[:2].min() / 4, 0.5), speed

    def paths(self) -> Paths:
        """Return the circles of the tags."""
        x, y, z = (TAG_OFFSETS - [0, self._radius, 0]).T
        amplitude = np.outer(np.hypot(x, y), [1, 1, 0])
        phase = np.arctan2(y, x)[:, None] + [np.pi / 2, 0, 0]
        frequency = np.full(phase.shape, self._speed / self._radius)
        return Paths(self._centre + np.outer(z, [0, 0, 1]), amplitude, frequency, phase)

    def pose(self, time: float) -> tuple[Floats, float]:
        """Return the true position and yaw."""
        position, yaw = _arc(self._speed * time, 1 / self._radius)
        return self._centre - [0, self._radius, 0] + position, yaw

    def is_in_aisle(self, time: float) -> bool:
        """Say whether it is on the middle third of its circle."""
        return self.pose(time)[1] % math.tau // (math.tau / 3) == 1

    def odometry(self, time: float) -> tuple[Floats, float]:
        """Return the position and yaw that the wheels give, from where it started."""
        return _arc(_WHEEL_ERROR * self._speed * time, 1 / self._radius + _TURN_ERROR)

    def odometries(self, times: Floats) -> Odometry:
        """Return the same for several times."""
        places, yaws = zip(*map(self.odometry, times), strict=True)
        x, y, z = np.transpose(places)
        return Odometry.create(times, x, y, z, 0, 0, wrap_angle(np.array(yaws)))

    def truth(self, time: float) -> Estimates:
        """Return the true pose as a row of a table."""
        (position, yaw), unknown = self.pose(time), np.full((1, 3, 3), np.nan)
        row = np.array([time]), np.array([f'body_{NAME}'], object), position[None]
        return Estimates(*row, unknown, unknown[0, :1], rpy=wrap_angle(np.array([[0, 0, yaw]])))

    def twist(self) -> tuple[float, float]:
        """Return the speed and the rate of turn that the wheels give."""
        return _WHEEL_ERROR * self._speed, self.odometry(1)[1]


def _arc(length: float, curvature: float) -> tuple[Floats, float]:
    yaw = float(length * curvature)
    return np.array([np.sin(yaw), 1 - np.cos(yaw), 0]) / curvature, yaw
