"""From the anchors' topics into the pipeline."""

import math
import time
from dataclasses import replace
from functools import partial

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import FUTURE_TOLERANCE
from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.core.findings.health import Fault
from qdsmds_ros.core.pipeline.clocks import Clocks
from qdsmds_ros.core.pipeline.pipeline import LONGEST_WAIT, Pipeline
from qdsmds_ros.io.sources.clouds import measurements_from_cloud
from qdsmds_ros.io.sources.mappings import read_mapping
from qdsmds_ros.io.sources.messages import anchor_spellings
from qdsmds_ros.nodes.localizer.mapped import MappedTopics
from qdsmds_ros.nodes.ros.names import anchor_topic, legal_name
from qdsmds_ros.nodes.ros.stamps import now, seconds_from_stamp
from qdsmds_ros.nodes.ros.topics import Topics


class Inputs:
    """Decodes each message, settles its time, and leaves the rest to the next tick."""

    def __init__(
        self, node: Node, topics: Topics, pipeline: Pipeline, wiring: NodeSettings
    ) -> None:
        """Subscribe to each anchor's topic and to the shared one, or else to the mapping's."""
        self._node, self._pipeline = node, pipeline
        anchors = pipeline.health.anchors.id
        self.heard = dict.fromkeys(anchors, time.monotonic())
        self._spellings = anchor_spellings(anchors, legal_name)
        # /clock is a topic like any other, and may run behind the stamps.
        ahead = LONGEST_WAIT if node.get_parameter('use_sim_time').value else FUTURE_TOLERANCE
        self._clocks = Clocks(wiring.stamps, pipeline.settings.timeout, ahead)
        if wiring.mapping:
            mapping = read_mapping(wiring.mapping)
            MappedTopics(node, topics, mapping, self._spellings, self._mapped, self._malformed)
            return
        for anchor in anchors:
            receive, malformed = partial(self._receive, anchor), partial(self._malformed, anchor)
            topics.subscribe(PointCloud2, anchor_topic(anchor), receive, malformed)
        topics.subscribe(PointCloud2, 'measurements', self._shared, partial(self._malformed, ''))

    def _shared(self, cloud: PointCloud2) -> None:
        frame = cloud.header.frame_id
        if anchor := self._spellings.get(frame):
            self._receive(anchor, cloud)
        else:
            self._pipeline.health.note(Fault.UNKNOWN_ANCHOR, '', detail=f'frame_id {frame[:64]!r}')

    def _receive(self, anchor: str, cloud: PointCloud2) -> None:
        taken = self._time(anchor, seconds_from_stamp(cloud.header.stamp))
        if not math.isnan(taken):
            try:
                self._pipeline.add(measurements_from_cloud(cloud, anchor, taken))
            except InputError as error:
                self._malformed(anchor, str(error))

    def _mapped(self, rows: Measurements, stamped: bool) -> None:
        for anchor in dict.fromkeys(rows.anchor):
            own = rows[rows.anchor == anchor]
            if anchor not in self.heard:
                self._pipeline.health.note(Fault.UNKNOWN_ANCHOR, '', len(own), repr(anchor[:64]))
                continue
            stamp = float(own.time.max())
            taken = self._time(anchor, stamp if stamped else None)
            if not math.isnan(taken):
                self._pipeline.add(replace(own, time=own.time - stamp + taken))

    def _time(self, anchor: str, stamp: float | None) -> float:
        """Note that an anchor was heard, and return its message's time, or NaN to drop it."""
        self.heard[anchor], receipt = time.monotonic(), now(self._node)
        settings = self._pipeline.settings  # which may have been tuned
        self._clocks.behind = max(settings.timeout, settings.window)
        taken, fault = self._clocks.time(anchor, stamp, receipt)
        if fault and stamp is not None:
            self._pipeline.health.note(fault, anchor, detail=f'{stamp - receipt:+.2f} s off')
        return taken

    def _malformed(self, anchor: str, cause: str) -> None:
        self._pipeline.health.note(Fault.MALFORMED, anchor, detail=cause)
