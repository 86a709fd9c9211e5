"""Subscriptions that are emptied on demand: a turn of the executor costs more than a message."""

import time
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup

from qdsmds_ros.nodes.ros.arrivals import Arrivals

_MOST_PUBLISHERS = 1000


class Unattended(ReentrantCallbackGroup):
    """A callback group whose subscriptions the executor never waits for."""

    def can_execute(self, entity: Any) -> bool:
        """Refuse."""
        return False


class Inbox:
    """The messages that wait in one raw subscription, and a count of those that never came."""

    def __init__(self, subscription: Any) -> None:
        """Start with none lost."""
        self.subscription, self.lost = subscription, 0
        self.arrivals, self._emptied = Arrivals(), time.time()
        self._last: dict[bytes | None, int] = {}  # each publisher's last sequence number

    def take(self) -> list[tuple[bytes, float]]:
        """Return the serialized messages, oldest first, each with its system time of arrival."""
        handle, kind, taken = self.subscription.handle, self.subscription.msg_type, []
        emptied, began = self._emptied, time.time()
        with handle:
            for _ in range(self.subscription.qos_profile.depth):  # a flood must not hold us here
                if (message := handle.take_message(kind, True)) is None:
                    self._emptied = began
                    break
                taken.append(message)
        if not taken:
            return []
        self._count_losses([info for _, info in taken])
        ended = time.time()
        return [(data, self.arrivals.time(info, emptied, began, ended)) for data, info in taken]

    def _count_losses(self, infos: list[dict[str, Any]]) -> None:
        """Count gaps in sequence numbers. Humble gives none, and Jazzy does not say whose."""
        if infos[0].get('publication_sequence_number') is None:
            return
        named = infos[0].get('publisher_gid') is not None
        if len(self._last) > _MOST_PUBLISHERS or not (
            named or self.subscription.get_publisher_count() == 1
        ):
            self._last.clear()
            return
        for info in infos:
            publisher = info['publisher_gid']['data'] if named else None
            number = info['publication_sequence_number']
            self.lost += max(number - self._last.get(publisher, number) - 1, 0)
            self._last[publisher] = number
