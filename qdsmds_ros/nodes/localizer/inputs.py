"""From the anchors' topics into the pipeline."""

import time
from collections.abc import Sequence

import numpy as np
from rclpy.node import Node

from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import anchor_spellings, tag_spellings
from qdsmds_ros.core.base.samples import FUTURE_TOLERANCE, LONGEST_WAIT
from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.pipeline.clocks import Clocks
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.io.sources.mapping_files import read_mapping
from qdsmds_ros.nodes.localizer.mapped import MappedTopics
from qdsmds_ros.nodes.localizer.native import Letter, NativeTopics
from qdsmds_ros.nodes.ros.stamps import now
from qdsmds_ros.nodes.ros.topics import Topics

_BACKLOG = 0.5  # s that a message has waited
_BURST = 1000  # messages that are decoded however long they have waited
_LONGEST_HOLD = 0.2  # s, after which messages are decoded although no tick has come
_POLLING = 0.01  # s; where nothing records a message's arrival, this is how well it is known


class Inputs:
    """Takes in all waiting messages at once, and settles when each was measured."""

    def __init__(
        self, node: Node, topics: Topics, pipeline: Pipeline, wiring: NodeSettings
    ) -> None:
        """Subscribe to the native clouds, or else to the mapping's topics."""
        self._node, self._pipeline, self._health = node, pipeline, pipeline.health
        # A tag on a body may measure too.
        spellings = tag_spellings(pipeline.bodies.tags, wiring.frame_prefix)
        spellings |= anchor_spellings(pipeline.anchors.id, wiring.frame_prefix)
        self._anchors, self._peers = set(spellings.values()), pipeline.settings.peers
        self._simulated = bool(node.get_parameter('use_sim_time').value)
        # /clock is a topic like any other, and may run behind the stamps.
        ahead = LONGEST_WAIT if self._simulated else FUTURE_TOLERANCE
        self._clocks = Clocks(wiring.stamps, pipeline.settings.timeout, ahead)
        mapping = read_mapping(wiring.mapping) if wiring.mapping else None
        if mapping:
            mapping.set_site(pipeline.anchors, self._health)
        self._source = (
            MappedTopics(node, topics, mapping, spellings, self._health, peers=self._peers)
            if mapping
            else NativeTopics(node, topics, spellings, pipeline, wiring.frame_prefix)
        )
        self._uses_receipts = not self._source.stamped or wiring.stamps == 'receipt'
        self._letters: list[Letter] = []
        self._receipts: list[float] = []  # when each letter came, on the node's clock
        self._collected = time.monotonic()

    @property
    def poll_period(self) -> float:
        """The time that may pass without a call of `poll` or `collect`."""
        if self._simulated:  # the middleware knows nothing of /clock
            return _POLLING
        foreign = (inbox.arrivals.foreign_clock for inbox in self._source.inboxes)
        return _POLLING if self._uses_receipts and any(foreign) else _LONGEST_HOLD

    def poll(self) -> None:
        """Between ticks: take the messages that wait, to note when they came."""
        if time.monotonic() - self._collected < _LONGEST_HOLD:
            self._take()
        else:
            self.collect()

    def collect(self) -> None:
        """Hand the pipeline what has come since the last call."""
        self._take()
        letters, receipts, self._letters, self._receipts = self._letters, self._receipts, [], []
        self._collected = time.monotonic()
        if not letters:
            return
        present, settings = now(self._node), self._pipeline.settings  # which may have been tuned
        self._clocks.behind = max(settings.timeout, settings.window)
        if self._source.stamped:  # a looping bag's first messages may come before /clock jumps
            receipts = [min(receipt, present) for receipt in receipts]
        for rows, letter in self._source.decode(letters, present):
            if len(rows):
                rows.time = self._times(rows, letter, receipts)
                timed = ~np.isnan(rows.time)
                self._pipeline.add(rows if timed.all() else rows[timed])

    def has_publisher(self) -> bool:
        """Say whether anything publishes on one of the topics."""
        names = (inbox.subscription.topic_name for inbox in self._source.inboxes)
        return any(map(self._node.count_publishers, names))

    def _take(self) -> None:
        """Move the messages from the inboxes to `_letters`."""
        taken = []
        for inbox, ids in self._source.inboxes.items():
            taken += [((ids, data), arrival) for data, arrival in inbox.take()]
            if inbox.lost:
                self._health.note(Fault.DROPPED, ids.get('anchor', ''), inbox.lost)
                inbox.lost = 0
        if taken:
            letters, arrivals = zip(*self._without_backlog(taken), strict=True)
            self._letters += letters
            self._receipts += [now(self._node)] * len(letters) if self._simulated else arrivals

    def _without_backlog(self, taken: list[tuple[Letter, float]]) -> list[tuple[Letter, float]]:
        """Under overload, let old messages give way."""
        present = time.time()
        if (longest := present - min(arrival for _, arrival in taken)) <= _BACKLOG:
            return taken
        self._health.note(Fault.BACKLOG, detail=f'{longest:.1f} s')
        if len(taken) <= _BURST:
            return taken
        stale = min(sum(present - arrival > _BACKLOG for _, arrival in taken), len(taken) - _BURST)
        self._health.note(Fault.DROPPED, count=stale)
        return sorted(taken, key=lambda each: each[1])[stale:]

    def _times(self, rows: Measurements, letter: Ints, receipts: Sequence[float]) -> Floats:
        """Return the rows' times, or NaN to drop them. Each anchor of a message has one stamp."""
        first = np.ones(len(rows), bool)
        first[1:] = (letter[1:] != letter[:-1]) | (rows.anchor[1:] != rows.anchor[:-1])
        starts = first.nonzero()[0]
        stamps, times = np.maximum.reduceat(rows.time, starts), []
        groups = zip(rows.anchor[starts], stamps.tolist(), letter[starts].tolist(), strict=True)
        for anchor, stamp, number in groups:
            believed = self._source.stamped and (self._peers or anchor in self._anchors)
            settled, fault = self._clocks.time(
                anchor, stamp if believed else None, receipts[number]
            )
            if fault:
                self._health.note(fault, anchor, detail=f'{stamp - receipts[number]:+.2f} s off')
                self._uses_receipts |= fault is Fault.CLOCK
            times.append(settled)
        group = first.cumsum() - 1
        return rows.time - stamps[group] + np.array(times)[group]
