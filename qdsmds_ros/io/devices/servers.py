"""Ports on which devices send to us: tcp://host:port and udp://host:port."""

import contextlib
import errno
import itertools
import re
import selectors
import socket
import time
from dataclasses import dataclass
from typing import Any

from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.io.devices.connection import (
    GATHERING,
    MOST_BYTES,
    READ_TIMEOUT,
    Batch,
    DeviceError,
    Piece,
    keep_alive,
)

MOST_SENDERS = 256

_GONE = 10.0  # s of silence, after which a UDP sender's name is free for its host's next port
_DATAGRAMS_AT_ONCE = 100


@dataclass
class _Sender:
    name: str
    heard: float = 0.0


class _Server:
    """A `Connection` that listens on exactly one address, and names each sender after its own."""

    _KIND: socket.SocketKind

    def __init__(self, host: str, port: int, binary: bool) -> None:
        """Leave the port closed."""
        self._host, self._port = host, port
        self._end = b'' if binary else b'\n'  # of a line that the transport has ended
        self._senders: dict[Any, _Sender] = {}
        self._selector: selectors.BaseSelector | None = None

    def open(self) -> None:
        """Begin to listen."""
        try:
            family, *_, address = socket.getaddrinfo(self._host, self._port, type=self._KIND)[0]
            self._selector = selectors.DefaultSelector()
            self._socket = socket.socket(family, self._KIND)
            self._watch(self._socket)
            if family == socket.AF_INET6:
                self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            self._bind(address)
        except (OSError, ValueError) as error:
            code = getattr(error, 'errno', None)
            if code == errno.EADDRINUSE:
                raise DeviceError(Fault.PORT_BUSY) from None
            reason = getattr(error, 'strerror', None) or str(error)
            mend = "give one of this machine's own addresses, and a port above 1023"
            raise DeviceError(Fault.UNREACHABLE, reason, mend) from None

    def write(self, text: str) -> None:
        """Send nothing: commands are for serial ports."""

    def close(self) -> None:
        """Stop listening, and end all connections."""
        if self._selector:
            for key in list(self._selector.get_map().values()):
                self._release(key.data)
            self._selector.close()
        self._selector, self._senders = None, {}

    def _bind(self, address: Any) -> None:
        self._socket.bind(address)

    def _watch(self, endpoint: socket.socket) -> None:
        endpoint.setblocking(False)
        if self._selector:
            self._selector.register(endpoint, selectors.EVENT_READ, endpoint)

    def _release(self, endpoint: socket.socket) -> None:
        if self._selector:
            self._selector.unregister(endpoint)
        endpoint.close()

    def _ready(self) -> list[socket.socket]:
        return (
            [key.data for key, _ in self._selector.select(READ_TIMEOUT)] if self._selector else []
        )

    def _new_sender(self, host: str) -> _Sender:
        """Name a sender after its host, with a number if that host has another."""
        stem, taken = re.sub(r'\W', '_', host), {each.name for each in self._senders.values()}
        names = itertools.chain([stem], (f'{stem}_{number}' for number in itertools.count(2)))
        return _Sender(next(name for name in names if name not in taken))


class TcpServer(_Server):
    """Each connection is a sender. Those beyond the limit are closed at once."""

    _KIND = socket.SOCK_STREAM

    def read(self) -> Batch:
        """Return what the senders have sent, and let new ones in."""
        time.sleep(GATHERING)
        ready, refused = self._ready(), 0
        pieces = [
            piece for each in ready if each in self._senders for piece in self._receive(each)
        ]
        with contextlib.suppress(OSError):  # no more are waiting, or one has left already
            for _ in range(MOST_SENDERS if self._socket in ready else 0):
                refused += not self._admit(*self._socket.accept())
        return Batch(pieces, any(len(piece.data) == MOST_BYTES for piece in pieces), refused)

    def _bind(self, address: Any) -> None:
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._socket.bind(address)
        self._socket.listen(MOST_SENDERS)

    def _admit(self, connection: socket.socket, address: Any) -> bool:
        if len(self._senders) >= MOST_SENDERS:
            connection.close()
            return False
        self._watch(connection)
        self._senders[connection] = self._new_sender(address[0])
        keep_alive(connection)
        return True

    def _receive(self, connection: socket.socket) -> list[Piece]:
        name = self._senders[connection].name
        try:
            if data := connection.recv(MOST_BYTES):
                return [Piece(data, name)]
            last = [Piece(self._end, name)] if self._end else []
        except BlockingIOError:
            return []
        except OSError:  # it broke, so its last line may be cut short
            last = []
        del self._senders[connection]
        self._release(connection)
        return [*last, Piece(b'', name)]


class UdpServer(_Server):
    """Each host and port is a sender. At the limit, the one that has been quiet longest goes."""

    _KIND = socket.SOCK_DGRAM

    def read(self) -> Batch:
        """Return the datagrams that have come. Each ends a line."""
        pieces: list[Piece] = []
        with contextlib.suppress(OSError):  # no more are waiting
            for _ in range(_DATAGRAMS_AT_ONCE if self._ready() else 0):
                pieces += self._receive(*self._socket.recvfrom(MOST_BYTES))
            return Batch(pieces, behind=bool(pieces))
        return Batch(pieces)

    def _receive(self, data: bytes, address: Any) -> list[Piece]:
        now, gone = time.monotonic(), []
        if not (sender := self._senders.pop(address, None)):
            for key, quiet in list(self._senders.items()):  # the longest quiet comes first
                if now - quiet.heard < _GONE and len(self._senders) < MOST_SENDERS:
                    break
                gone.append(Piece(b'', self._senders.pop(key).name))
            sender = self._new_sender(address[0])
        self._senders[address], sender.heard = sender, now
        return [*gone, Piece(data + self._end, sender.name)] if data else gone
