"""Where a device is, as the user writes it: a port or a URL, perhaps after ID=."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import urlsplit

from qdsmds_ros.core.base.errors import ConfigurationError, warn
from qdsmds_ros.io.devices.connection import Connection
from qdsmds_ros.io.devices.mqtt import PASSWORD_VARIABLE, MqttTopic
from qdsmds_ros.io.devices.serial_port import SerialPort
from qdsmds_ros.io.devices.servers import TcpServer, UdpServer

FORMS = '/dev/ttyACM0, socket://HOST:PORT, tcp://HOST:PORT, udp://HOST:PORT or mqtt://HOST/TOPIC'

_NAMED = re.compile(r'([^\s=/]+)=(.+)')
_WITH_PASSWORD = re.compile(r'://[^/@:]*:(?!\d+(/|,|$)).*@|://[^/@:]*:[^/,]*@')
_LOGIN_ADVICE = (
    f'write mqtt://USER@HOST/TOPIC, and set {PASSWORD_VARIABLE} or {PASSWORD_VARIABLE}_FILE'
)
_URL_START = r'\s*(?:[^\s=/,]+=)?\w+://'
_PATH_START = r'\s*(?:[^\s=/,:]+=)?[/~.]'
_NEXT_DEVICE = r',\s*(?:[^\s=/,]+=)?(?:\w+://|/dev/)'
# A password may hold any character, so a login runs to the last @ before the next device.
_LOGIN = re.compile(rf'(?:^|,)(?:{_URL_START}|(?!{_PATH_START}))((?:(?!{_NEXT_DEVICE}).)*)@', re.S)
_USER = re.compile(r'[\w.+-]*((@|%40)[\w-]+(\.[\w-]+)+)?')
_QUERY = re.compile(r'\?([^,]*=[^,]*)')
_AFTER_COLON = re.compile(r'^(?![/~.])((?:\w+://)?[^:]*:(?!//|\d+$)).*', re.S)
_HIDDEN = '\0'


@dataclass(frozen=True)
class Address:
    """One device's place, and the id of its anchor or tag if the user gave one."""

    place: str  # it may hold a password, so only its connection gets it
    name: str = ''
    masked: str = ''  # the place without what may be one

    @property
    def shown(self) -> str:
        """Return the place as messages give it."""
        return self.masked or self.place

    @property
    def scheme(self) -> str:
        """Return the kind of a URL, or '' for a serial port."""
        return self.place.partition('://')[0] if '://' in self.place else ''

    @property
    def short_place(self) -> str:
        """Return the place as an id, such as ttyACM0."""
        _, is_url, rest = self.shown.partition('://')
        text = rest.removeprefix('***@') if is_url else self.shown.rpartition('/')[2]
        return re.sub(r'[^\w.-]+', '_', text)

    def connection(self, baud: int, binary: bool) -> Connection:
        """Return a connection that is not open yet, for text or for `binary` frames."""
        if self.scheme and urlsplit(self.place).password is not None:
            warn(f'{self.shown}: its password is ignored, and others can read it; {_LOGIN_ADVICE}')
        if self.scheme == 'mqtt':
            return MqttTopic(self.place, self.shown, binary)
        if self.scheme in ('tcp', 'udp'):
            url, server = urlsplit(self.place), TcpServer if self.scheme == 'tcp' else UdpServer
            return server(url.hostname or '', url.port or 0, binary)
        return SerialPort(self.place, baud)


def parse_addresses(texts: Iterable[str]) -> list[Address]:
    """Return the devices in `texts`, each of which may list several with commas."""
    listed = ','.join(texts)
    if _WITH_PASSWORD.search(listed):
        raise ConfigurationError(
            f'a device has a password in its address, where others can read it; {_LOGIN_ADVICE}'
        )
    parts = zip(listed.split(','), _masked(listed).split(','), strict=True)
    addresses = [_address(text.strip(), masked.strip()) for text, masked in parts if text.strip()]
    places = [address.place for address in addresses]
    if not places or len(set(places)) < len(places):
        shown = ','.join(address.shown for address in addresses)
        raise ConfigurationError(f"device '{shown}': name each device once, like {FORMS}")
    return addresses


def _masked(listed: str) -> str:
    """Hide the characters that may be a password's. Commas and spaces keep their places."""
    logins = [login for login in _LOGIN.finditer(listed) if not _USER.fullmatch(login[1])]
    for secret in [*logins, *_QUERY.finditer(listed)]:
        start, end = secret.span(1)
        listed = listed[:start] + re.sub(r'[^,\s]', _HIDDEN, listed[start:end]) + listed[end:]
    return listed


def _address(text: str, masked: str) -> Address:
    name = named[1] if (named := _NAMED.fullmatch(masked)) else ''
    place, shown = (each[len(name) + bool(name) :] for each in (text, masked))
    name, shown = (re.sub(rf'{_HIDDEN}[{_HIDDEN}\s]*', '***', each) for each in (name, shown))
    if not _is_url(place):
        shown = _AFTER_COLON.sub(r'\1***', shown)
        if '://' in place:
            raise ConfigurationError(f"device '{shown}' is not understood; write it like {FORMS}")
    return Address(place, name, shown)


def _is_url(place: str) -> bool:
    try:
        url = urlsplit(place)
        port = url.port
    except ValueError:
        return False
    if place.startswith(('tcp://', 'udp://')):
        return bool(url.hostname and port) and place[6:].rstrip('/') == url.netloc
    known = place.startswith('mqtt://') or (place.startswith('socket://') and port is not None)
    return known and bool(url.hostname)
