"""When a message arrived, which not every middleware records.

Fast DDS and Zenoh do. In its place, Cyclone DDS gives the time at which the message is taken, or
on Humble zero. All of them give the time of sending, but on the sender's clock.
"""

from collections.abc import Mapping
from typing import Any

_IN_TRANSIT = 0.01  # s; a longer way from the sender is taken for a difference of the clocks


class Arrivals:
    """Gives the system time at which each message of one subscription arrived."""

    def __init__(self) -> None:
        """Assume that the sender's clock agrees with ours."""
        self._offset = 0.0  # from the time of sending to that of arrival

    @property
    def foreign_clock(self) -> bool:
        """Whether the times are only as good as the messages are taken often."""
        return abs(self._offset) > _IN_TRANSIT

    def time(self, info: Mapping[str, Any], emptied: float, began: float, ended: float) -> float:
        """Return the arrival of a message that was taken between `began` and `ended`.

        It came after the subscription was last `emptied`. The offset of the sender's clock is
        changed by as little as makes that true, and so closes in on the real one.
        """
        received: float = info['received_timestamp'] / 1e9
        if 0 < received < began:
            self._offset = 0.0
            return max(received, emptied)  # our own clock may have been set since
        sent: float = info['source_timestamp'] / 1e9
        arrival = min(max(sent + self._offset, emptied), ended)
        self._offset = arrival - sent
        return arrival
