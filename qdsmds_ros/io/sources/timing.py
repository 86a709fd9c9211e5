"""Times for the rows of a log that has none, or a clock for each anchor."""

import numpy as np

from qdsmds_ros.core.base.arrays import Ints, run_starts
from qdsmds_ros.core.base.measurements import Measurements

ASSUMED_RATE = 10.0  # Hz, the default of most modules

_DRIFT = 0.5  # s, by which an anchor's clock may fall behind before it is set again


class Rounds:
    """Counts rounds of reports, at a fixed rate. A line that repeats a link begins the next."""

    def __init__(self, rate: float) -> None:
        """Start at time zero."""
        self._rate, self._round = rate, 0
        self._heard: set[tuple[str, str]] = set()

    def stamp(self, rows: Measurements, line: Ints) -> None:
        """Set the times of the next rows, given the line that each is on."""
        links = list(zip(rows.anchor.tolist(), rows.target.tolist(), strict=True))
        starts = run_starts(line).tolist()
        for start, end in zip(starts, [*starts[1:], len(links)], strict=False):
            if not self._heard.isdisjoint(links[start:end]):
                self._round, self._heard = self._round + 1, set()
            self._heard.update(links[start:end])
            rows.time[start:end] = self._round / self._rate


class OwnClocks:
    """Sets each anchor's clock by the rows that arrived before its own."""

    def __init__(self) -> None:
        """Start at time zero."""
        self._now = 0.0
        self._offsets: dict[str, float] = {}

    def stamp(self, rows: Measurements, line: Ints) -> None:
        """Move the next rows onto one clock."""
        times = []
        for anchor, own in zip(rows.anchor.tolist(), rows.time.tolist(), strict=True):
            # A clock that is new, that restarted or that runs slow is behind the others.
            if own + self._offsets.get(anchor, -np.inf) < self._now - _DRIFT:
                self._offsets[anchor] = self._now - own
            times.append(own + self._offsets[anchor])
            self._now = max(self._now, times[-1])
        rows.time[:] = times
