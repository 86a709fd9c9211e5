"""A serial port, or one behind socket://host:port."""

import codecs
import contextlib
import errno
import os
import select
import socket
import termios
import time

import serial

from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.io.devices.connection import READ_TIMEOUT, DeviceError

_FAULTS = {
    errno.ENOENT: Fault.NO_PORT,
    errno.EACCES: Fault.PORT_DENIED,
    errno.EPERM: Fault.PORT_DENIED,
    errno.EBUSY: Fault.PORT_BUSY,
    errno.EAGAIN: Fault.PORT_BUSY,  # another program holds the lock
}
_GATHERING = 0.002  # s between reads, so that a slow port does not wake us for every byte
_MOST_BYTES = 1 << 16
_WRITE_TIMEOUT = 1.0  # s
# A server that loses power closes nothing. Probe it after 5 s of silence, thrice, a second apart.
_KEEPALIVE = {'TCP_KEEPIDLE': 5, 'TCP_KEEPCNT': 3, 'TCP_KEEPINTVL': 1}


class SerialPort:
    """A `Connection` through pyserial."""

    def __init__(self, address: str, baud: int) -> None:
        """Prepare the port, and leave it closed."""
        self._is_socket = address.startswith('socket://')
        self._port = serial.serial_for_url(
            os.path.expanduser(address),
            baud,
            timeout=0,
            write_timeout=_WRITE_TIMEOUT,
            exclusive=True,  # two readers would each get pieces of the lines
            do_not_open=True,
        )
        self._decoder = codecs.getincrementaldecoder('utf-8')('replace')

    def open(self) -> None:
        """Open the port."""
        try:
            self._port.open()
            if self._is_socket:
                _keep_alive(self._port.fileno())
        except (OSError, ValueError, termios.error) as error:
            if fault := _FAULTS.get(getattr(error, 'errno', None) or 0):
                raise DeviceError(fault) from None
            raise DeviceError(Fault.UNREACHABLE, _reason(error.__context__ or error)) from None

    def read(self) -> str:
        """Return the text that has come."""
        time.sleep(_GATHERING)
        try:
            select.select([self._port], [], [], READ_TIMEOUT)
            return self._decoder.decode(self._port.read(_MOST_BYTES))
        except OSError:
            raise DeviceError(Fault.DISCONNECTED) from None

    def write(self, text: str) -> None:
        """Send a command."""
        try:
            self._port.write(text.encode())
        except OSError:
            raise DeviceError(Fault.DISCONNECTED) from None

    def close(self) -> None:
        """Close the port, so that the device gets the same name when it is plugged in again."""
        with contextlib.suppress(OSError):
            self._port.close()


def _reason(error: BaseException) -> str:
    if isinstance(error, termios.error | IsADirectoryError):
        return 'it is not a serial port'
    return getattr(error, 'strerror', None) or str(error)


def _keep_alive(descriptor: int) -> None:
    with socket.socket(fileno=os.dup(descriptor)) as same:
        same.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name in _KEEPALIVE.keys() & vars(socket):
            same.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), _KEEPALIVE[name])
