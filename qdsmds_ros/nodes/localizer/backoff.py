"""When to log a problem again."""

from collections.abc import Hashable
from dataclasses import dataclass

_FIRST_WAIT = 10.0  # s
_LONGEST_WAIT = 3600.0  # s
_CURED = 600.0  # s without a problem, after which it is news again


@dataclass
class _Problem:
    seen: float
    due: float
    wait: float = _FIRST_WAIT


class Backoff:
    """Lets a problem through at once, and then after waits that double while it lasts."""

    def __init__(self) -> None:
        """Start with no problems."""
        self._problems: dict[Hashable, _Problem] = {}

    def due(self, key: Hashable, now: float) -> bool:
        """Note that the problem `key` exists at `now`, and say whether to log it."""
        problem = self._problems.get(key)
        if problem is None or now - problem.seen > _CURED:
            problem = self._problems[key] = _Problem(seen=now, due=now)
        problem.seen = now
        if now < problem.due:
            return False
        problem.due, problem.wait = now + problem.wait, min(2 * problem.wait, _LONGEST_WAIT)
        return True
