"""Subscriptions to the native clouds."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from sensor_msgs.msg import PointCloud2

from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import anchor_topic
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.io.quantities import respell
from qdsmds_ros.io.sources.clouds import measurements_from_cloud
from qdsmds_ros.nodes.localizer import wire_clouds
from qdsmds_ros.nodes.ros.inbox import Inbox
from qdsmds_ros.nodes.ros.topics import Topics

Letter = tuple[Mapping[str, str], bytes]  # the ids in a message's topic, and the message


class NativeTopics:
    """Listens on each anchor's topic, and on the one that all share."""

    stamped = True

    def __init__(self, topics: Topics, spellings: Mapping[str, str], health: Health) -> None:
        """Subscribe."""
        self._spellings, self._health = spellings, health
        self.inboxes: dict[Inbox, Mapping[str, str]] = {
            topics.inbox(PointCloud2, anchor_topic(anchor)): {'anchor': anchor}
            for anchor in dict.fromkeys(spellings.values())
        }
        self.inboxes[topics.inbox(PointCloud2, 'measurements')] = {}

    def decode(self, letters: Sequence[Letter], now: float) -> Iterator[tuple[Measurements, Ints]]:
        """Yield rows with their stamps as times, and the letter that each came in."""
        clouds, origins = [], []
        for number, (ids, data) in enumerate(letters):
            try:
                cloud = wire_clouds.parse(data)
            except InputError as error:
                self._health.note(Fault.MALFORMED, ids.get('anchor', ''), detail=str(error))
                continue
            if anchor := ids.get('anchor') or self._spellings.get(cloud.frame_id):
                self._health.hear(anchor, now)
                clouds.append(cloud)
                origins.append((number, anchor, cloud.stamp, cloud.height * cloud.width))
            else:
                self._health.note(Fault.UNKNOWN_ANCHOR, detail=f'frame_id {cloud.frame_id[:64]!r}')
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
