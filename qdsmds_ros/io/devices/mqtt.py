"""A subscription to mqtt://[user@]host[:port]/topic."""

import contextlib
import os
import re
import time
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt import client as paho

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.io.devices.connection import READ_TIMEOUT, DeviceError

PASSWORD_VARIABLE = 'QDSMDS_MQTT_PASSWORD'

_DEFAULT_PORT = 1883
_KEEPALIVE = 5  # s, after twice which a broker that does not answer counts as lost
_TOPIC_FILTER = re.compile(r'((\+|[^+#/]*)/)*(\+|#|[^+#/]*)')
_REFUSED = 128  # and above, in answer to a subscription
_LOGIN_CODES = {4, 5, 134, 135}  # a wrong password, or no authority; in MQTT 3 and in MQTT 5


class MqttTopic:
    """A `Connection` that gives a line for each message: its topic, a space and its payload."""

    def __init__(self, address: str) -> None:
        """Read the password, and leave the connection closed."""
        url = urlsplit(address, allow_fragments=False)  # a topic may hold '#'
        self._host, self._port = url.hostname or '', url.port or _DEFAULT_PORT
        self._topic = address.removeprefix('mqtt://').partition('/')[2] or '#'
        if not _TOPIC_FILTER.fullmatch(self._topic):
            raise ConfigurationError(
                f"device '{address}': + must be a whole level of the topic, and # the last one"
            )
        self._login = (unquote(url.username), _password()) if url.username else None
        self._client: Any = None
        self._lines: list[str] = []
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

    def read(self) -> str:
        """Return the lines of the messages that have come."""
        if not self._exchange():
            raise DeviceError(Fault.DISCONNECTED)
        lines, self._lines = self._lines, []
        return ''.join(lines)

    def write(self, text: str) -> None:
        """Send nothing: commands are for serial ports, and we never publish."""

    def close(self) -> None:
        """Disconnect."""
        if self._client:
            with contextlib.suppress(OSError):
                self._client.disconnect()
            self._client = None

    def _exchange(self) -> bool:
        """Send and receive once, and say whether the connection still stands."""
        try:
            return self._client.loop(READ_TIMEOUT) == paho.MQTT_ERR_SUCCESS and not self._refusal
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
        if not message.retain:  # the broker kept that one from some time ago
            payload = ' '.join(message.payload.decode(errors='replace').splitlines())
            self._lines.append(f'{message.topic} {payload}\n')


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
