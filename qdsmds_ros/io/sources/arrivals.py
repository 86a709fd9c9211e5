"""Range differences from the times at which anchors on a common clock heard a tag."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ids

# Arrivals that lie within 10 microseconds are of one transmission: a signal crosses any site in
# less, and a tag needs far longer to send another.
_REACH = 3000.0  # m
_TRANSMISSIONS_KEPT = 32  # of each tag, for an anchor whose reports come later than the others'
_TAGS_KEPT = 20_000
_EXACT = Context(prec=80)


class Arrival(NamedTuple):
    """One anchor's reading of the clock, and the message, line or row that it came in."""

    record: int
    stamp: float
    anchor: str
    target: str
    reading: Decimal


@dataclass
class _Transmission:
    reference: Arrival  # the first that was reported
    heard_by: set[str]


class Arrivals:
    """Compares each arrival with the first that was reported of the same transmission.

    A record that has one arrival of a tag for each of several anchors is one transmission. Other
    arrivals belong together if their readings are close, so the latest ones are remembered.
    """

    def __init__(self, per_metre: float, wrap: Decimal | None) -> None:
        """Take the clock's unit, and the count at which it returns to zero if it does."""
        self._per_metre, self._wrap = per_metre, wrap
        self._latest: dict[str, deque[_Transmission]] = {}  # by tag, newest first
        self.count = self.unmatched = 0  # arrivals, and those that no other was compared with

    def differences(self, arrivals: Sequence[Arrival]) -> tuple[Floats, Ids, Floats]:
        """Return each arrival's stamp, its reference, and its range difference in metres.

        An arrival that serves as the reference has no difference. The others take its stamp, by
        which the localizer knows that they share its error.
        """
        stamps = np.array([arrival.stamp for arrival in arrivals], float)
        references = np.full(len(arrivals), '', object)
        differences = np.full(len(arrivals), np.nan)
        records: dict[tuple[int, str], dict[int, Arrival]] = defaultdict(dict)
        for row, arrival in enumerate(arrivals):
            records[arrival.record, arrival.target][row] = arrival
        for record in records.values():
            for row, sent in self._transmissions(record):
                if sent.heard_by:
                    stamps[row], references[row] = sent.reference.stamp, sent.reference.anchor
                    differences[row] = self._metres(record[row].reading, sent.reference.reading)
                self.count += 1
                self.unmatched += {0: 1, 1: -1}.get(len(sent.heard_by), 0)
                sent.heard_by.add(record[row].anchor)
        return stamps, references, differences

    def _transmissions(self, record: dict[int, Arrival]) -> Iterator[tuple[int, _Transmission]]:
        """Yield the row and the transmission of each reading that one record has of one tag.

        A zero stands for no reading, unless all of the record's readings are close to zero.
        """
        given = {row: each for row, each in record.items() if each.reading.is_finite()}
        nonzero = {row: each for row, each in given.items() if each.reading}
        if len(record) == 1 or len({each.anchor for each in record.values()}) < len(record):
            yield from ((row, self._transmission_of(each)) for row, each in nonzero.items())
        elif nonzero:
            if any(float(abs(each.reading)) > _REACH * self._per_metre for each in given.values()):
                given = nonzero
            sent = _Transmission(next(iter(given.values())), set())
            yield from ((row, sent) for row in given)

    def _transmission_of(self, arrival: Arrival) -> _Transmission:
        """Return the transmission that another anchor heard at about that time, or a new one."""
        latest = self._latest.pop(arrival.target, None) or deque(maxlen=_TRANSMISSIONS_KEPT)
        self._latest[arrival.target] = latest
        if len(self._latest) > _TAGS_KEPT:
            del self._latest[next(iter(self._latest))]
        for sent in latest:
            awaited = arrival.anchor not in sent.heard_by
            if awaited and abs(self._metres(arrival.reading, sent.reference.reading)) < _REACH:
                return sent
        latest.appendleft(_Transmission(arrival, set()))
        return latest[0]

    def _metres(self, reading: Decimal, reference: Decimal) -> float:
        counts = _EXACT.subtract(reading, reference)
        if self._wrap:
            counts = _EXACT.remainder_near(counts, self._wrap)
        return float(counts) / self._per_metre
