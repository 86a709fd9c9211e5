"""A robot's recent odometry, at any instant."""

import bisect
from collections import deque

from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import rigid

LONGEST_GAP = 1.0  # s, from any instant to the nearest odometry pose

_HISTORY = 2000  # poses


class OdometryHistory:
    """Transforms from the body to the odometry's frame, as 4 x 4 matrices."""

    def __init__(self) -> None:
        """Start with none."""
        self._times: deque[float] = deque(maxlen=_HISTORY)
        self._poses: deque[Floats] = deque(maxlen=_HISTORY)

    @property
    def latest(self) -> float:
        """Return the time of the newest pose, or minus infinity."""
        return self._times[-1] if self._times else float('-inf')

    def add(self, time: float, odom_from_body: Floats) -> None:
        """Keep a pose, if it is the newest."""
        if time > self.latest:
            self._times.append(time)
            self._poses.append(odom_from_body)

    def covers(self, time: float) -> bool:
        """Say whether there is odometry from about then."""
        return (
            bool(self._times) and self._times[0] - LONGEST_GAP < time < self.latest + LONGEST_GAP
        )

    def at(self, time: float) -> Floats | None:
        """Return the pose at a time up to `latest`, by interpolation, unless it is in a gap."""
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

    def turn_rate(self, start: float, end: float) -> Floats | None:
        """Return the mean rate of turn between two times, about the body's own axes."""
        if (first := self.at(start)) is None or (last := self.at(end)) is None:
            return None
        turn: Floats = Rotation.from_matrix(first[:3, :3].T @ last[:3, :3]).as_rotvec()
        return turn / (end - start)
