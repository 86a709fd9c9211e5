"""Conversion between ROS time and seconds."""

from builtin_interfaces.msg import Time
from rclpy.node import Node


def seconds_from_stamp(stamp: Time) -> float:
    """Return a stamp in seconds."""
    return stamp.sec + stamp.nanosec / 1e9


def stamp_from_seconds(seconds: float) -> Time:
    """Return seconds as a stamp. ROS has no negative times, so those become zero."""
    whole, fraction = divmod(max(seconds, 0.0), 1)
    return Time(sec=int(whole), nanosec=min(round(fraction * 1e9), 999_999_999))


def now(node: Node) -> float:
    """Return the time on a node's clock, in seconds."""
    whole, nanoseconds = node.get_clock().now().seconds_nanoseconds()
    return whole + nanoseconds / 1e9
