"""A fleet's positions as a serialized `tf2_msgs/TFMessage`.

Writing the bytes takes a small share of the time that rclpy needs to convert a message object
for each tag. The format is plain little-endian CDR, which every ROS 2 middleware reads.
"""

import struct
from collections.abc import Collection

import numpy as np

from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.base.names import target_frame
from qdsmds_ros.nodes.ros.stamps import split_seconds

_ENCAPSULATION = b'\x00\x01\x00\x00'  # alignment counts from the end of this
_COUNT = struct.Struct('<I')
_STAMP = struct.Struct('<iI')
_TRANSLATION = struct.Struct('<3d')
_QUATERNION = struct.Struct('<4d')
_NO_ROTATION = _QUATERNION.pack(0, 0, 0, 1)


class TagFrames:
    """Serializes the transform from one parent frame to each tag's."""

    def __init__(self, parent: str, prefix: str) -> None:
        """Start knowing no tag. Their frames begin with `prefix`."""
        self._parent, self._prefix = _string(parent), prefix
        self._names: dict[str, bytes] = {}

    def serialize(self, positions: Positions) -> bytes:
        """Return the message for `positions`, each stamped with its own time."""
        parts = [_ENCAPSULATION, _COUNT.pack(len(positions))]
        start = _COUNT.size  # of a transform, modulo 8; all but the first follow a double
        columns = (positions.target, *split_seconds(positions.time), *positions.position.T)
        rows = zip(*(c.tolist() for c in columns), _rotations(positions), strict=True)
        for tag, sec, nanosec, x, y, z, rotation in rows:
            if (names := self._names.get(tag)) is None:
                child = _string(self._prefix + target_frame(tag))
                names = self._names[tag] = self._parent + child
            padding = bytes(-(start + len(names)) % 8)
            parts += _STAMP.pack(sec, nanosec), names, padding
            parts += _TRANSLATION.pack(x, y, z), rotation
            start = 0
        return b''.join(parts)

    def keep(self, remembered: Collection[str]) -> None:
        """Forget all other tags."""
        self._names = {tag: names for tag, names in self._names.items() if tag in remembered}


def _rotations(positions: Positions) -> list[bytes]:
    """Return each tag's quaternion. Only one that carries an array has a yaw."""
    rotations = [_NO_ROTATION] * len(positions)
    if isinstance(positions, Estimates):
        for row in np.flatnonzero(np.isfinite(positions.yaw_std)).tolist():
            half = positions.rpy[row, 2] / 2
            rotations[row] = _QUATERNION.pack(0, 0, np.sin(half), np.cos(half))
    return rotations


def _string(text: str) -> bytes:
    """Return a CDR string, padded so that a count may follow."""
    data = text.encode() + b'\0'
    return _COUNT.pack(len(data)) + data + bytes(-len(data) % 4)
