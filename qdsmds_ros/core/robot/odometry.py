"""A robot's recent odometry, at any instant."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdsmds_ros.core.base.arrays import Bools, Columns, Floats, as_numbers
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.geometry import wrap_angle

LONGEST_GAP = 1.0  # s, from any instant to the nearest odometry pose

_HISTORY = 3000  # poses, which span half a minute at 100 Hz
_JITTER = np.array([0.2, 0.3])  # m and rad, by which a step may be off, as when stamps are uneven
_SURGE = np.array([3.0, 6.0])  # m/s and rad/s, by which a robot may outrun twice its recent pace
_PACE_STEPS = 9  # whose median is the recent pace, so that a few jumps do not change it
_CLIMB = 0.1  # m; odometry that has changed its z by more is not planar


@dataclass(eq=False)
class Odometry(Columns):
    """Poses of a body in its odometry's frame, whose z axis points up."""

    time: Floats
    pose: Floats  # (n, 6): x, y, z, roll, pitch and yaw

    @classmethod
    def create(cls, time: ArrayLike, *pose: ArrayLike) -> 'Odometry':
        """Build odometry from its seven columns; a single value stands for a whole column."""
        names = 'time', 'x', 'y', 'z', 'roll', 'pitch', 'yaw'
        columns = [as_numbers(*each) for each in zip(names, (time, *pose), strict=True)]
        shapes = {column.shape for column in columns if column.ndim}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            raise InputError(f'columns must have one common length, not shapes {sorted(shapes)}')
        table = np.column_stack(np.broadcast_arrays(*columns))
        return cls(table[:, 0], table[:, 1:])


class OdometryHistory:
    """The recent poses, as one unbroken path that ends at the newest."""

    def __init__(self) -> None:
        """Start with none."""
        self._times: Floats = np.zeros(0)
        self._poses: Floats = np.zeros((6, 0))  # whose angles do not wrap
        self._paces = np.zeros((2, 0))  # of the last steps, in m/s and rad/s
        self._first_height = np.nan
        self.planar = True  # it has kept to one height

    def __len__(self) -> int:
        """Return the number of poses held."""
        return len(self._times)

    @property
    def latest(self) -> float:
        """Return the time of the newest pose, or minus infinity."""
        return float(self._times[-1]) if len(self) else -np.inf

    def add(self, rows: Odometry) -> int:
        """Keep poses that are finite, in time order and new. Return how many of them jumped.

        The robot is taken to have stood still during a jump, so the path before it is moved.
        """
        known = len(self)
        times, poses = np.append(self._times, rows.time), np.hstack([self._poses, rows.pose.T])
        new = slice(max(known - 1, 0), None)
        steps = np.diff(poses[:, new])
        steps[3:] = wrap_angle(steps[3:])
        poses[3:, new][:, 1:] = poses[3:, new][:, :1] + steps[3:].cumsum(1)
        jumps = new.start + self._jumps(np.diff(times[new]), steps, rows.pose).nonzero()[0]
        if not known:
            self._first_height = poses[2, 0]
        for last in jumps.tolist():
            self._first_height += poses[2, last + 1] - poses[2, last]
            poses[:, : last + 1] = _laid_onto(poses[:, : last + 1], poses[:, last + 1])
        self.planar &= bool(abs(poses[2, known:] - self._first_height).max() < _CLIMB)
        self._times, self._poses = times[-_HISTORY:], poses[:, -_HISTORY:]
        return len(jumps)

    def covers(self, times: Floats) -> Bools:
        """Mark the times that lie near a pose."""
        if not len(self):
            return np.zeros(len(times), bool)
        after = self._times.searchsorted(times)
        neighbours = self._times.take([after - 1, after], mode='clip')
        return abs(neighbours - times).min(0) < LONGEST_GAP

    def at(self, times: Floats) -> Floats:
        """Return the poses, (6, n), by interpolation. With no odometry at all, they are zero."""
        if not len(self):
            return np.zeros((6, len(times)))
        after = self._times.searchsorted(times)
        ends = np.array([after - 1, after]).clip(0, len(self) - 1)
        (start, end), poses = self._times[ends], self._poses[:, ends]
        share = ((times - start) / (end - start + 1e-30)).clip(0, 1)
        return poses[:, 0] + share * (poses[:, 1] - poses[:, 0])

    def _jumps(self, durations: Floats, steps: Floats, new: Floats) -> Bools:
        """Mark the steps that no robot takes, and those of a driver that restarts at zero."""
        if not len(durations):
            return np.zeros(0, bool)
        sizes = np.array([np.sqrt(np.square(steps[:3]).sum(0)), abs(steps[3:]).max(0)])
        paces = np.hstack([self._paces, sizes / durations])
        self._paces = paces[:, -_PACE_STEPS:]
        if (sizes <= _JITTER[:, None]).all():
            return np.zeros(len(durations), bool)
        ends = range(paces.shape[1] - len(durations) + 1, paces.shape[1] + 1)
        usual = np.transpose([np.median(paces[:, :end][:, -_PACE_STEPS:], 1) for end in ends])
        longest = _JITTER[:, None] + (2 * usual + _SURGE[:, None]) * durations
        restarted = ~new[-len(durations) :, [0, 1, 5]].any(1) & (sizes[0] > longest[0] / 10)
        return (sizes > longest).any(0) | restarted & (durations > LONGEST_GAP)


def turned(vectors: Floats, yaw: Floats | float) -> Floats:
    """Turn vectors, (3, ...), about z."""
    (x, y, z), cos, sin = vectors, np.cos(yaw), np.sin(yaw)
    return np.array([cos * x - sin * y, sin * x + cos * y, z + 0 * cos])


def _laid_onto(path: Floats, end: Floats) -> Floats:
    """Turn and shift a path, (6, n), so that it ends at another pose."""
    offset = path - path[:, -1:]
    offset[:3] = turned(offset[:3], end[5] - path[5, -1])
    return end[:, None] + offset
