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
    device, and again, ever more rarely, while it stays silent. A mapping with a `greeting` has a
    first command that is harmless, and the others are the switch. That is used at once after the
    greeting, and otherwise only when a device that is on would have reported.
    """

    def __init__(self, mapping: FieldMapping, anchors: Sequence[str], opened: float) -> None:
        """Begin with a device whose connection was `opened` at that time."""
        self._start, self._greets = mapping.start, bool(mapping.greeting and mapping.start)
        polls = [mapping.poll.replace('{anchor}', name) for name in anchors if mapping.poll]
        self._polls = itertools.cycle(polls or [''])
        self._waiting: deque[str] = deque()
        self._opened, self._started, self._polled = opened, -math.inf, math.inf
        self._failures = 0
        self._switched, self._was_off = opened, False
        self.greeted = -math.inf  # when the greeting last came

    def due(self, now: float, understood: float, timeout: float) -> str:
        """Return the command to send now, if any, given when a measurement last came."""
        if understood > self._started:
            self._waiting.clear()
            self._failures = 0
        if not self._waiting and self._is_silent(now, max(understood, self._started), timeout):
            self._waiting.extend(self._start or [''])
            self._failures, self._polled = self._failures + (not self._greets), -math.inf
        if self._waiting and now - self._started >= _PAUSE:
            is_switch = self._greets and len(self._waiting) == max(len(self._start) - 1, 1)
            if is_switch and not self._may_switch(now, understood, timeout):
                return ''
            self._started = now
            return self._waiting.popleft()
        if not self._waiting and now - self._polled >= _POLL_PERIOD:
            self._polled = now
            return next(self._polls)
        return ''

    def _may_switch(self, now: float, understood: float, timeout: float) -> bool:
        """Say whether to use the switch now. A device that should be on gets far more time."""
        since = max(understood, self._switched)
        is_off = self.greeted > since
        is_on = not is_off and (understood > self._switched or self._was_off)
        if is_off or now - since > timeout * (_MOST_TIMEOUTS if is_on else 1):
            self._switched, self._was_off = now, is_off
            return True
        if is_on:  # the first command comes again, and shows whether it has restarted
            self._waiting.clear()
        return False

    def _is_silent(self, now: float, since: float, timeout: float) -> bool:
        if since < self._opened:
            return now - self._opened > _FIRST_WAIT
        return now - since > timeout * min(max(self._failures, 1), _MOST_TIMEOUTS)
