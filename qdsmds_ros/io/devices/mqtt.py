"""A connection to mqtt://[user@]host[:port]/topic, and a subscription there."""

import contextlib
import os
import re
import select
import time
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt import client as paho

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.io.devices.connection import READ_TIMEOUT, Batch, DeviceError, Piece
from qdsmds_ros.io.sources.json_objects import LONGEST_LINE

PASSWORD_VARIABLE = 'QDSMDS_MQTT_PASSWORD'

_DEFAULT_PORT = 1883
_KEEPALIVE = 5  # s, after twice which a broker that does not answer counts as lost
_TOPIC_FILTER = re.compile(r'((\+|[^+#/]*)/)*(\+|#|[^+#/]*)')
_MESSAGES_AT_ONCE = 20
_MOST_PAYLOAD = 4 * LONGEST_LINE + 4  # bytes, which are too long a line in any script
_REFUSED = 128  # and above, in answer to a subscription
_LOGIN_CODES = {4, 5, 134, 135}  # a wrong password, or no authority; in MQTT 3 and in MQTT 5


class MqttSession:
    """A client of a broker, which sends and receives only while `exchange` runs."""

    def __init__(self, address: str) -> None:
        """Read the password, and leave the connection closed."""
        url = urlsplit(address, allow_fragments=False)  # a topic may hold '#'
        self._host, self._port = url.hostname or '', url.port or _DEFAULT_PORT
        self.topic = address.removeprefix('mqtt://').partition('/')[2]
        self._login = (unquote(url.username), _password()) if url.username else None
        self.client: Any = None
        self._refusal: DeviceError | None = None
        self._ready = False

    def open(self) -> None:
        """Connect, and wait until the broker has agreed."""
        # The callbacks take whatever arguments paho-mqtt 1 and 2 give them.
        versions = getattr(paho, 'CallbackAPIVersion', None)
        self.client = client = paho.Client(versions.VERSION2) if versions else paho.Client()
        client.on_connect = self._on_connect
        self._refusal, self._ready = None, False
        if self._login:
            client.username_pw_set(*self._login)
        try:
            client.connect(self._host, self._port, _KEEPALIVE)
        except (OSError, ValueError) as error:
            raise DeviceError(Fault.UNREACHABLE, str(error)) from None
        deadline = time.monotonic() + _KEEPALIVE
        while not self._ready:
            if not self._exchanged(READ_TIMEOUT) or time.monotonic() > deadline:
                raise self._refusal or DeviceError(Fault.UNREACHABLE, 'no MQTT broker answers')

    def exchange(self, timeout: float) -> None:
        """Send and receive once, or raise an error if the connection is lost."""
        if not self._exchanged(timeout):
            raise DeviceError(Fault.DISCONNECTED)

    def close(self) -> None:
        """Disconnect."""
        if self.client:
            with contextlib.suppress(OSError):
                self.client.disconnect()
            self.client = None

    def _exchanged(self, timeout: float) -> bool:
        try:
            return self.client.loop(timeout) == paho.MQTT_ERR_SUCCESS and not self._refusal
        except Exception:  # paho raises all kinds of errors for what is not MQTT
            return False

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, code: Any, *_: Any) -> None:
        if not _number(code):
            self._connected()
        elif _number(code) in _LOGIN_CODES:
            self._refusal = DeviceError(Fault.LOGIN)

    def _connected(self) -> None:
        self._ready = True


class MqttTopic(MqttSession):
    """A `Connection` that gives a line for each message: its topic, a space and its payload.

    For binary frames it gives the payloads alone.
    """

    def __init__(self, address: str, shown: str, binary: bool) -> None:
        """Check the topic, and leave the connection closed."""
        super().__init__(address)
        self.topic = self.topic or '#'
        if not _TOPIC_FILTER.fullmatch(self.topic):
            raise ConfigurationError(
                f"device '{shown}': + must be a whole level of the topic, and # the last one"
            )
        self._binary, self._messages = binary, list[bytes]()

    def read(self) -> Batch:
        """Return the messages that have come. paho takes one at a time from the socket."""
        for count in range(1, _MESSAGES_AT_ONCE + 1):
            self.exchange(READ_TIMEOUT if count == 1 else 0)
            if not (behind := bool(select.select([self.client.socket()], [], [], 0)[0])):
                break
        data, self._messages = b''.join(self._messages), []
        return Batch([Piece(data)] if data else [], behind)

    def write(self, text: str) -> None:
        """Send nothing: commands are for serial ports."""

    def _connected(self) -> None:
        self.client.on_subscribe, self.client.on_message = self._on_subscribe, self._on_message
        self.client.subscribe(self.topic)

    def _on_subscribe(self, _client: Any, _data: Any, _id: Any, codes: Any, *_: Any) -> None:
        self._ready = _number(codes[0]) < _REFUSED
        if not self._ready:
            self._refusal = DeviceError(Fault.LOGIN, 'this user may not read the topic')

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        if message.retain:  # the broker kept that one from some time ago
            return
        data = message.payload[:_MOST_PAYLOAD]
        if not self._binary:
            text = ' '.join(data.decode(errors='replace').splitlines())
            data = f'{message.topic} {text}\n'.encode()
        self._messages.append(data)


def _number(code: Any) -> int:
    return int(getattr(code, 'value', code))


def _password() -> str | None:
    if not (file := os.environ.get(f'{PASSWORD_VARIABLE}_FILE')):
        return os.environ.get(PASSWORD_VARIABLE)
    try:
        return Path(file).expanduser().read_text(encoding='utf-8-sig').rstrip('\r\n')
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else 'it is not UTF-8 text'
        raise ConfigurationError(f'cannot read {PASSWORD_VARIABLE}_FILE: {cause}') from None
