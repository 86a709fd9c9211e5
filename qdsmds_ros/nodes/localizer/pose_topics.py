"""The topics `pose` and `odometry` of one tag or body."""

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import UNKNOWN_ANGLE_VARIANCE
from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.core.robot.rigid_bodies import Twist
from qdsmds_ros.nodes.ros.geometry_messages import quaternion
from qdsmds_ros.nodes.ros.stamps import stamp_from_seconds
from qdsmds_ros.nodes.ros.topics import Topics

KINDS = ('pose', 'odometry')

_UNKNOWN_ANGLES = np.eye(6) * UNKNOWN_ANGLE_VARIANCE


class PoseTopics:
    """Publishes to whoever subscribes. Its messages are filled in anew, which is cheaper."""

    def __init__(self, topics: Topics, name: str, wiring: NodeSettings) -> None:
        """Advertise `<name>/pose` and `<name>/odometry`."""
        self._topics = topics
        self._poses = topics.publisher(PoseWithCovarianceStamped, f'{name}/pose')
        self._odometries = topics.publisher(Odometry, f'{name}/odometry')
        self._pose = pose = PoseWithCovarianceStamped()
        pose.header.frame_id = wiring.world_frame
        self._unturned = pose.pose.pose.orientation
        self.frame = wiring.frame_prefix + name
        self._odometry = Odometry(child_frame_id=self.frame)
        self._odometry.header, self._odometry.pose = pose.header, pose.pose  # filled in once

    def has_subscriber(self) -> bool:
        """Say whether anything subscribes to either topic."""
        return bool(
            self._poses.get_subscription_count() or self._odometries.get_subscription_count()
        )

    def publish(
        self,
        time: float,
        position: Floats,
        rotation: Floats | None,
        covariance: Floats,
        twist: Callable[[], Twist],
    ) -> None:
        """Publish a pose in the world's frame and, if it is wanted, the twist in its own.

        With no `rotation`, the frame has the world's axes, and covariances may be 3 x 3.
        """
        self._pose.header.stamp = stamp_from_seconds(time)
        pose = self._pose.pose
        at = pose.pose.position
        at.x, at.y, at.z = position.tolist()
        pose.pose.orientation = self._unturned if rotation is None else quaternion(rotation)
        pose.covariance = _six_by_six(covariance)
        if self._poses.get_subscription_count():
            self._poses.publish(self._pose)
        if self._odometries.get_subscription_count():
            self._publish_odometry(twist())

    def close(self) -> None:
        """Withdraw both topics."""
        self._topics.withdraw(self._poses)
        self._topics.withdraw(self._odometries)

    def _publish_odometry(self, twist: Twist) -> None:
        message = self._odometry.twist
        linear, angular = message.twist.linear, message.twist.angular
        linear.x, linear.y, linear.z = twist.linear.tolist()
        angular.x, angular.y, angular.z = twist.angular.tolist()
        message.covariance = _six_by_six(twist.covariance)
        self._odometries.publish(self._odometry)


def _six_by_six(covariance: Floats) -> Floats:
    """Return a message's covariance. One of 3 x 3 knows nothing of angles."""
    full = _UNKNOWN_ANGLES.copy()
    full[: len(covariance), : len(covariance)] = covariance
    return full.ravel()
