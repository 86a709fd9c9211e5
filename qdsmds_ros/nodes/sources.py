"""What the simulator and the player publish: anchors' reports, ground truth and odometry."""

from collections.abc import Iterable
from time import monotonic

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.geometry import rotation_from_rpy
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import anchor_frame, anchor_topic, target_frame
from qdsmds_ros.nodes.drawing.pen import Pen
from qdsmds_ros.nodes.drawing.stage import Stage
from qdsmds_ros.nodes.drawing.tags import truth_markers
from qdsmds_ros.nodes.ros.clouds import cloud_from_positions, measurement_cloud
from qdsmds_ros.nodes.ros.geometry_messages import pose, transform
from qdsmds_ros.nodes.ros.stamps import stamp_from_seconds
from qdsmds_ros.nodes.ros.topics import TF_QOS
from qdsmds_ros.simulation.cart import Cart

_DEPTH = 100  # with the default, reliable QoS, which every subscriber matches
_SHARED_DEPTH = 1000  # for a cloud from each tag
_TRUTH_LIFETIME = 3.0  # s
_DRAWING_PERIOD = 0.08  # s, at least


class AnchorPublishers:
    """Speaks for a set of anchors, each on its own topic."""

    def __init__(self, node: Node, anchors: Iterable[str], *, shared: bool = False) -> None:
        """Advertise the topic of each anchor, and the `shared` one if tags measure too."""
        self._publishers = {
            anchor: node.create_publisher(PointCloud2, anchor_topic(anchor), _DEPTH)
            for anchor in anchors
        }
        if shared:
            self._publishers[''] = node.create_publisher(
                PointCloud2, 'measurements', _SHARED_DEPTH
            )

    def subscriptions(self) -> int:
        """Return how many subscriptions have matched, over all the topics."""
        return sum(publisher.get_subscription_count() for publisher in self._publishers.values())

    def publish(self, links: Measurements) -> None:
        """Publish one cloud for each anchor and time, stamped with that time."""
        reports: dict[tuple[float, str], list[int]] = {}
        for row, key in enumerate(zip(links.time.tolist(), links.anchor, strict=True)):
            reports.setdefault(key, []).append(row)
        for (time, anchor), rows in reports.items():
            seen, own = links[np.array(rows)], anchor in self._publishers
            differences = _if_given(seen.range_difference)
            cloud = measurement_cloud(
                anchor_frame(anchor) if own else target_frame(anchor),
                stamp_from_seconds(time),
                seen.target,
                seen.range,
                seen.azimuth,
                seen.elevation,
                _if_given(seen.range_std),
                _if_given(seen.angle_std),
                reference=None if differences is None else seen.reference,
                range_difference=differences,
            )
            self._publishers[anchor if own else ''].publish(cloud)


class TruthPublisher:
    """Publishes true positions on `truth`, and draws each tag's latest on `markers`."""

    def __init__(self, node: Node, frame_id: str, stage: Stage) -> None:
        """Advertise both topics."""
        self._frame_id, self._pen = frame_id, Pen(stage, frame_id, _TRUTH_LIFETIME)
        self._clouds = node.create_publisher(PointCloud2, 'truth', _DEPTH)
        self._markers = node.create_publisher(MarkerArray, 'markers', 10)
        self._drawn = Positions(np.empty(0), np.empty(0, object), np.empty((0, 3)))
        self._due = 0.0
        self.error: float | None = None  # of the estimates, to be shown

    def publish(self, truth: Positions) -> None:
        """Publish one or more rows, given in time order, to whoever subscribes."""
        if self._clouds.get_subscription_count():
            stamp = stamp_from_seconds(truth.time[-1])
            self._clouds.publish(cloud_from_positions(truth, self._frame_id, stamp))
        if self._markers.get_subscription_count():
            known = Positions.concatenate([truth[::-1], self._drawn])
            known = known[np.unique(known.target, return_index=True)[1]]
            self._drawn = known[np.abs(known.time - truth.time[-1]) < _TRUTH_LIFETIME]
            if monotonic() >= self._due:
                self._due = monotonic() + _DRAWING_PERIOD
                markers = truth_markers(self._pen, self._drawn, self.error)
                self._markers.publish(MarkerArray(markers=markers))


class OdometryPublisher:
    """Publishes a cart's odometry on `odom` and on TF, as a wheel driver does."""

    def __init__(self, node: Node, cart: Cart) -> None:
        """Advertise both topics."""
        self._cart = cart
        self._odometry = node.create_publisher(Odometry, 'odom', 10)
        self._tf = node.create_publisher(TFMessage, '/tf', TF_QOS)

    def publish(self, elapsed: float, time: float) -> None:
        """Publish the pose after `elapsed` seconds of driving, stamped with `time`."""
        position, yaw = self._cart.odometry(elapsed)
        [rotation] = rotation_from_rpy([0, 0, yaw])
        frame = transform('odom', 'base_link', stamp_from_seconds(time), position, rotation)
        message = Odometry(header=frame.header, child_frame_id=frame.child_frame_id)
        message.pose.pose = pose(position, rotation)
        message.twist.twist.linear.x, message.twist.twist.angular.z = self._cart.twist()
        message.twist.covariance = (np.eye(6) * 0.05**2).ravel()
        self._odometry.publish(message)
        self._tf.publish(TFMessage(transforms=[frame]))


def _if_given(column: Floats) -> Floats | None:
    return None if np.isnan(column).all() else column
