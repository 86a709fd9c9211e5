"""When the localizer ticks."""

from collections.abc import Callable

from qdsmds_ros.nodes.ros.topics import Topics

_RETRIES = 3  # between two ticks
_ROUNDING = 1000  # ns, by which a /clock that steps once a period may fall short of a tick


class Ticker:
    """Ticks `rate` times a second on the node's clock, and keeps clear of the anchors' rounds.

    If anchors report at the same rate and at the instant of the tick, a tick and its round race.
    Each tick that wins finds nothing, and the next one merges two rounds into one pose. So the
    first tick to find nothing is tried again shortly, and the ticks go on from there.
    """

    def __init__(self, topics: Topics, rate: float, tick: Callable[[], bool]) -> None:
        """Start calling `tick`, which says whether it found anything."""
        self._tick, self._retries = tick, 0
        self._found = False  # by the last tick
        self._timer = topics.timer(1 / rate, self._on_time)
        self._retry = topics.steady_timer(1 / rate, self._again)  # /clock may await the next round
        self.set_rate(rate)

    def set_rate(self, rate: float) -> None:
        """Tick at this rate from now on."""
        period = round(1e9 / rate)
        self._timer.timer_period_ns = period - _ROUNDING
        self._retry.timer_period_ns = period // (_RETRIES + 1)
        self._retry.cancel()
        self.restart()

    def restart(self) -> None:
        """Let a whole period pass before the next tick."""
        self._timer.reset()

    def _on_time(self) -> None:
        self._retry.cancel()
        expected, self._found = self._found, self._tick()
        if expected and not self._found:
            self._retries = _RETRIES
            self._retry.reset()

    def _again(self) -> None:
        self._retries -= 1
        self._found = self._tick()
        if self._found or not self._retries:
            self._retry.cancel()
        if self._found:
            self.restart()
