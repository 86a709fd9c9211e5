"""Telling when ticks take too long, and what would help."""

import math
import statistics
from collections import deque

_TOLERATED = 0.1  # s, by which fast ticks may fall behind: the next ones make up for a slow one
_REMEMBERED = 20  # ticks
_SAFE_LOAD = 0.5  # the share of a core that ticks can take without overrunning
_FLEET = 100  # tags; with fewer, a tick costs about the same however they are split


class Overruns:
    """Adds up by how much ticks exceed their period."""

    def __init__(self) -> None:
        """Start on time."""
        self._behind = 0.0  # s
        self._costs = deque([0.0], _REMEMBERED)

    def add(self, duration: float, cost: float, period: float) -> bool:
        """Note a tick's duration and its `cost` in processor time. Say whether it overran."""
        self._costs.append(cost)
        self._behind = max(self._behind + duration - period, 0)
        overran = self._behind > max(_TOLERATED - period, 0)
        if overran:
            self._behind = 0.0
        return overran

    def advice(self, period: float, tags: int) -> str:
        """Say what to do about overruns, given what the last ticks have cost."""
        cost = statistics.fmean(self._costs)
        if cost < _SAFE_LOAD * period:
            return "if that keeps happening, free a core; 'rate' is not too high"
        rate = _SAFE_LOAD / cost
        lower = f"lower 'rate' to about {round(rate, -math.floor(math.log10(rate))):g}"
        return f'{lower}, or split the tags into shards' if tags >= _FLEET else lower
