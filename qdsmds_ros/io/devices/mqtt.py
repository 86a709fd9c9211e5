"""A subscription to mqtt://[user@]host[:port]/topic."""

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


class MqttTopic:
    """A `Connection` that gives a line for each message: its topic, a space and its payload.

    For binary frames it gives the payloads alone.
    """

    def __init__(self, address: str, shown: str, binary: bool) -> None:
        """Read the password, and leave the connection closed."""
        url = urlsplit(address, allow_fragments=False)  # a topic may hold '#'
        self._host, self._port = url.hostname or '', url.port or _DEFAULT_PORT
        self._topic = address.removeprefix('mqtt://').partition('/')[2] or '#'
        if not _TOPIC_FILTER.fullmatch(self._topic):
            raise ConfigurationError(
                f"device '{shown}': + must be a whole level of the topic, and # the last one"
            )
        self._login = (unquote(url.username), _password()) if url.username else None
        self._client: Any = None
        self._binary, self._messages = binary, list[bytes]()
        self._refusal: DeviceError | None = None
        self._subscribed = False

    def open(self) -> None:
        """Connect and subscribe."""
        # The callbacks take whatever arguments paho-mqtt 1 and 2 give them.
        versions = getattr(paho, 'CallbackAPIVersion', None)
        self._client = client = paho.Client(versions.VERSION2) if versions else paho.Client()
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        self._refusal, self._subscribed = None, False
        if self._login:
            client.username_pw_set(*self._login)
        try:
            client.connect(self._host, self._port, _KEEPALIVE)
        except (OSError, ValueError) as error:
            raise DeviceError(Fault.UNREACHABLE, str(error)) from None
        deadline = time.monotonic() + _KEEPALIVE
        while not self._subscribed:
            if not self._exchange() or time.monotonic() > deadline:
                raise self._refusal or DeviceError(Fault.UNREACHABLE, 'no MQTT broker answers')

    def read(self) -> Batch:
        """Return the messages that have come. paho takes one at a time from the socket."""
        for count in range(1, _MESSAGES_AT_ONCE + 1):
            if not self._exchange(READ_TIMEOUT if count == 1 else 0):
                raise DeviceError(Fault.DISCONNECTED)
            if not (behind := bool(select.select([self._client.socket()], [], [], 0)[0])):
                break
        data, self._messages = b''.join(self._messages), []
        return Batch([Piece(data)] if data else [], behind)

    def write(self, text: str) -> None:
        """Send nothing: commands are for serial ports, and we never publish."""

    def close(self) -> None:
        """Disconnect."""
        if self._client:
            with contextlib.suppress(OSError):
                self._client.disconnect()
            self._client = None

    def _exchange(self, timeout: float = READ_TIMEOUT) -> bool:
        """Send and receive once, and say whether the connection still stands."""
        try:
            return self._client.loop(timeout) == paho.MQTT_ERR_SUCCESS and not self._refusal
        except Exception:  # paho raises all kinds of errors for what is not MQTT
            return False

    def _on_connect(self, client: Any, _data: Any, _flags: Any, code: Any, *_: Any) -> None:
        if not _number(code):
            client.subscribe(self._topic)
        elif _number(code) in _LOGIN_CODES:
            self._refusal = DeviceError(Fault.LOGIN)

    def _on_subscribe(self, _client: Any, _data: Any, _id: Any, codes: Any, *_: Any) -> None:
        self._subscribed = _number(codes[0]) < _REFUSED
        if not self._subscribed:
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
