"""A serial port, or one behind socket://host:port."""

import contextlib
import errno
import os
import select
import socket
import termios
import time

import serial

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

_FAULTS = {
    errno.ENOENT: Fault.NO_PORT,
    errno.EACCES: Fault.PORT_DENIED,
    errno.EPERM: Fault.PORT_DENIED,
    errno.EBUSY: Fault.PORT_BUSY,
    errno.EAGAIN: Fault.PORT_BUSY,  # another program holds the lock
}
_WRITE_TIMEOUT = 1.0  # s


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

    def open(self) -> None:
        """Open the port."""
        try:
            self._port.open()
            if self._is_socket:
                with socket.socket(fileno=os.dup(self._port.fileno())) as same:
                    keep_alive(same)
        except (OSError, ValueError, termios.error) as error:
            if fault := _FAULTS.get(getattr(error, 'errno', None) or 0):
                raise DeviceError(fault) from None
            raise DeviceError(Fault.UNREACHABLE, _reason(error.__context__ or error)) from None

    def read(self) -> Batch:
        """Return the bytes that have come."""
        time.sleep(GATHERING)
        try:
            select.select([self._port], [], [], READ_TIMEOUT)
            data = self._port.read(MOST_BYTES)
        except OSError:
            raise DeviceError(Fault.DISCONNECTED) from None
        return Batch([Piece(data)] if data else [], len(data) == MOST_BYTES)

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
