"""The pipeline's health, on `/diagnostics` and in the log."""

import time
import traceback
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from std_msgs.msg import Header

from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.findings.health import Fault, listed
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.tracking.roster import Status
from qdsmds_ros.nodes.localizer.backoff import Backoff
from qdsmds_ros.nodes.ros.names import shard_suffix
from qdsmds_ros.nodes.ros.topics import Topics

PERIOD = 1.0  # s

_REPORTS_REMEMBERED = 5  # a fault stays in this many reports
_MANY_REJECTED = 0.3

_Faults = Mapping[tuple[Fault, int], int]  # counts by kind and by the anchor's row


class _Counts(NamedTuple):
    faults: Counter[tuple[Fault, int]]
    received: Ints
    rejected: Ints
    errors: int


class _Problem(NamedTuple):
    text: str
    causes: Iterable[Hashable]  # it is logged when any of these is due


class Diagnostics:
    """Reports on the node as a whole and on each anchor. Values count from activation."""

    def __init__(self, node: Node, topics: Topics, pipeline: Pipeline) -> None:
        """Advertise `/diagnostics`."""
        self._node, self._pipeline, self._health = node, pipeline, pipeline.health
        self._publisher = topics.publisher(DiagnosticArray, '/diagnostics')
        self._name = node.get_fully_qualified_name().lstrip('/') + shard_suffix(pipeline.settings)
        self._errors, self._last_error = 0, ''
        self._history = deque([self._counts()], maxlen=_REPORTS_REMEMBERED)
        self._backoff = Backoff()
        self._clock_was = -1

    def internal_error(self, error: Exception, outcome: str) -> None:
        """Take note of a fault of our own, and of what was done about it."""
        self._errors += 1
        self._last_error = f'internal error, so {outcome}: {error!r:.200}'
        if self._backoff.due((type(error).__name__, outcome), time.monotonic()):
            trace = ''.join(traceback.format_tb(error.__traceback__))
            self._node.get_logger().error(f'{self._last_error}\n{trace}'.rstrip())

    def report(self, tags: dict[Status, list[str]], heard: Mapping[str, float]) -> None:
        """Log what is wrong and publish it, given when each anchor was last `heard`."""
        before, counts, now = self._history[0], self._counts(), time.monotonic()
        self._history.append(counts)
        recent = _Counts(
            counts.faults - before.faults,
            counts.received - before.received,
            counts.rejected - before.rejected,
            counts.errors - before.errors,
        )
        settings = self._pipeline.settings
        deadline = now - max(settings.timeout, 2 / settings.rate)
        silent = [name for name, last in heard.items() if last < deadline]
        biased = self._health.drift.findings()
        problems = list(self._problems(recent, tags, silent))
        for row, text in biased.items():
            problems.append(_Problem(f'anchor {self._health.anchors.id[row]} is {text}', [row]))
        for problem in problems:
            if sum(self._backoff.due(cause, now) for cause in problem.causes):
                self._node.get_logger().warning(problem.text)
        if self._publisher.get_subscription_count():
            summary = self._summary([problem.text for problem in problems], recent, tags)
            header = Header(stamp=self._node.get_clock().now().to_msg())
            statuses = [summary, *self._anchors(recent, set(silent), biased)]
            self._publisher.publish(DiagnosticArray(header=header, status=statuses))

    def _counts(self) -> _Counts:
        health = self._health
        return _Counts(
            health.faults.copy(), health.received.copy(), health.rejected.copy(), self._errors
        )

    def _problems(
        self, recent: _Counts, tags: dict[Status, list[str]], silent: list[str]
    ) -> Iterator[_Problem]:
        clock = self._node.get_clock().now().nanoseconds
        if clock == self._clock_was:
            yield _Problem('/clock is paused or missing, and use_sim_time is set', ['clock'])
        self._clock_was = clock
        for faults in _grouped(recent.faults, by=0).values():
            for line in self._health.findings(faults):
                yield _Problem(line, faults)
        if silent:
            yield _Problem(f'silent anchor {listed(silent)}', [('silent', n) for n in silent])
        if tags[Status.LOST]:
            yield _Problem(f'lost tag {listed(tags[Status.LOST])}', ['lost'])

    def _summary(
        self, problems: list[str], recent: _Counts, tags: dict[Status, list[str]]
    ) -> DiagnosticStatus:
        values = {f'tags {status.name.lower()}': len(names) for status, names in tags.items()}
        values |= {**_by_kind(self._health.faults), 'internal errors': self._errors}
        errors = [self._last_error] if recent.errors else []
        fine = f'{len(tags[Status.LOCATED])} tags located'
        status = self._status('tags', '', errors + problems, fine, values)
        if errors:
            status.level = DiagnosticStatus.ERROR
        return status

    def _anchors(
        self, recent: _Counts, silent: set[str], biased: Mapping[int, str]
    ) -> Iterator[DiagnosticStatus]:
        health = self._health
        lately, ever = _grouped(recent.faults, by=1), _grouped(health.faults, by=1)
        for row, name in enumerate(health.anchors.id):
            problems = ['silent: no message arrives'] if name in silent else []
            if row in biased:
                problems.append(biased[row])
            if row in lately:
                problems += health.findings(lately[row])
            rejected, received = recent.rejected[row], recent.received[row]
            if rejected > _MANY_REJECTED * received + 2:
                problems.append(f'{rejected} of {received} samples rejected')
            values = {'samples': health.received[row], 'rejected': health.rejected[row]}
            values |= _by_kind(ever.get(row, {}))
            yield self._status(f'anchor {name}', name, problems, 'OK', values)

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


def _grouped(faults: _Faults, by: int) -> Mapping[object, _Faults]:
    """Split counts by one part of their key: 0 for the kind, 1 for the anchor."""
    groups: dict[object, dict[tuple[Fault, int], int]] = defaultdict(dict)
    for key, count in faults.items():
        groups[key[by]][key] = count
    return groups


def _by_kind(faults: _Faults) -> Counter[str]:
    totals: Counter[str] = Counter()
    for (fault, _), count in faults.items():
        totals[fault.name.lower()] += count
    return totals
