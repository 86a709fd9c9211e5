"""The topic `initialpose`, on which a user tells a robot with one tag which way it faces."""

import math
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import QoSProfile

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.pipeline.bodies import Bodies
from qdsmds_ros.nodes.ros.geometry_messages import rigid_from_message
from qdsmds_ros.nodes.ros.topics import Topics

_RELIABLE = QoSProfile(depth=10)  # it is sent once


class InitialPose:
    """Hands the robot the heading of each pose. Its tag knows the position better."""

    def __init__(
        self, topics: Topics, bodies: Bodies, world_frame: str, report: Callable[[Finding], None]
    ) -> None:
        """Subscribe. A pose that cannot be used goes to `report`."""
        self._bodies, self._world_frame, self._report = bodies, world_frame, report
        topics.subscribe(
            PoseWithCovarianceStamped, 'initialpose', self._take, self._refuse, _RELIABLE
        )

    def _take(self, message: PoseWithCovarianceStamped) -> None:
        try:
            if robot := self._bodies.robot:
                robot.assume_heading(*self._heading(message))
        except InputError as error:
            self._refuse(str(error))

    def _heading(self, message: PoseWithCovarianceStamped) -> tuple[float, float]:
        """Return the yaw and its variance."""
        if (frame := message.header.frame_id.lstrip('/')) != self._world_frame:
            raise InputError(f'it is in the frame {frame[:64]!r}, not in {self._world_frame!r}')
        if not np.isfinite(message.pose.covariance).all():
            raise InputError('the covariance is not finite')
        pose = rigid_from_message(message.pose.pose.position, message.pose.pose.orientation)
        return math.atan2(pose[1, 0], pose[0, 0]), float(message.pose.covariance[-1])

    def _refuse(self, reason: str) -> None:
        self._report(Fault.INITIAL_POSE.finding(reason))
