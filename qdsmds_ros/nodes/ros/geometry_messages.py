"""Between arrays and geometry messages."""

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import (
    Point,
    Pose,
    Quaternion,
    TransformStamped,
    Vector3,
)
from numpy.typing import ArrayLike
from std_msgs.msg import Header
from transforms3d.quaternions import mat2quat, quat2mat

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.geometry import rigid


def points(positions: ArrayLike) -> list[Point]:
    """Return a point for each row of (n, 3)."""
    rows = np.asarray(positions, float).reshape(-1, 3).tolist()
    return [Point(x=x, y=y, z=z) for x, y, z in rows]


def vector(values: ArrayLike) -> Vector3:
    """Return three numbers as a vector."""
    x, y, z = np.asarray(values, float).tolist()
    return Vector3(x=x, y=y, z=z)


def quaternion(rotation: Floats | None) -> Quaternion:
    """Return a rotation matrix as a quaternion; `None` is no rotation."""
    w, x, y, z = (1.0, 0.0, 0.0, 0.0) if rotation is None else mat2quat(rotation).tolist()
    return Quaternion(x=x, y=y, z=z, w=w)


def pose(position: ArrayLike, rotation: Floats | None = None) -> Pose:
    """Return a position and a rotation matrix as a pose."""
    return Pose(position=points(position)[0], orientation=quaternion(rotation))


def transform(
    parent: str, child: str, stamp: Time, position: ArrayLike, rotation: Floats | None = None
) -> TransformStamped:
    """Return the pose of `child` in `parent` as a transform."""
    message = TransformStamped(header=Header(frame_id=parent, stamp=stamp), child_frame_id=child)
    message.transform.translation = vector(position)
    message.transform.rotation = quaternion(rotation)
    return message


def rigid_from_message(at: Point | Vector3, turn: Quaternion) -> Floats:
    """Return a pose or a transform as a 4 x 4 matrix, or raise an `InputError`."""
    position, wxyz = np.array([at.x, at.y, at.z]), np.array([turn.w, turn.x, turn.y, turn.z])
    if not (abs(position) < 1e9).all() or not (abs(wxyz) < 2).all() or wxyz @ wxyz < 0.25:
        raise InputError('the position is not finite, or the quaternion is not of unit length')
    return rigid(position, quat2mat(wxyz))
