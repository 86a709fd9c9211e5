"""Subscriptions to the native clouds."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import anchor_topic, measuring_tag
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.io.quantities import respell
from qdsmds_ros.io.sources.clouds import measurements_from_cloud
from qdsmds_ros.nodes.localizer import wire_clouds
from qdsmds_ros.nodes.ros.inbox import Inbox
from qdsmds_ros.nodes.ros.topics import Topics

Letter = tuple[Mapping[str, str], bytes]  # the ids in a message's topic, and the message
DISCOVERY_PERIOD = 0.5  # s

_CLOUD = 'sensor_msgs/msg/PointCloud2'


class NativeTopics:
    """Listens on each anchor's topic, and on the one that all share."""

    stamped = True

    def __init__(
        self,
        node: Node,
        topics: Topics,
        spellings: Mapping[str, str],
        pipeline: Pipeline,
        frame_prefix: str,
    ) -> None:
        """Subscribe. Where tags measure too, keep looking for their topics."""
        self._node, self._topics, self._prefix = node, topics, frame_prefix
        self._spellings, self._health = spellings, pipeline.health
        self._peers = pipeline.settings.peers
        self.inboxes: dict[Inbox, Mapping[str, str]] = {
            topics.inbox(PointCloud2, anchor_topic(anchor)): {'anchor': anchor}
            for anchor in dict.fromkeys(spellings.values())
        }
        self.inboxes[topics.inbox(PointCloud2, 'measurements')] = {}
        self._found: set[str] = set()
        if self._peers:
            topics.steady_timer(DISCOVERY_PERIOD, self._discover)

    def decode(self, letters: Sequence[Letter], now: float) -> Iterator[tuple[Measurements, Ints]]:
        """Yield rows with their stamps as times, and the letter that each came in."""
        clouds, origins = [], []
        for number, (ids, data) in enumerate(letters):
            try:
                cloud = wire_clouds.parse(data)
            except InputError as error:
                self._health.note(Fault.MALFORMED, ids.get('anchor', ''), detail=str(error))
                continue
            anchor = ids.get('anchor') or self._spellings.get(cloud.frame_id, '')
            tag = '' if anchor else measuring_tag(cloud.frame_id, self._spellings, self._prefix)
            if anchor := anchor or (tag if self._peers else ''):
                self._health.hear(anchor, now)
                clouds.append(cloud)
                origins.append((number, anchor, cloud.stamp, cloud.height * cloud.width))
            else:
                self._health.note(Fault.UNKNOWN_ANCHOR, detail=f'frame_id {cloud.frame_id[:64]!r}')
                self._health.meet([tag])
        for members, cloud in wire_clouds.joined(clouds):
            numbers, anchors, stamps, counts = zip(*[origins[i] for i in members], strict=True)
            try:
                rows = measurements_from_cloud(cloud, anchors[0], stamps[0])
            except InputError as error:
                for anchor in anchors:
                    self._health.note(Fault.MALFORMED, anchor, detail=str(error))
                continue
            if len(members) > 1:
                rows.anchor, rows.time = (
                    np.array(anchors, object).repeat(counts),
                    np.repeat(stamps, counts),
                )
            respell(rows, self._spellings, anchors=False)
            yield rows, np.repeat(numbers, counts)

    def _discover(self) -> None:
        """Subscribe to the topics that are named after tags, in either spelling."""
        namespace = re.escape(self._node.get_namespace().rstrip('/'))
        pattern = re.compile(rf'{namespace}/((?:anchor|target)_[^/]+)/measurements')
        subscribed = {inbox.subscription.topic_name for inbox in self.inboxes} | self._found
        for topic, types in self._node.get_topic_names_and_types():
            if topic not in subscribed and _CLOUD in types and (match := pattern.fullmatch(topic)):
                self._found.add(topic)  # a remapping may give its subscription another name
                tag = self._spellings.get(match[1]) or measuring_tag(match[1], self._spellings)
                self.inboxes[self._topics.inbox(PointCloud2, topic)] = {'anchor': tag}
