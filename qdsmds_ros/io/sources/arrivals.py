"""Range differences from the times at which anchors on a common clock heard a tag."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.health import Health

EXACT = Context(prec=80)

# Arrivals that lie within 10 microseconds are of one transmission: a radio signal crosses any site
# in less, and a tag needs far longer to send another. Sound gets the time to cross the site.
_TOGETHER = 1e-5  # s
_USUAL_SITE = 50.0  # m across, until the anchors' places are known
_DETOUR = 1.5  # of the site's width, for reflections
_TRANSMISSIONS_KEPT = 32  # of each tag, for an anchor whose reports come later than the others'
_TAGS_KEPT = 20_000
_REVIEWED = 500  # arrivals at a time
_NEARLY_ALL = 0.9


class Arrival(NamedTuple):
    """One anchor's reading of the clock, and the message, line or row that it came in."""

    record: int
    stamp: float  # NaN unless all anchors' stamps are on one clock
    anchor: str
    target: str
    reading: Decimal


@dataclass
class Transmission:
    """One signal of a tag."""

    reference: Arrival  # the first that was reported
    heard_by: dict[str, Decimal]  # each anchor's reading


# A row, its arrival and its transmission, and how many metres later than at the reference it came.
Match = tuple[int, Arrival, Transmission, float]


class Arrivals:
    """Compares each arrival with the first that was reported of the same transmission.

    A record that has one arrival of a tag for each of several anchors is one transmission. Other
    arrivals belong together if their readings are close, so the latest ones are remembered.
    """

    advice = (
        "check their unit, and keep all anchors in one file, in time order; give 'sync' if they "
        "share no clock, or 'speed: 343' for the speed of sound"
    )

    def __init__(self, per_metre: float, wrap: Decimal | None, speed: float) -> None:
        """Take the clock's unit, the count at which it wraps if it does, and the speed in m/s."""
        self._per_metre, self._wrap, self._speed = per_metre, wrap, speed
        self._reach = max(_TOGETHER * speed, _DETOUR * _USUAL_SITE)  # m
        self._health = Health(np.empty(0, object))
        self._latest: dict[str, deque[Transmission]] = {}  # by tag, newest first
        self.count = self.unmatched = 0  # arrivals, and those that no other was compared with
        self._reviewed = 0, 0  # those two, as they were at the last review
        self._records = 0  # of earlier calls

    def set_site(self, anchors: Anchors | None, health: Health) -> None:
        """Take the anchors if they are known, and where to count what is left out."""
        self._health = health
        if anchors and anchors.placed.all():
            width = float(np.linalg.norm(np.ptp(anchors.position, axis=0)))
            self._reach = max(_TOGETHER * self._speed, _DETOUR * width)

    def compare(
        self, rows: Measurements, readings: Iterable[Decimal], record: Ints, timed: bool
    ) -> None:
        """Fill in the rows' references and differences. A row that is a reference gets neither.

        If the rows are `timed` on one clock, each takes the time of its reference, by which the
        localizer knows that they share its error.
        """
        rows.time, rows.reference = rows.time.copy(), np.full(len(rows), '', object)
        rows.range_difference = np.full(len(rows), np.nan)
        stamps = rows.time if timed else np.full(len(rows), np.nan)
        columns = (record + self._records, stamps, rows.anchor, rows.target)
        arrivals = list(map(Arrival, *[column.tolist() for column in columns], readings))
        self._records += int(record.max(initial=0)) + 1
        for row, arrival, sent, difference in self._matches(arrivals, rows):
            if sent.heard_by:
                rows.reference[row], rows.range_difference[row] = sent.reference.anchor, difference
                stamps[row] = sent.reference.stamp
            self.count += 1
            self.unmatched += {0: 1, 1: -1}.get(len(sent.heard_by), 0)
            sent.heard_by[arrival.anchor] = arrival.reading
        if self.count - self._reviewed[0] >= _REVIEWED:
            self._review()

    def finish(self) -> None:
        """Count what is still uncounted, since no more will come."""
        self._review()

    def _review(self) -> None:
        """Count the lone arrivals if nearly all are, which poor coverage does not explain."""
        count, lone = self.count - self._reviewed[0], self.unmatched - self._reviewed[1]
        if lone > _NEARLY_ALL * count:
            self._health.note(Fault.UNSYNCHRONIZED, count=lone)
        self._reviewed = self.count, self.unmatched

    def _matches(self, arrivals: Sequence[Arrival], rows: Measurements) -> Iterator[Match]:
        """Yield the arrivals that can be used. Those of other clocks also change their `rows`."""
        records: dict[tuple[int, str], dict[int, Arrival]] = defaultdict(dict)
        for row, arrival in enumerate(arrivals):
            records[arrival.record, arrival.target][row] = arrival
        for record in records.values():
            for row, sent in self._transmissions(record):
                difference = self._metres(record[row].reading, sent.reference.reading)
                yield row, record[row], sent, difference

    def _transmissions(self, record: dict[int, Arrival]) -> Iterator[tuple[int, Transmission]]:
        """Yield the row and the transmission of each reading that one record has of one tag.

        A zero stands for no reading, unless all of the record's readings are close to zero.
        """
        given = {row: each for row, each in record.items() if each.reading.is_finite()}
        nonzero = {row: each for row, each in given.items() if each.reading}
        if len(record) == 1 or len({each.anchor for each in record.values()}) < len(record):
            yield from ((row, self._transmission_of(each)) for row, each in nonzero.items())
        elif nonzero:
            reach = self._reach * self._per_metre
            if any(float(abs(each.reading)) > reach for each in given.values()):
                given = nonzero
            sent = Transmission(next(iter(given.values())), {})
            yield from ((row, sent) for row in given)

    def _transmission_of(self, arrival: Arrival) -> Transmission:
        """Return the transmission that another anchor heard at about that time, or a new one."""
        for sent in self._recent(arrival.target):
            awaited = arrival.anchor not in sent.heard_by
            if (
                awaited
                and abs(self._metres(arrival.reading, sent.reference.reading)) < self._reach
            ):
                return sent
        return self._begin(arrival)

    def _recent(self, target: str) -> deque[Transmission]:
        latest = self._latest.pop(target, None) or deque(maxlen=_TRANSMISSIONS_KEPT)
        self._latest[target] = latest
        if len(self._latest) > _TAGS_KEPT:
            del self._latest[next(iter(self._latest))]
        return latest

    def _begin(self, arrival: Arrival) -> Transmission:
        self._recent(arrival.target).appendleft(sent := Transmission(arrival, {}))
        return sent

    def _metres(self, reading: Decimal, reference: Decimal) -> float:
        counts = EXACT.subtract(reading, reference)
        if self._wrap:
            counts = EXACT.remainder_near(counts, self._wrap)
        return float(counts) / self._per_metre
