"""What serial ports, MQTT topics and our own servers have in common."""

import socket
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from qdsmds_ros.core.findings.faults import Fault

READ_TIMEOUT = 0.05  # s
GATHERING = 0.002  # s between reads of a stream, so that a slow one does not wake us for each byte
MOST_BYTES = 1 << 16  # of one read

# A peer that loses power closes nothing. Probe it after 5 s of silence, thrice, a second apart.
_KEEPALIVE = {'TCP_KEEPIDLE': 5, 'TCP_KEEPCNT': 3, 'TCP_KEEPINTVL': 1}


class DeviceError(Exception):
    """A connection cannot be opened, or has broken."""

    def __init__(self, fault: Fault, reason: str = '', mend: str = '') -> None:
        """Keep the fault, the system's words for it if they say more, and any better advice."""
        super().__init__(reason)
        self.fault, self.reason, self.mend = fault, reason, mend


class Piece(NamedTuple):
    """Bytes of one sender. None at all say that it has gone."""

    data: bytes
    sender: str = ''  # only a server has several


class Batch(NamedTuple):
    """What one read gives."""

    pieces: Sequence[Piece]
    behind: bool = False  # more was waiting than one read takes
    refused: int = 0  # senders, at the limit


class Connection(Protocol):
    """A source of bytes. All but `close` may raise a `DeviceError`."""

    def open(self) -> None:
        """Connect, or connect again after `close`."""

    def read(self) -> Batch:
        """Return what has come, waiting for it for at most `READ_TIMEOUT`."""

    def write(self, text: str) -> None:
        """Send a command."""

    def close(self) -> None:
        """Release whatever is open."""


def keep_alive(connection: socket.socket) -> None:
    """Have the system find out when the other end of a TCP connection is gone."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name in _KEEPALIVE.keys() & vars(socket):
        connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), _KEEPALIVE[name])
