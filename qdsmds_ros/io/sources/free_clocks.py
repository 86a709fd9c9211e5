"""Range differences from anchors that each have a clock of their own.

Some senders stand at known places. Less its time of flight, each of their signals marks one
instant on the clocks of all anchors that hear it. Every pair of those anchors keeps a
`RelativeClock`, so there is no master whose loss would stop the others. Only past signals are
used, so a log gives what the same devices gave live.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import anchor_spellings
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.io.sources.arrivals import EXACT, Arrival, Arrivals, Match, Transmission
from qdsmds_ros.io.timing.relative_clock import RelativeClock

_WORST_VARIANCE = 1.0  # m^2; a clock that is worse is stale, unless the arrivals are noisy too
_WORST_RATIO = 9.0  # of a clock's variance to that of the arrivals
_LEAST_NOISE = 2 * 0.05**2  # m^2; a tag's paths are seldom as clean as those of a fixed sender
_LONGEST_GAP = 100.0  # s between two signals, after which a pair begins anew
_STARTING = 20.0  # s, in which an anchor's clock is expected to be unset
_INTERVALS_KEPT = 16
_ECHO = 1e-3  # s; a sender's arrivals that lie closer at one anchor are the same signal


class _Time(NamedTuple):
    """An instant on one anchor's clock, and the variances that carrying it there has added."""

    reading: Decimal
    variance: float = 0.0  # m^2, of the clocks
    noise: float = 0.0  # m^2, of the difference of two arrivals

    def deviation(self, reported: float) -> float:
        """Return that of one arrival, which has half of the variance of a difference."""
        own = reported**2 if reported > 0 else max(self.noise, _LEAST_NOISE) / 2
        return math.sqrt(own + self.variance / 2) if self.variance else reported


@dataclass
class _Pair:
    readings: dict[str, Decimal]  # of the last signal, by anchor; the first anchor keeps the time
    clock: RelativeClock


@dataclass
class _Counter:
    """One anchor's clock, with its wraps undone."""

    first: Decimal
    latest: Decimal
    stamp: float
    was_set: bool = False


class FreeClocks(Arrivals):
    """Carries each arrival over to the clock of its reference, before the two are compared."""

    def __init__(
        self, per_metre: float, wrap: Decimal | None, speed: float, sync: Sequence[str], place: str
    ) -> None:
        """Take also the ids of the fixed senders, and the `place` in the mapping that has them."""
        super().__init__(per_metre, wrap, speed)
        self.advice = f'check their unit and their times, and that the anchors hear {sync[0]}'
        self._sync, self._place, self._per_second = sync, place, per_metre * speed
        self._counters: dict[str, _Counter] = {}
        self._pairs: dict[str, dict[str, _Pair]] = defaultdict(dict)  # under both of its anchors
        self._signals: dict[tuple[str, str], Decimal] = {}  # the last, by sender and anchor
        self._intervals: dict[str, deque[float]] = {}  # s between a sender's signals
        self._unset: Counter[str] = Counter()  # arrivals that came while an anchor was starting
        self._rows: dict[str, int] = {}  # in the anchors file, by any spelling of an id

    def set_site(self, anchors: Anchors | None, health: Health) -> None:
        """Take the places too, which may be filled in later."""
        super().set_site(anchors, health)
        ids = anchors.id.tolist() if anchors else []
        self._anchors = anchors or Anchors.create([], np.nan)
        rows = {name: row for row, name in enumerate(ids)}
        self._rows = {text: rows[name] for text, name in anchor_spellings(ids).items()}
        for sender in self._sync:
            if sender not in ids:
                raise ConfigurationError(
                    f'{self._place}: {sender!r} sets the clocks, so it needs a place; '
                    'list it in the anchors file'
                )
        health.ignore(self._sync)  # a beacon never reports, and is no silent anchor

    def finish(self) -> None:
        """Count the arrivals of the anchors whose clocks were never set."""
        super().finish()
        for anchor, count in self._unset.items():
            if not self._counters[anchor].was_set:
                self._leave_out(anchor, count)

    def _matches(self, arrivals: Sequence[Arrival], rows: Measurements) -> Iterator[Match]:
        rows.range_std = rows.range_std.copy()
        records = Counter((each.record, each.target) for each in arrivals)
        for row, arrival in enumerate(arrivals):
            if not (arrival.reading.is_finite() and arrival.reading):
                continue
            if arrival.anchor not in self._rows:
                self._health.note(Fault.UNKNOWN_ANCHOR, detail=arrival.anchor)
                continue
            arrival = arrival._replace(reading=self._unwrapped(arrival))
            if arrival.target in self._sync:
                self._set_clocks(
                    arrival, shares_record=records[arrival.record, arrival.target] > 1
                )
            elif self._is_set(arrival):
                sent, time = self._by_clock(arrival)
                sent = sent or self._begin(arrival)
                rows.range_std[row] = time.deviation(rows.range_std[row])
                later = self._seconds(time.reading, sent.reference.reading)
                yield row, arrival, sent, later * self._speed

    def _unwrapped(self, arrival: Arrival) -> Decimal:
        """Return a reading with its wraps added. Stamps show those that pass in a silence."""
        reading = arrival.reading
        counter = self._counters.get(arrival.anchor) or _Counter(reading, reading, arrival.stamp)
        self._counters[arrival.anchor] = counter
        if self._wrap:
            passed = (arrival.stamp - counter.stamp) * self._per_second
            behind = float(EXACT.subtract(counter.latest, reading))
            wraps = round((behind + (passed if math.isfinite(passed) else 0)) / float(self._wrap))
            reading = EXACT.fma(wraps, self._wrap, reading)
        counter.latest, counter.stamp = reading, arrival.stamp
        return reading

    def _is_set(self, arrival: Arrival) -> bool:
        """Say whether an arrival's clock can be compared with another, and count it if not."""
        counter = self._counters[arrival.anchor]
        if not any(self._neighbours(arrival.anchor, _Time(arrival.reading))):
            if counter.was_set or abs(self._seconds(counter.latest, counter.first)) > _STARTING:
                self._leave_out(arrival.anchor, 1 + self._unset.pop(arrival.anchor, 0))
            else:
                self._unset[arrival.anchor] += 1
            return False
        counter.was_set = True
        self._unset.pop(arrival.anchor, 0)
        return True

    def _leave_out(self, anchor: str, count: int) -> None:
        self._health.note(Fault.UNSYNCHRONIZED, self._anchors.id[self._rows[anchor]], count)

    def _by_clock(self, arrival: Arrival) -> tuple[Transmission | None, _Time]:
        """Return the transmission that came at that instant, and the instant at its reference."""
        times: dict[str, _Time | None] = {}
        for sent in self._recent(arrival.target):
            if arrival.anchor in sent.heard_by:
                continue
            if (anchor := sent.reference.anchor) not in times:
                times[anchor] = self._carried(arrival, anchor)
            if time := times[anchor]:
                apart = self._seconds(time.reading, sent.reference.reading) * self._speed
                if abs(apart) < self._reach:
                    return sent, time
        return None, _Time(arrival.reading)

    def _carried(self, arrival: Arrival, goal: str) -> _Time | None:
        """Return an arrival on another anchor's clock, by way of the fewest pairs."""
        times, waiting = {arrival.anchor: _Time(arrival.reading)}, deque([arrival.anchor])
        while waiting:
            anchor = waiting.popleft()
            if time := self._across(anchor, goal, times[anchor]):
                return time
            for other, time in self._neighbours(anchor, times[anchor]):
                if other not in times:
                    times[other] = time
                    waiting.append(other)
        return None

    def _neighbours(self, anchor: str, time: _Time) -> Iterator[tuple[str, _Time]]:
        for other in self._pairs[anchor]:
            if carried := self._across(anchor, other, time):
                yield other, carried

    def _across(self, anchor: str, other: str, time: _Time) -> _Time | None:
        """Carry an instant from one clock of a pair to the other, unless the pair is stale."""
        pair = self._pairs[anchor].get(other)
        if not pair or not pair.clock.settled:
            return None
        clock, elapsed = pair.clock, self._seconds(time.reading, pair.readings[anchor])
        variance = time.variance + clock.variance(elapsed)
        if not variance <= max(_WORST_VARIANCE, _WORST_RATIO * clock.noise):
            return None
        gained = clock.gain(elapsed) / self._speed
        if anchor != next(iter(pair.readings)):
            gained = -clock.gain(elapsed - gained) / self._speed
        reading = EXACT.add(pair.readings[other], Decimal((elapsed + gained) * self._per_second))
        return _Time(reading, variance, max(time.noise, clock.noise))

    def _set_clocks(self, arrival: Arrival, shares_record: bool) -> None:
        """Compare a fixed sender's arrival with the other anchors' of the same signal."""
        ends = (
            self._anchors.position[self._rows[name]] for name in (arrival.anchor, arrival.target)
        )
        if not math.isfinite(flight := math.dist(*ends) * self._per_metre):
            return
        arrival = arrival._replace(reading=EXACT.subtract(arrival.reading, Decimal(flight)))
        intervals = self._intervals.setdefault(arrival.target, deque(maxlen=_INTERVALS_KEPT))
        if (last := self._signals.get((arrival.target, arrival.anchor))) is not None:
            if (interval := abs(self._seconds(arrival.reading, last))) < _ECHO:
                return
            intervals.append(interval)
        self._signals[arrival.target, arrival.anchor] = arrival.reading
        sent = self._by_clock(arrival)[0] or self._by_report(arrival, shares_record)
        sent = sent or self._begin(arrival)
        for other, reading in sent.heard_by.items():
            self._compare({other: reading, arrival.anchor: arrival.reading})
        sent.heard_by[arrival.anchor] = arrival.reading

    def _by_report(self, arrival: Arrival, shares_record: bool) -> Transmission | None:
        """Guess the signal of an arrival whose clock is unset: by its stamp, or else the last."""
        recent = self._recent(arrival.target)
        if not recent:
            return None
        sent = recent[0]
        if not math.isnan(arrival.stamp):
            sent = min(recent, key=lambda each: abs(each.reference.stamp - arrival.stamp))
            period = min(self._intervals[arrival.target], default=math.inf)
            if abs(sent.reference.stamp - arrival.stamp) > period / 2:
                return None
        apart = shares_record and sent.reference.record != arrival.record
        return None if apart or arrival.anchor in sent.heard_by else sent

    def _compare(self, readings: dict[str, Decimal]) -> None:
        one, other = readings
        if pair := self._pairs[one].get(other):
            first, second = (self._seconds(readings[a], last) for a, last in pair.readings.items())
            if abs(first) < _LONGEST_GAP and pair.clock.update(
                first, (second - first) * self._speed
            ):
                pair.readings.update(readings)
            if abs(first) < _LONGEST_GAP and not pair.clock.broken:
                return
        pair = _Pair(readings, RelativeClock(self._speed))
        self._pairs[one][other] = self._pairs[other][one] = pair

    def _seconds(self, reading: Decimal, earlier: Decimal) -> float:
        return float(EXACT.subtract(reading, earlier)) / self._per_second
