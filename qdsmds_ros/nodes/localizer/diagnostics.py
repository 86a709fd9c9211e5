"""The pipeline's findings, on `/diagnostics` and in the log."""

import time
import traceback
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from std_msgs.msg import Header

from qdsmds_ros.core.base.names import shard_suffix
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.tracking.tags import Status
from qdsmds_ros.io.text.shown import shown
from qdsmds_ros.nodes.localizer.backoff import Backoff
from qdsmds_ros.nodes.ros.topics import Topics

PERIOD = 1.0  # s

_REPORTS_REMEMBERED = 5  # a fault stays in this many reports


class _Counts(NamedTuple):
    faults: Counter[tuple[Fault, int]]  # by kind, and by the anchor's row
    errors: int


class Diagnostics:
    """Reports on the node as a whole and on each anchor. Values count from activation."""

    def __init__(self, node: Node, topics: Topics, pipeline: Pipeline) -> None:
        """Advertise `/diagnostics`."""
        self._node, self._pipeline, self._health = node, pipeline, pipeline.health
        self._publisher = topics.publisher(DiagnosticArray, '/diagnostics')
        self._name = node.get_fully_qualified_name().lstrip('/') + shard_suffix(pipeline.settings)
        self._errors, self._last_error = 0, ''
        self.restart()
        self._backoff = Backoff()
        self._events: dict[str, tuple[Finding, float]] = {}  # the last of each kind, and its time

    def restart(self) -> None:
        """Forget the earlier counts, since the pipeline's have begun anew."""
        self._history = deque([self._counts()], maxlen=_REPORTS_REMEMBERED)

    def internal_error(self, error: Exception, outcome: str) -> None:
        """Take note of a fault of our own, and of what was done about it."""
        self._errors += 1
        self._last_error = f'internal error, so {outcome}: {error!r:.200}'
        if self._backoff.due((type(error).__name__, outcome), time.monotonic()):
            trace = ''.join(traceback.format_tb(error.__traceback__))
            self._node.get_logger().error(f'{self._last_error}\n{trace}'.rstrip())

    def event(self, finding: Finding) -> None:
        """Log at once what a user waits to hear, and keep it for the next reports."""
        now = time.monotonic()
        last, when = self._events.get(finding.kind, (None, now))
        if finding != last or now - when > PERIOD:  # a stream of the same is logged once
            self._node.get_logger().warning(shown(str(finding)))
        self._events[finding.kind] = finding, now

    def report(
        self,
        tags: dict[Status, list[str]],
        further: Iterable[Finding],
        mends: Mapping[Fault, str],
        *,
        carried: bool,
    ) -> None:
        """Log and publish recent findings and `further` ones. `mends` replace general advice.

        Poses that are `carried` on between ticks do not lag.
        """
        before, counts, now = self._history[0], self._counts(), time.monotonic()
        self._history.append(counts)
        findings = [*further, *self._pipeline.findings_with(counts.faults - before.faults)]
        findings = [each for each in findings if not (carried and each.kind == 'lag')]
        by_kind = {fault.name.lower(): mend for fault, mend in mends.items()}
        findings = [replace(each, mend=by_kind.get(each.kind, each.mend)) for each in findings]
        logger = self._node.get_logger()
        for finding in findings:
            causes = [(finding.kind, anchor) for anchor in finding.anchors or ['']]
            if not sum(self._backoff.due(cause, now) for cause in causes):
                continue
            if finding.warning:
                logger.warning(shown(str(finding)))
            else:
                logger.info(shown(str(finding)))
        since = now - _REPORTS_REMEMBERED * PERIOD
        findings += [finding for finding, when in self._events.values() if when > since]
        if self._publisher.get_subscription_count():
            summary = self._summary(findings, tags, failed=counts.errors > before.errors)
            header = Header(stamp=self._node.get_clock().now().to_msg())
            statuses = [summary, *self._anchors(findings)]
            self._publisher.publish(DiagnosticArray(header=header, status=statuses))

    def _counts(self) -> _Counts:
        return _Counts(self._health.faults.copy(), self._errors)

    def _summary(
        self, findings: list[Finding], tags: dict[Status, list[str]], *, failed: bool
    ) -> DiagnosticStatus:
        values = Counter(
            {f'tags {status.name.lower()}': len(names) for status, names in tags.items()}
        )
        for (fault, _), count in self._health.faults.items():
            values[fault.name.lower()] += count
        values['internal errors'] = self._errors
        status = self._status(
            'tags', '', findings, f'{len(tags[Status.LOCATED])} tags located', values
        )
        if failed:
            status.level = DiagnosticStatus.ERROR
            status.message = f'{self._last_error}; {status.message}'
        return status

    def _anchors(self, findings: list[Finding]) -> Iterator[DiagnosticStatus]:
        health, counts, own = (
            self._health,
            defaultdict[int, dict[str, int]](dict),
            defaultdict(list),
        )
        for (fault, row), count in health.faults.items():
            counts[row][fault.name.lower()] = count
        for finding in findings:
            for anchor in finding.anchors:
                own[anchor].append(finding)
        for row, name in enumerate(self._pipeline.anchors.id):
            values = {'samples': health.received[row], 'rejected': health.rejected[row]}
            yield self._status(f'anchor {name}', name, own[name], 'OK', values | counts[row])

    def _status(
        self,
        part: str,
        hardware: str,
        findings: list[Finding],
        fine: str,
        values: Mapping[str, object],
    ) -> DiagnosticStatus:
        warned = any(finding.warning for finding in findings)
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if warned else DiagnosticStatus.OK,
            name=f'{self._name}: {part}',
            hardware_id=hardware or self._name,
            message='; '.join([*([] if warned else [fine]), *map(str, findings)]),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
