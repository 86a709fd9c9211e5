"""Logs in which each anchor counts its own time, and whose rows are in the order of arrival."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, run_starts
from qdsmds_ros.core.base.measurements import Measurements

_DRIFT = 0.5  # s, by which an anchor's clock may fall behind before it is set again
_LONGEST_GAP = 20  # of an anchor's usual periods, before its first stamp or after its last
_ALWAYS_NEAR = 5.0  # s


class OwnClocks:
    """Sets each anchor's clock by the rows that arrived before its own."""

    def __init__(self) -> None:
        """Start at time zero."""
        self._now = 0.0
        self._offsets: dict[str, float] = {}

    def times(self, rows: Measurements) -> list[float]:
        """Return the times of the next rows on one clock."""
        times = []
        for anchor, own in zip(rows.anchor.tolist(), rows.time.tolist(), strict=True):
            # A clock that is new, that restarted or that runs slow is behind the others.
            if own + self._offsets.get(anchor, -np.inf) < self._now - _DRIFT:
                self._offsets[anchor] = self._now - own
            times.append(own + self._offsets[anchor])
            self._now = max(self._now, times[-1])
        return times


def contradicted(rows: Measurements) -> Bools:
    """Mark the stamps that do not lie between those that their anchor sent before and after."""
    marked = np.zeros(len(rows), bool)
    for anchor in set(rows.anchor.tolist()):
        own = (rows.anchor == anchor).nonzero()[0]
        starts = run_starts(rows.time[own])
        marked[own] = _out_of_line(rows.time[own[starts]]).repeat(np.diff(starts, append=len(own)))
    return marked


def _out_of_line(stamps: Floats) -> Bools:
    if len(stamps) < 4:
        return np.zeros(len(stamps), bool)
    # The first and the last have one neighbour, so the other is put as far off as it may be.
    reach = max(_LONGEST_GAP * float(np.median(np.diff(stamps))), _ALWAYS_NEAR)
    before = np.append(np.median(stamps[1:4]) - reach, stamps[:-1])
    after = np.append(stamps[1:], np.median(stamps[-4:-1]) + reach)
    # At a restart the neighbours are out of order themselves, and contradict nothing.
    return (before <= after) & ((stamps < before - _DRIFT) | (stamps > after + _DRIFT))
