"""From estimates to topics. Nothing is built for a topic that has no subscriber."""

import json
import math
from collections.abc import Collection

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose, PoseArray
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from qdsmds_ros.core.base.arrays import look_up
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.names import anchor_frame
from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.tracking.tags import Status
from qdsmds_ros.nodes.localizer.tag_topics import TagTopics
from qdsmds_ros.nodes.localizer.transforms import TagFrames
from qdsmds_ros.nodes.ros.clouds import cloud_from_positions
from qdsmds_ros.nodes.ros.geometry_messages import transform
from qdsmds_ros.nodes.ros.stamps import stamp_from_seconds
from qdsmds_ros.nodes.ros.topics import TF_QOS, TF_STATIC_QOS, Topics

_EVENTS_KEPT = 2000  # for a slow subscriber, since a whole fleet may enter its zones at once


def finite(estimates: Estimates) -> Estimates:
    """Return the estimates that hold no NaN or infinity. One of those would poison a TF tree."""
    vectors = estimates.position + estimates.velocity
    matrices = estimates.covariance + estimates.velocity_covariance
    sound = np.isfinite(estimates.time + vectors.sum(1) + matrices.sum((1, 2)))
    return estimates if sound.all() else estimates[sound]


class Outputs:
    """The localizer's publishers."""

    def __init__(
        self, node: Node, topics: Topics, pipeline: Pipeline, wiring: NodeSettings
    ) -> None:
        """Advertise the topics, and publish the anchors' frames."""
        self._pipeline, self._frame_id = pipeline, wiring.world_frame
        self._prefix = wiring.frame_prefix
        self._targets = topics.publisher(PointCloud2, 'targets')
        self.topic: str = self._targets.topic_name
        self._poses = topics.publisher(PoseArray, 'poses')
        self._events = None
        if pipeline.zones:
            self._events = topics.publisher(String, 'zone_events', QoSProfile(depth=_EVENTS_KEPT))
        self._tag_topics = TagTopics(node, topics, wiring)
        self._tag_frames = TagFrames(self._frame_id, wiring.frame_prefix)
        self._tf = topics.publisher(TFMessage, '/tf', TF_QOS) if wiring.publish_tf else None
        self._topics = topics
        self._static: Publisher | None = None
        self.publish_anchors()
        # Filling messages in again costs half of what building them does.
        self._pose_pool: list[Pose] = []
        self._poses_shown = 0

    def publish_anchors(self) -> None:
        """Publish the anchors' frames, in place of any earlier ones."""
        if self._static is not None:
            self._topics.withdraw(self._static)
        self._static = None
        if self._tf is not None and self._pipeline.anchors.placed.any():
            self._static = self._topics.publisher(TFMessage, '/tf_static', TF_STATIC_QOS)
            self._static.publish(self._anchor_frames())

    def publish(self, estimates: Estimates, now: float) -> None:
        """Publish the outcome of one tick, or estimates that were carried on from it."""
        stamp = stamp_from_seconds(estimates.time.max() if len(estimates) else now)
        if len(estimates):
            if self._tf is not None and self._tf.get_subscription_count():
                self._tf.publish(self._tag_frames.serialize(estimates))
            self._tag_topics.publish(estimates)
            if self._targets.get_subscription_count():
                self._targets.publish(cloud_from_positions(estimates, self._frame_id, stamp))
        if self._poses.get_subscription_count():
            located = finite(self._pipeline.located())
            if len(estimates) or len(located) != self._poses_shown:
                row_of = {tag: row for row, tag in enumerate(estimates.target)}
                rows = look_up(row_of, located.target)
                located.position[rows >= 0] = estimates.position[rows[rows >= 0]]  # if carried on
                self._poses.publish(self._pose_array(located, stamp))

    def publish_events(self) -> None:
        """Publish who has entered or left a zone in the last tick."""
        if self._events is not None and self._events.get_subscription_count():
            for record in self._pipeline.events().records():
                self._events.publish(String(data=json.dumps(record, ensure_ascii=False)))

    def tidy(self, tags: dict[Status, list[str]]) -> None:
        """Once in a while: free what forgotten tags held."""
        remembered: Collection[str] = set().union(*tags.values())
        self._tag_topics.keep(remembered, tags[Status.LOCATED])
        self._tag_frames.keep(remembered)
        del self._pose_pool[len(remembered) :]

    def _anchor_frames(self) -> TFMessage:
        """Return the frames of the anchors that the file places. The rest are on TF already."""
        anchors = self._pipeline.anchors
        anchors = anchors[anchors.placed]
        return TFMessage(
            transforms=[
                transform(self._frame_id, self._prefix + anchor_frame(name), Time(), *pose)
                for name, *pose in zip(anchors.id, anchors.position, anchors.rotation, strict=True)
            ]
        )

    def _pose_array(self, located: Estimates, stamp: Time) -> PoseArray:
        self._poses_shown = len(located)
        self._pose_pool += [Pose() for _ in range(len(located) - len(self._pose_pool))]
        poses = self._pose_pool[: len(located)]
        for pose, position in zip(poses, located.position.tolist(), strict=True):
            at = pose.position
            at.x, at.y, at.z = position
        if self._pipeline.settings.peers:  # a tag with an array has a yaw
            for pose, half in zip(
                poses, np.nan_to_num(located.rpy[:, 2] / 2).tolist(), strict=True
            ):
                pose.orientation.z, pose.orientation.w = math.sin(half), math.cos(half)
        return PoseArray(header=Header(frame_id=self._frame_id, stamp=stamp), poses=poses)
