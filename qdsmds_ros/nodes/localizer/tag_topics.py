"""The topic `target_<id>/pose` of each tag."""

from collections.abc import Collection

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.publisher import Publisher
from std_msgs.msg import Header

from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.names import target_frame
from qdsmds_ros.nodes.ros.geometry_messages import pose_with_covariance
from qdsmds_ros.nodes.ros.stamps import stamp_from_seconds
from qdsmds_ros.nodes.ros.topics import Topics

ADVERTISED = 100  # past this many topics, a tag gets one when somebody subscribes to it
ADVERTISED_EVER = 1000  # and past this many ids, since DDS keeps about 260 bytes for each

_OPENED_AT_ONCE = 100  # on demand; each takes about a millisecond


class TagTopics:
    """Opens a publisher as a tag appears, and frees it when the tag is forgotten."""

    def __init__(self, node: Node, topics: Topics, frame_id: str) -> None:
        """Start with no topics."""
        self._node, self._topics, self._frame_id = node, topics, frame_id
        self._publishers: dict[str, Publisher] = {}
        self._advertised: set[str] = set()

    def publish(self, estimates: Estimates) -> None:
        """Publish each estimate that somebody listens to."""
        for row, tag in enumerate(estimates.target.tolist()):
            publisher = self._publishers.get(tag)
            if (
                publisher is None
                and len(self._publishers) < ADVERTISED
                and self._may_advertise(tag)
            ):
                publisher = self._open(tag)
            if publisher is not None and publisher.get_subscription_count():
                stamp = stamp_from_seconds(float(estimates.time[row]))
                header = Header(frame_id=self._frame_id, stamp=stamp)
                position, covariance = estimates.position[row], estimates.covariance[row]
                publisher.publish(pose_with_covariance(header, position, covariance))

    def keep(self, remembered: Collection[str], located: Collection[str]) -> None:
        """Close the topics of forgotten tags, and open those that are asked for."""
        for tag in [tag for tag in self._publishers if tag not in remembered]:
            self._topics.withdraw(self._publishers.pop(tag))
        if closed := [tag for tag in located if tag not in self._publishers]:
            prefix = self._node.get_namespace().rstrip('/')
            topics = self._node.get_topic_names_and_types()
            asked = {name for name, _ in topics if name.endswith('/pose')}
            asked -= {f'{prefix}/{_topic(tag)}' for tag in self._publishers}
            if asked:  # seldom, which saves spelling the topic of every tag
                wanted = [tag for tag in closed if f'{prefix}/{_topic(tag)}' in asked]
                for tag in wanted[:_OPENED_AT_ONCE]:
                    self._open(tag)

    def _may_advertise(self, tag: str) -> bool:
        if len(self._advertised) < ADVERTISED_EVER:
            self._advertised.add(tag)
        return tag in self._advertised

    def _open(self, tag: str) -> Publisher:
        self._publishers[tag] = self._topics.publisher(PoseWithCovarianceStamped, _topic(tag))
        return self._publishers[tag]


def _topic(tag: str) -> str:
    return f'{target_frame(tag)}/pose'
