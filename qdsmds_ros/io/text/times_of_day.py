"""Times of day, which have no date and so begin again at midnight."""

import re

import numpy as np

from qdsmds_ros.core.base.arrays import Floats

_TIME_OF_DAY = re.compile(r'\s*(\d\d?):([0-5]\d):([0-6]\d(?:[.,]\d+)?) ?([ap]m)?\s*', re.I)
_HOUR, _DAY = 3600, 86400
_STEP_INTO_NEXT_DAY = -12 * _HOUR
_STEP_INTO_DAY_BEFORE = 18 * _HOUR  # a shorter step ahead is a pause


def seconds_since_midnight(text: str) -> float | None:
    """Return the seconds of a time such as 14:30:10.076 or 2:30:10 PM, or else None."""
    if ':' not in text or not (match := _TIME_OF_DAY.fullmatch(text)):
        return None
    hour, minute, second, half = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == 'pm') if half else int(hour)
    return hours * _HOUR + int(minute) * 60 + float(second.replace(',', '.'))


class Days:
    """Counts the midnights that a log passes."""

    def __init__(self) -> None:
        """Start on the first day."""
        self._day, self._last = 0, np.nan

    def since_first_midnight(self, times_of_day: Floats) -> Floats:
        """Return the next one or more times, each with its days added."""
        steps = np.diff(times_of_day, prepend=self._last)
        changes = (steps < _STEP_INTO_NEXT_DAY).astype(int) - (steps > _STEP_INTO_DAY_BEFORE)
        days = self._day + changes.cumsum()
        self._day, self._last = int(days[-1]), float(times_of_day[-1])
        return times_of_day + _DAY * days
