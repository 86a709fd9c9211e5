"""What a serial port and an MQTT topic have in common."""

from typing import Protocol

from qdsmds_ros.core.findings.faults import Fault

READ_TIMEOUT = 0.05  # s


class DeviceError(Exception):
    """A connection cannot be opened, or has broken."""

    def __init__(self, fault: Fault, reason: str = '') -> None:
        """Keep the fault, and the system's words for it if they say more."""
        super().__init__(reason)
        self.fault, self.reason = fault, reason


class Connection(Protocol):
    """A source of text. All but `close` may raise a `DeviceError`."""

    def open(self) -> None:
        """Connect, or connect again after `close`."""

    def read(self) -> str:
        """Return the text that has come, waiting for some for at most `READ_TIMEOUT`."""

    def write(self, text: str) -> None:
        """Send a command."""

    def close(self) -> None:
        """Release whatever is open."""
