"""Publishers, subscriptions and timers that are cheap to keep and hard to break."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from rclpy.client import Client
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.timer import Timer

from qdsmds_ros.nodes.ros.inbox import Inbox, Unattended

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

DISCOVERY = 3.0  # s, that it may take to find a publisher
# Best effort matches every publisher. The depth covers a burst, or one slow tick.
SENSOR_QOS = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
TF_QOS = QoSProfile(depth=100)
TF_STATIC_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Topics:
    """Creates a node's publishers, subscriptions, clients and timers, and destroys them together.

    They get no QoS event handlers, each of which would slow every turn of the executor.
    """

    def __init__(self, node: Node) -> None:
        """Start with none."""
        self._node, self._unattended = node, Unattended()
        self._publishers: set[Publisher] = set()
        self._subscriptions: list[Any] = []
        self._clients: set[Client] = set()
        self._timers: list[Timer] = []
        self.resources = ExitStack()  # whatever else is to end with them

    def publisher(self, message_type: type, topic: str, qos: QoSProfile | int = 10) -> Publisher:
        """Advertise a topic."""
        events = PublisherEventCallbacks(use_default_callbacks=False)
        publisher = self._node.create_publisher(message_type, topic, qos, event_callbacks=events)
        self._publishers.add(publisher)
        return publisher

    def subscribe(
        self,
        message_type: type,
        topic: str,
        callback: Callable[[Any], None],
        unreadable: Callable[[str], None],
        qos: QoSProfile = SENSOR_QOS,
    ) -> None:
        """Subscribe. A message that cannot be read would otherwise end the executor.

        Each turn takes all messages that wait. One for each turn would fall behind long ticks.
        """

        def receive(first: bytes) -> None:
            for data in (first, *[data for data, _ in waiting.take()]):
                try:
                    callback(deserialize_message(data, message_type))
                except Exception as error:
                    unreadable(f'cannot read a message on {topic}: {error!r:.200}')

        waiting = Inbox(self._subscription(message_type, topic, receive, qos))

    def inbox(self, message_type: type, topic: str) -> Inbox:
        """Subscribe to measurements, which wait until they are taken."""
        return Inbox(self._subscription(message_type, topic, len, SENSOR_QOS, self._unattended))

    def _subscription(
        self,
        message_type: type,
        topic: str,
        callback: Callable[[bytes], object],
        qos: QoSProfile,
        group: Unattended | None = None,
    ) -> Any:
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        subscription = self._node.create_subscription(
            message_type,
            topic,
            callback,
            qos,
            callback_group=group,
            event_callbacks=events,
            raw=True,
        )
        self._subscriptions.append(subscription)
        return subscription

    def client(self, service_type: type, name: str) -> Client:
        """Return a client of a service."""
        self._clients.add(client := self._node.create_client(service_type, name))
        return client

    def timer(self, period: float, callback: Callable[[], object]) -> Timer:
        """Start a timer on the node's clock."""
        self._timers.append(self._node.create_timer(period, callback))
        return self._timers[-1]

    def steady_timer(self, period: float, callback: Callable[[], object]) -> Timer:
        """Start a timer that goes on while /clock is paused."""
        clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._timers.append(self._node.create_timer(period, callback, clock=clock))
        return self._timers[-1]

    def withdraw(self, publisher: Publisher) -> None:
        """Destroy one publisher."""
        self._publishers.remove(publisher)
        self._node.destroy_publisher(publisher)

    def dismiss(self, client: Client) -> None:
        """Destroy one client."""
        self._clients.remove(client)
        self._node.destroy_client(client)

    def destroy(self) -> None:
        """Destroy everything that was created here."""
        self.resources.close()
        for publisher in list(self._publishers):
            self.withdraw(publisher)
        for client in list(self._clients):
            self.dismiss(client)
        while self._timers:
            self._node.destroy_timer(self._timers.pop())
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
