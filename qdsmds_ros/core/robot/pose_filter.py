"""A robot's pose from its odometry and its tags, by an error-state Kalman filter.

The state is position, a small turn about the world's axes, and the two systematic errors of
wheels: their scale, and the turn that they miss in each metre.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import rigid, turn_angle
from qdsmds_ros.core.robot.rigid_bodies import BodyPose

_UP = np.array([0.0, 0.0, 1.0])
_WHEEL_PRIOR = np.array([0.05, 0.03])  # deviations of the scale, and of the turn in rad/m
# The deviation that the state gains over one metre, one radian and one second. These suit
# differential drives indoors.
_PROCESS_NOISE = np.array(
    [
        [0.02, 0.02, 0.015, 0.02, 0.02, 0.01, 0.002, 0.001],
        [0.02, 0.02, 0.0, 0.0, 0.0, 0.04, 0.0, 0.0],
        [0.005, 0.005, 0.005, 0.005, 0.005, 0.003, 0.0, 0.0],
    ]
)


@dataclass(frozen=True, eq=False)
class PoseFilter:
    """One belief about a robot. Its methods return the next."""

    time: float
    odometry: Floats  # (4, 4), at that time
    position: Floats
    rotation: Floats
    wheels: Floats
    covariance: Floats  # (8, 8)
    free: Floats  # zero for roll and pitch where the tags cannot measure them, and otherwise one

    @classmethod
    def start(cls, pose: BodyPose, odometry: Floats, *, tilts: bool) -> 'PoseFilter':
        """Begin at a pose, for which the odometry was this."""
        free, covariance = np.ones(8), np.diag(np.append(np.zeros(6), _WHEEL_PRIOR**2))
        free[3:5], covariance[:6, :6] = tilts, pose.covariance
        covariance *= np.outer(free, free)
        return cls(
            pose.time, odometry, pose.position, pose.rotation, np.zeros(2), covariance, free
        )

    def correction(self) -> Floats:
        """Return the transform from the odometry's frame to the world."""
        return rigid(self.position, self.rotation) @ np.linalg.inv(self.odometry)

    def moved(self, time: float, odometry: Floats) -> 'PoseFilter':
        """Follow the odometry to its pose at a later `time`."""
        change = np.linalg.solve(self.odometry, odometry)
        ahead, (scale, missed) = change[0, 3], self.wheels
        half = Rotation.from_rotvec(_UP * missed * ahead / 2).as_matrix()
        step = half @ self.rotation @ change[:3, 3]
        slopes = np.eye(8)
        slopes[:3, 3:6] = np.cross(step, np.eye(3))
        slopes[:3, 6], slopes[:3, 7], slopes[5, 7] = step, np.cross(_UP, step) * ahead / 2, ahead
        amounts = [np.linalg.norm(step), turn_angle(change[:3, :3]), max(time - self.time, 0)]
        return replace(
            self,
            time=time,
            odometry=odometry,
            position=self.position + (1 + scale) * step,
            rotation=half @ half @ self.rotation @ change[:3, :3],
            covariance=slopes @ self.covariance @ slopes.T
            + np.diag(self.free * (amounts @ _PROCESS_NOISE**2)),
        )

    def surprise(self, offset: Floats, place: Floats, noise: Floats) -> tuple[float, float]:
        """Return how far a tag at `offset` is from `place`: as a chi-square, and in metres."""
        innovation, slopes = self._innovation(offset, place)
        spread = slopes @ self.covariance @ slopes.T + noise
        return float(innovation @ np.linalg.solve(spread, innovation)), float(
            np.linalg.norm(innovation)
        )

    def corrected(self, offset: Floats, place: Floats, noise: Floats) -> 'PoseFilter':
        """Take in that the tag at `offset` is at `place`, with the covariance `noise`."""
        innovation, slopes = self._innovation(offset, place)
        cross = slopes @ self.covariance
        gain = np.linalg.solve(cross @ slopes.T + noise, cross).T
        step, covariance = gain @ innovation, self.covariance - gain @ cross
        return replace(
            self,
            position=self.position + step[:3],
            rotation=Rotation.from_rotvec(step[3:6]).as_matrix() @ self.rotation,
            wheels=self.wheels + step[6:],
            covariance=(covariance + covariance.T) / 2,
        )

    def doubted(self, metres: float, radians: float) -> 'PoseFilter':
        """Allow that position and heading are off by so much more."""
        more = np.diag(np.square([metres] * 3 + [0, 0, radians, 0, 0]))
        return replace(self, covariance=self.covariance + more)

    def _innovation(self, offset: Floats, place: Floats) -> tuple[Floats, Floats]:
        arm, slopes = self.rotation @ offset, np.eye(3, 8)
        slopes[:, 3:6] = np.cross(arm, np.eye(3))
        return place - self.position - arm, slopes
