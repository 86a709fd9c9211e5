"""Where an odometry frame lies in the world, given a robot's pose in both (REP 105)."""

import bisect
from collections import deque

import numpy as np
from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import rigid
from qdsmds_ros.core.robot.bodies import BodyPose

LONGEST_GAP = 1.0  # s, from any instant to the nearest odometry pose

_HISTORY = 2000  # poses
_WAITING = 100


class OdometryFrame:
    """Pairs each pose of a body with the odometry of the same instant. Transforms are 4 x 4."""

    def __init__(self) -> None:
        """Start with no odometry."""
        self._times: deque[float] = deque(maxlen=_HISTORY)
        self._poses: deque[Floats] = deque(maxlen=_HISTORY)
        self._waiting: deque[BodyPose] = deque(maxlen=_WAITING)
        self._correction: Floats | None = None

    def add_odometry(self, time: float, odom_from_body: Floats) -> None:
        """Keep a pose. One from long before the last starts anew, as when a bag loops."""
        if self._times and time < self._times[-1] - LONGEST_GAP:
            self._times.clear()
            self._poses.clear()
            self._correction = None
        if not self._times or time > self._times[-1]:
            self._times.append(time)
            self._poses.append(odom_from_body)

    def add_body(self, pose: BodyPose) -> None:
        """Keep a pose in the world until the odometry has reached its time."""
        if self._waiting and pose.time < self._waiting[-1].time:
            self._waiting.clear()
        self._waiting.append(pose)

    def covers(self, time: float) -> bool:
        """Say whether there is odometry from about then."""
        return (
            bool(self._times)
            and self._times[0] - LONGEST_GAP < time < self._times[-1] + LONGEST_GAP
        )

    def correction(self) -> tuple[float, Floats] | None:
        """Return the time and the transform from odometry to world, if there is a new one."""
        pose = None
        while self._times and self._waiting and self._waiting[0].time <= self._times[-1] + 1e-6:
            pose = self._waiting.popleft()
        if pose is None or (odometry := self._at(pose.time)) is None:
            return None
        self._correction = rigid(pose.position, pose.rotation) @ np.linalg.inv(odometry)
        return pose.time, self._correction

    def expected_rotation(self, time: float) -> Floats | None:
        """Return the body's rotation in the world, as the odometry has carried it on."""
        if not self.covers(time):
            return None
        odometry = self._at(min(time, self._times[-1]))
        correction = np.eye(4) if self._correction is None else self._correction
        return None if odometry is None else (correction @ odometry)[:3, :3]

    def _at(self, time: float) -> Floats | None:
        after = min(bisect.bisect_left(self._times, time), len(self._times) - 1)
        if abs(self._times[after] - time) <= 1e-6:
            return self._poses[after]
        if not after or (gap := self._times[after] - self._times[after - 1]) > 2 * LONGEST_GAP:
            return None
        share = (time - self._times[after - 1]) / gap
        first, second = self._poses[after - 1], self._poses[after]
        turn = Rotation.from_matrix(second[:3, :3] @ first[:3, :3].T).as_rotvec()
        rotation = Rotation.from_rotvec(share * turn).as_matrix() @ first[:3, :3]
        return rigid(first[:3, 3] + share * (second - first)[:3, 3], rotation)
