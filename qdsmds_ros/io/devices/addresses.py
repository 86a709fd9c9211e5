"""Where a device is, as the user writes it: [ID=]PORT, socket://host:port or mqtt://host/topic."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import urlsplit

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.io.devices.connection import Connection
from qdsmds_ros.io.devices.mqtt import PASSWORD_VARIABLE, MqttTopic
from qdsmds_ros.io.devices.serial_port import SerialPort

_NAMED = re.compile(r'([^\s=/]+)=(.+)')
_WITH_PASSWORD = re.compile(r'://[^/@:]*:(?!\d+(/|,|$)).*@|://[^/@:]*:[^/,]*@')
_FORMS = '/dev/ttyACM0, socket://HOST:PORT or mqtt://HOST:PORT/TOPIC'


@dataclass(frozen=True)
class Address:
    """One device's place, and the id of its anchor or tag if the user gave one."""

    place: str
    name: str = ''

    @property
    def short_place(self) -> str:
        """Return the place as an id, such as ttyACM0."""
        _, is_url, rest = self.place.partition('://')
        return re.sub(r'[^\w.-]+', '_', rest if is_url else self.place.rpartition('/')[2])

    def connection(self, baud: int) -> Connection:
        """Return a connection that is not open yet."""
        is_mqtt = self.place.startswith('mqtt://')
        return MqttTopic(self.place) if is_mqtt else SerialPort(self.place, baud)


def parse_addresses(texts: Iterable[str]) -> list[Address]:
    """Return the devices in `texts`, each of which may list several with commas."""
    listed = ','.join(texts)
    if _WITH_PASSWORD.search(listed):  # this must come before any error that quotes the text
        raise ConfigurationError(
            f'a device has a password in its address, where others can read it; write '
            f'mqtt://USER@HOST/TOPIC, and set {PASSWORD_VARIABLE} or {PASSWORD_VARIABLE}_FILE'
        )
    addresses = [_address(text.strip()) for text in listed.split(',') if text.strip()]
    places = [address.place for address in addresses]
    if not places or len(set(places)) < len(places):
        raise ConfigurationError(f"device '{listed}': name each device once, like {_FORMS}")
    return addresses


def _address(text: str) -> Address:
    named = _NAMED.fullmatch(text)
    address = Address(named[2], named[1]) if named else Address(text)
    if '://' in address.place and not _is_url(address.place):
        raise ConfigurationError(f"device '{text}' is not understood; write it like {_FORMS}")
    return address


def _is_url(place: str) -> bool:
    try:
        url = urlsplit(place)
        has_port = url.port is not None
    except ValueError:
        return False
    known = place.startswith('mqtt://') or (place.startswith('socket://') and has_port)
    return known and bool(url.hostname)
