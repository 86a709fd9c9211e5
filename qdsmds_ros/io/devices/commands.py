"""When to send the commands that make a device talk."""

import itertools
import math
from collections import deque
from collections.abc import Sequence

from qdsmds_ros.io.sources.mappings import FieldMapping

_FIRST_WAIT = 1.2  # s, in which a device that already reports once a second is heard
_PAUSE = 1.0  # s between commands, since a shell takes a while to open
_POLL_PERIOD = 0.09  # s, so that each tick at the default rate asks one anchor
_MOST_TIMEOUTS = 8  # between attempts


class Commands:
    """Starts a device, and then polls it, but only one that does not report by itself.

    Commands such as the DWM1001's `les` also turn reports off. So they go only to a silent
    device, and again, ever more rarely, while it stays silent.
    """

    def __init__(self, mapping: FieldMapping, anchors: Sequence[str], opened: float) -> None:
        """Begin with a device whose connection was `opened` at that time."""
        self._start = mapping.start
        polls = [mapping.poll.replace('{anchor}', name) for name in anchors if mapping.poll]
        self._polls = itertools.cycle(polls or [''])
        self._waiting: deque[str] = deque()
        self._opened, self._started, self._polled = opened, -math.inf, math.inf
        self._failures = 0

    def due(self, now: float, understood: float, timeout: float) -> str:
        """Return the command to send now, if any, given when a measurement last came."""
        if understood > self._started:
            self._waiting.clear()
            self._failures = 0
        if not self._waiting and self._is_silent(now, max(understood, self._started), timeout):
            self._waiting.extend(self._start or [''])
            self._failures, self._polled = self._failures + 1, -math.inf
        if self._waiting and now - self._started >= _PAUSE:
            self._started = now
            return self._waiting.popleft()
        if not self._waiting and now - self._polled >= _POLL_PERIOD:
            self._polled = now
            return next(self._polls)
        return ''

    def _is_silent(self, now: float, since: float, timeout: float) -> bool:
        if since < self._opened:
            return now - self._opened > _FIRST_WAIT
        return now - since > timeout * min(max(self._failures, 1), _MOST_TIMEOUTS)
