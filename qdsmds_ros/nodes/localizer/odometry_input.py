"""From the topic `odom` into the pipeline.

Each tick takes all messages that wait, so no backlog grows. Their bytes are read here, since rclpy
takes fifty times as long to build a message with two covariances. The format is plain CDR.
"""

import struct

import numpy as np
from nav_msgs.msg import Odometry

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.geometry import rpy_from_quaternion
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.nodes.ros.topics import Topics

_FORMATS = {  # by the byte that gives the order: the stamp, a name's length, and the pose
    order: [struct.Struct(mark + form) for form in ('iI', 'I', '7d')]
    for order, mark in enumerate('><')
}


class OdometryInput:
    """Hands the pipeline the poses of the messages whose frames fit."""

    def __init__(self, topics: Topics, pipeline: Pipeline, world_frame: str) -> None:
        """Subscribe."""
        self._pipeline, self._world_frame = pipeline, world_frame
        self._inbox = topics.inbox(Odometry, 'odom')
        self.frame = ''  # that of the last message

    def collect(self, now: float) -> bool:
        """Take what has come, and say whether any has. Before /clock runs, it cannot be judged."""
        rows = []
        for data, _ in self._inbox.take():
            try:
                rows.append(self._values(data))
            except InputError as error:
                self._pipeline.health.note(Fault.BAD_ODOMETRY, detail=str(error))
        if rows and now:
            table = np.array(rows)
            (time, x, y, z), (roll, pitch, yaw) = table.T[:4], rpy_from_quaternion(table[:, 4:]).T
            self._pipeline.add_odometry(time, x, y, yaw, z=z, roll=roll, pitch=pitch)
        return bool(rows)

    def _values(self, data: bytes) -> tuple[float, ...]:
        stamp, frame, child, pose = parse(data)
        if frame in ('', child, self._world_frame) or child == self._world_frame:
            raise InputError(f'from {frame[:64]!r} to {child[:64]!r}; it needs frames of its own')
        self.frame = frame
        return stamp, *pose


def parse(data: bytes) -> tuple[float, str, str, tuple[float, ...]]:
    """Return a message's stamp, its two frames, and its position and quaternion."""
    try:
        stamp, length, pose = _FORMATS[data[1]]
        (sec, nanosec), at, names = stamp.unpack_from(data, 4), 12, []
        for _ in range(2):
            at += -at % 4
            [size] = length.unpack_from(data, at)
            names.append(data[at + 4 : at + 3 + size].decode(errors='replace').lstrip('/'))
            at += 4 + size
        values = pose.unpack_from(data, at + (4 - at) % 8)  # alignment counts from the fifth byte
    except (struct.error, LookupError):
        raise InputError(f'cannot read these {len(data)} bytes as an Odometry') from None
    return sec + nanosec / 1e9, names[0], names[1], values
