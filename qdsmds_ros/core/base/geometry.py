"""Directions and rotations in the conventions of REP 103: x boresight, y left, z up."""

import numpy as np
from numpy.typing import ArrayLike

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import ConfigurationError

try:
    from transforms3d.axangles import axangle2mat
    from transforms3d.euler import mat2euler
except AttributeError as error:  # it uses names that numpy has removed
    raise ConfigurationError(
        f'this transforms3d is too old for numpy {np.__version__}; '
        "run `pip install 'transforms3d>=0.4.2'`, or remove the numpy that pip installed"
    ) from error

# That of a uniform angle: honest about knowing nothing, yet small enough for any filter.
UNKNOWN_ANGLE_VARIANCE = np.pi**2 / 3


def direction_from_angles(azimuth: ArrayLike, elevation: ArrayLike) -> Floats:
    """Return unit vectors of shape (..., 3)."""
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1)


def spherical_from_vector(vector: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the range, azimuth in [-pi, pi] and elevation in [-pi/2, pi/2] of (..., 3)."""
    x, y, z = np.moveaxis(vector, -1, 0)
    level = np.hypot(x, y)
    return np.hypot(level, z), np.arctan2(y, x), np.arctan2(z, level)


def wrap_angle(angle: Floats) -> Floats:
    """Return the same angle in [-pi, pi)."""
    return angle - 2 * np.pi * np.floor(angle / (2 * np.pi) + 0.5)  # old numpy warns of NaN % x


def rotation_from_rpy(rpy: ArrayLike) -> Floats:
    """Return matrices (n, 3, 3) for fixed-axis roll, pitch and yaw of shape (n, 3)."""
    angles = np.asarray(rpy, float).reshape(-1, 3).T
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles), np.sin(angles)
    rows = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return np.array(rows).transpose(2, 0, 1).copy()


def rotation_from_vector(turn: Floats) -> Floats:
    """Return the matrix of a turn about a vector, by as many radians as that is long."""
    angle = float(np.linalg.norm(turn))
    rotation: Floats = axangle2mat(turn, angle) if angle > 1e-12 else np.eye(3)
    return rotation


def rpy_from_rotation(rotation: Floats) -> Floats:
    """Return fixed-axis roll, pitch and yaw (n, 3) for matrices of shape (n, 3, 3)."""
    return np.array([mat2euler(matrix) for matrix in rotation]).reshape(-1, 3)


def rpy_from_quaternion(xyzw: Floats) -> Floats:
    """Return fixed-axis roll, pitch and yaw (n, 3), or NaN for what is no unit quaternion."""
    near_unit = (abs(xyzw) < 2).all(1) & (abs(xyzw).sum(1) > 0.5)
    x, y, z, w = np.where(near_unit, xyzw.T, np.nan)
    roll = np.arctan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    pitch = np.arcsin((2 * (w * y - z * x) / (w * w + x * x + y * y + z * z)).clip(-1, 1))
    yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return np.column_stack([roll, pitch, yaw])


def turn_angle(rotation: Floats) -> Floats:
    """Return the angle by which each rotation, (..., 3, 3), turns."""
    return np.arccos(((np.trace(rotation, axis1=-2, axis2=-1) - 1) / 2).clip(-1, 1))


def nearest_rotation(matrix: Floats) -> Floats:
    """Return the rotation nearest to each matrix, (..., 3, 3)."""
    left, _, right = np.linalg.svd(matrix)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return left @ right


def best_turn(given: Floats, wanted: Floats) -> Floats:
    """Return the rotation that brings vectors (n, 3) nearest to others, despite outliers.

    This is Wahba's problem, with Cauchy weights. A turn that the vectors leave open is not made.
    """
    weight = np.ones(len(given))
    for _ in range(5):
        moments = (wanted.T * weight) @ given
        turn = nearest_rotation(moments + (1e-3 * np.linalg.norm(moments) + 1e-30) * np.eye(3))
        squares = ((given @ turn.T - wanted) ** 2).sum(1)
        weight = 1 / (1 + squares / (4 * np.median(squares) + 1e-12))
    return turn


def rigid(position: ArrayLike, rotation: Floats) -> Floats:
    """Return the 4 x 4 transform of a frame at `position`, turned by `rotation`."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotation, position
    return matrix
