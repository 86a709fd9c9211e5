"""The pipeline's health, on `/diagnostics` and in the log."""

import time
from collections import Counter, deque
from collections.abc import Mapping
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from std_msgs.msg import Header

from qdsmds_ros.core.arrays import Ints
from qdsmds_ros.core.health import Fault, listed
from qdsmds_ros.core.pipeline import Pipeline
from qdsmds_ros.core.snapshot import Status
from qdsmds_ros.nodes.topics import Topics

PERIOD = 1.0  # s

_REPORTS_REMEMBERED = 5  # a fault stays in this many reports
_LOG_PERIOD = 10.0  # s, between two lines about the same kind of problem
_MANY_REJECTED = 0.3


class _Counts(NamedTuple):
    faults: Counter[tuple[Fault, int]]
    received: Ints
    rejected: Ints


class Diagnostics:
    """Reports on the node as a whole and on each anchor. Values count from activation."""

    def __init__(self, node: Node, topics: Topics, pipeline: Pipeline) -> None:
        """Advertise `/diagnostics`."""
        self._node, self._pipeline, self._health = node, pipeline, pipeline.health
        self._publisher = topics.publisher(DiagnosticArray, '/diagnostics')
        self._name = node.get_fully_qualified_name().lstrip('/')
        self._history = deque([self._counts()], maxlen=_REPORTS_REMEMBERED)
        self._logged: dict[object, float] = {}
        self._clock_was = -1

    def report(self, tags: dict[Status, list[str]], heard: Mapping[str, float]) -> None:
        """Log what is wrong and publish it, given when each anchor was last `heard`."""
        before, counts = self._history[0], self._counts()
        self._history.append(counts)
        recent = _Counts(
            counts.faults - before.faults,
            counts.received - before.received,
            counts.rejected - before.rejected,
        )
        deadline = time.monotonic() - self._pipeline.settings.timeout
        silent = [name for name, last in heard.items() if last < deadline]
        problems = self._problems(recent, tags, silent)
        for kind, text in problems.items():
            if time.monotonic() >= self._logged.get(kind, 0.0):
                self._logged[kind] = time.monotonic() + _LOG_PERIOD
                self._node.get_logger().warning(text)
        if self._publisher.get_subscription_count():
            statuses = [self._summary(list(problems.values()), tags)]
            statuses += [self._anchor(row, recent, n in silent) for row, n in enumerate(heard)]
            header = Header(stamp=self._node.get_clock().now().to_msg())
            self._publisher.publish(DiagnosticArray(header=header, status=statuses))

    def _counts(self) -> _Counts:
        health = self._health
        return _Counts(health.faults.copy(), health.received.copy(), health.rejected.copy())

    def _problems(
        self, recent: _Counts, tags: dict[Status, list[str]], silent: list[str]
    ) -> dict[object, str]:
        problems: dict[object, str] = {}
        clock = self._node.get_clock().now().nanoseconds
        if clock == self._clock_was:
            problems['clock'] = '/clock is paused or missing, and use_sim_time is set'
        self._clock_was = clock
        for fault in Fault:
            for line in self._health.findings(_among(recent.faults, fault=fault)):
                problems[fault] = line
        if silent:
            problems['silent'] = f'silent anchor {listed(silent)}'
        if tags[Status.LOST]:
            problems['lost'] = f'lost tag {listed(tags[Status.LOST])}'
        return problems

    def _summary(self, problems: list[str], tags: dict[Status, list[str]]) -> DiagnosticStatus:
        values = {f'tags {status.name.lower()}': len(names) for status, names in tags.items()}
        values |= _by_kind(self._health.faults)
        fine = f'{len(tags[Status.LOCATED])} tags located'
        return self._status('tags', '', problems, fine, values)

    def _anchor(self, row: int, recent: _Counts, silent: bool) -> DiagnosticStatus:
        health, name = self._health, self._health.anchors.id[row]
        problems = ['silent: no message arrives'] if silent else []
        problems += health.findings(_among(recent.faults, row=row))
        if recent.rejected[row] > _MANY_REJECTED * recent.received[row] + 2:
            problems.append(f'{recent.rejected[row]} of {recent.received[row]} samples rejected')
        values = {'samples': health.received[row], 'rejected': health.rejected[row]}
        values |= _by_kind(_among(health.faults, row=row))
        return self._status(f'anchor {name}', name, problems, 'OK', values)

    def _status(
        self,
        part: str,
        hardware: str,
        problems: list[str],
        fine: str,
        values: Mapping[str, object],
    ) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if problems else DiagnosticStatus.OK,
            name=f'{self._name}: {part}',
            hardware_id=hardware or self._name,
            message='; '.join(problems) or fine,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )


def _among(
    faults: Mapping[tuple[Fault, int], int], fault: Fault | None = None, row: int | None = None
) -> dict[tuple[Fault, int], int]:
    return {key: count for key, count in faults.items() if key[0] is fault or key[1] == row}


def _by_kind(faults: Mapping[tuple[Fault, int], int]) -> Counter[str]:
    totals: Counter[str] = Counter()
    for (fault, _), count in faults.items():
        totals[fault.name.lower()] += count
    return totals
