"""A cart that drives in a circle with two tags on it, and whose odometry drifts."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.simulation.motion import Paths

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

    def odometry(self, time: float) -> tuple[Floats, float]:
        """Return the position and yaw that the wheels give, from where it started."""
        return _arc(_WHEEL_ERROR * self._speed * time, 1 / self._radius + _TURN_ERROR)

    def twist(self) -> tuple[float, float]:
        """Return the speed and the rate of turn that the wheels give."""
        return _WHEEL_ERROR * self._speed, self.odometry(1)[1]


def _arc(length: float, curvature: float) -> tuple[Floats, float]:
    yaw = float(length * curvature)
    return np.array([np.sin(yaw), 1 - np.cos(yaw), 0]) / curvature, yaw
