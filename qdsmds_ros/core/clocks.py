"""Deciding when a message's samples were taken, given that anchors' clocks can be wrong."""

import math
from dataclasses import dataclass

from qdsmds_ros.core.health import Fault

_PATIENCE = 1.0  # s of nothing but wrong stamps before a clock, not a message, is to blame


@dataclass
class _Clock:
    last_right: float = -math.inf
    last_stamp: float = math.inf


class Clocks:
    """Applies the `stamps` setting. Stamps from `behind` to `ahead` of receipt are believed."""

    def __init__(self, policy: str, behind: float, ahead: float) -> None:
        """Start knowing no clock."""
        self._policy, self._behind, self._ahead = policy, behind, ahead
        self._clocks: dict[str, _Clock] = {}

    def time(self, source: str, stamp: float | None, now: float) -> tuple[float, Fault | None]:
        """Return the time to use, NaN to drop the message, and what was wrong if anything."""
        if stamp is None or self._policy == 'receipt':
            return now, None
        clock = self._clocks.setdefault(source, _Clock())
        running, clock.last_stamp = stamp > clock.last_stamp, stamp
        if now == 0 or -self._behind <= stamp - now <= self._ahead:  # zero: no /clock yet
            clock.last_right = now
            return stamp, None
        # A stamp that stands still is an old message sent again, and a stray one is a glitch.
        wrong_clock = running and abs(now - clock.last_right) > _PATIENCE
        if self._policy == 'auto' and (stamp == 0 or wrong_clock):
            return now, Fault.CLOCK
        return math.nan, Fault.STAMP
