"""Publishing to an MQTT broker, on a thread of its own, so that no caller waits for the broker."""

import threading
from collections import deque
from typing import Any
from urllib.parse import quote

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.io.devices.addresses import parse_addresses
from qdsmds_ros.io.devices.connection import DeviceError
from qdsmds_ros.io.devices.mqtt import MqttSession

MOST_WAITING = 20_000  # events, and retained topics; the oldest beyond that are dropped

_DEFAULT_PREFIX = 'qdsmds'
_LONGEST_TOPIC = 60_000  # bytes; MQTT allows little more
_RETRY = 1.0  # s between attempts to connect
_IDLE = 0.02  # s, that a new message may wait for the thread
_LAST_PATIENCE = 2.0  # s, for what still waits at the end
_EVENTS_AT_ONCE = 500


def topic_level(name: str) -> str:
    """Return an id as one level of a topic. What MQTT reserves is encoded as in a URL."""
    return ''.join(
        quote(letter, safe='', errors='surrogatepass')
        if letter in '%/+#' or not letter.isprintable()
        else letter
        for letter in name
    )


class MqttPublisher:
    """Sends each retained topic's newest message, and all events in order."""

    def __init__(self, address: str) -> None:
        """Check an address like mqtt://[user@]host[:port][/prefix]. `start` connects to it."""
        if not address.startswith('mqtt://') or ',' in address:
            raise ConfigurationError('give one broker to publish to, like mqtt://HOST/PREFIX')
        [parsed] = parse_addresses([address])
        self.shown, self._session = parsed.shown, MqttSession(parsed.place)
        self._prefix = self._session.topic.rstrip('/') or _DEFAULT_PREFIX
        if set(self._prefix) & set('+#$') or not self._prefix.isprintable():
            raise ConfigurationError(f'{self.shown}: a topic to publish on cannot hold +, # or $')
        self.trouble: DeviceError | None = None  # why there is no connection
        self.dropped = 0  # events
        self._lock, self._ending = threading.Lock(), threading.Event()
        self._retained: dict[str, str] = {}
        self._events: deque[tuple[str, str]] = deque()
        self._unconfirmed: list[tuple[str, str]] = []  # events that have been taken for sending
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        """Connect, and do so again whenever the connection is lost."""
        self._thread.start()

    def retain(self, topic: str, payload: str) -> None:
        """Publish a retained message under the prefix, in place of one that has not gone yet."""
        if len(topic.encode()) > _LONGEST_TOPIC:
            return
        with self._lock:
            self._retained[topic] = payload
            if len(self._retained) > MOST_WAITING:
                del self._retained[next(iter(self._retained))]

    def announce(self, topic: str, payload: str) -> None:
        """Publish an event under the prefix, at least once."""
        with self._lock:
            self._events.append((topic, payload))
            if len(self._events) > MOST_WAITING:
                self._events.popleft()
                self.dropped += 1

    def close(self) -> None:
        """Give what still waits a moment to go, and count the events that do not."""
        self._ending.set()
        self._thread.join(_LAST_PATIENCE)
        with self._lock:
            self.dropped += len(self._events) + len(self._unconfirmed)

    def _run(self) -> None:
        while True:
            try:
                self._session.open()
                self.trouble = None
                while self._send() or not self._ending.is_set():
                    self._session.exchange(_IDLE * (not self._retained and not self._events))
                if not (self._retained or self._events):
                    return
            except DeviceError as error:
                self.trouble = error
            finally:
                self._session.close()
            if self._ending.wait(_RETRY):
                return

    def _send(self) -> bool:
        """Send what waits, and wait until it has gone. Say whether there was anything."""
        with self._lock:
            retained, self._retained = self._retained, {}
            while self._events and len(self._unconfirmed) < _EVENTS_AT_ONCE:
                self._unconfirmed.append(self._events.popleft())
        try:
            sent = [self._publish(*each, qos=0, retain=True) for each in retained.items()]
            sent += [self._publish(*each, qos=1, retain=False) for each in self._unconfirmed]
            for message in sent:
                while not message.is_published():
                    self._session.exchange(_IDLE)
        except DeviceError:
            with self._lock:
                self._retained = retained | self._retained
            raise
        self._unconfirmed = []
        return bool(sent)

    def _publish(self, topic: str, payload: str, *, qos: int, retain: bool) -> Any:
        message = self._session.client.publish(f'{self._prefix}/{topic}', payload, qos, retain)
        if message.rc:
            raise DeviceError(Fault.DISCONNECTED)
        return message
