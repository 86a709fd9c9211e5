"""Conversion between ROS time and seconds."""

import numpy as np
from builtin_interfaces.msg import Time
from numpy.typing import ArrayLike
from rclpy.node import Node

from qdsmds_ros.core.base.arrays import Ints

_LATEST = 2**31 - 1  # s
_LAST_NANOSECOND = 999_999_999


def seconds_from_stamp(stamp: Time) -> float:
    """Return a stamp in seconds."""
    return stamp.sec + stamp.nanosec / 1e9


def split_seconds(seconds: ArrayLike) -> tuple[Ints, Ints]:
    """Return the `sec` and `nanosec` of times. ROS has no negative ones, so those become zero."""
    whole, fraction = np.divmod(np.minimum(np.maximum(seconds, 0), _LATEST), 1)
    return whole.astype(int), np.minimum(np.rint(fraction * 1e9), _LAST_NANOSECOND).astype(int)


def stamp_from_seconds(seconds: float) -> Time:
    """Return seconds as a stamp, as `split_seconds` would, but in a tenth of the time."""
    whole, fraction = divmod(min(max(float(seconds), 0), _LATEST), 1)
    return Time(sec=int(whole), nanosec=min(round(fraction * 1e9), _LAST_NANOSECOND))


def now(node: Node) -> float:
    """Return the time on a node's clock, in seconds."""
    whole, nanoseconds = node.get_clock().now().seconds_nanoseconds()
    return whole + nanoseconds / 1e9
