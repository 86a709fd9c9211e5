"""The least that an rclpy node can do with the localizer's traffic: a peer in live benchmarks."""

import contextlib

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from qdsmds_ros.core.base.names import anchor_topic
from qdsmds_ros.nodes.ros.geometry_messages import transform


class EmptyNode(Node):
    """Takes all clouds and odometry, and answers the last anchor with a pose and a transform."""

    def __init__(self) -> None:
        """Subscribe and advertise."""
        super().__init__('empty')
        self._poses = self.create_publisher(PoseWithCovarianceStamped, 'target_1/pose', 10)
        self._tf = self.create_publisher(TFMessage, '/tf', 100)
        self._pose = PoseWithCovarianceStamped()
        self._frame = transform('map', 'target_1', self._pose.header.stamp, [0, 0, 0])
        self._frames = TFMessage(transforms=[self._frame])
        count = self.declare_parameter('anchors', 5).value
        *others, last = (anchor_topic(str(row + 1)) for row in range(count))
        self.create_subscription(Odometry, 'odom', lambda _: None, qos_profile_sensor_data)
        for topic in others:
            self.create_subscription(PointCloud2, topic, lambda _: None, qos_profile_sensor_data)
        self.create_subscription(PointCloud2, last, self._answer, qos_profile_sensor_data)

    def _answer(self, cloud: PointCloud2) -> None:
        self._pose.header.stamp = self._frame.header.stamp = cloud.header.stamp
        self._poses.publish(self._pose)
        self._tf.publish(self._frames)


if __name__ == '__main__':
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(EmptyNode())
