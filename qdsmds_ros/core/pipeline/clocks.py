"""Deciding when a message's samples were taken, given that anchors' clocks can be wrong."""

import math
from dataclasses import dataclass

from qdsmds_ros.core.findings.faults import Fault

_PATIENCE = 1.0  # s of nothing but wrong stamps before a clock, not a message, is to blame


@dataclass
class _Clock:
    wrong_since: float | None = -math.inf  # one that was never right gets no patience
    stamp: float = math.inf  # the last one
    received: float = -math.inf  # when that stamp first came
    advanced: float = -math.inf  # when a stamp was last later than the one before


class Clocks:
    """Applies the `stamps` setting. Stamps from `behind` to `ahead` of receipt are believed."""

    def __init__(self, policy: str, behind: float, ahead: float) -> None:
        """Start knowing no clock."""
        self._policy, self.behind, self._ahead = policy, behind, ahead
        self._clocks: dict[str, _Clock] = {}

    def time(self, source: str, stamp: float | None, now: float) -> tuple[float, Fault | None]:
        """Return the time to use, NaN to drop the message, and what was wrong if anything."""
        if stamp is None or self._policy == 'receipt':
            return now, None
        clock = self._clocks.setdefault(source, _Clock())
        if stamp > clock.stamp:
            clock.advanced = now
        if stamp != clock.stamp:
            clock.stamp, clock.received = stamp, now
        if now == 0 or -self.behind <= stamp - now <= self._ahead:  # zero: no /clock yet
            clock.wrong_since = None
            return stamp, None
        if clock.wrong_since is None:
            clock.wrong_since = now
        if self._policy == 'auto' and stamp == 0:
            return now, Fault.CLOCK
        # A stamp that stands still is an old message sent again. A few wrong ones are a glitch,
        # or the backlog of a link that was down.
        running = abs(now - clock.advanced) <= _PATIENCE
        if self._policy == 'auto' and running and abs(now - clock.wrong_since) > _PATIENCE:
            return clock.received, Fault.CLOCK  # one time for one stamp, so duplicates show
        return math.nan, Fault.STAMP
