"""A thread that keeps a connection open, and stamps its text as it arrives."""

import queue
import threading
import time
from collections import deque
from typing import NamedTuple

from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.io.devices.connection import Connection, DeviceError

_RETRY = 0.5  # s between attempts to open
_MOST_CHARACTERS = 1 << 21  # that wait to be taken; beyond this the oldest give way
_CHUNK_COST = 100  # characters that a chunk's own memory is worth


class Chunk(NamedTuple):
    """Text that arrived at one time, on the monotonic clock."""

    time: float
    text: str
    after_gap: bool  # it does not continue the text before it


class Reader:
    """Reads from `start` until `stop`, and opens the connection again whenever it breaks."""

    def __init__(self, connection: Connection) -> None:
        """Prepare the thread."""
        self.error: DeviceError | None = None  # why the connection is not open
        self.opened: float | None = None  # since when it is
        self._connection, self._stopping = connection, threading.Event()
        self._commands: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._chunks: deque[Chunk] = deque()
        self._size = self._dropped = 0
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        """Begin to open and to read."""
        self._thread.start()

    def stop(self) -> None:
        """Close the connection. An attempt to connect that hangs is left to end by itself."""
        self._stopping.set()
        self._thread.join(1.0)

    def send(self, command: str) -> None:
        """Have a command written soon."""
        self._commands.put(command)

    def take(self) -> tuple[list[Chunk], int]:
        """Return what has come since the last call, and how many lines had to give way."""
        with self._lock:
            chunks, dropped = list(self._chunks), self._dropped
            self._chunks.clear()
            self._size = self._dropped = 0
        return chunks, dropped

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._connection.open()
                self._commands = queue.SimpleQueue()
                self.opened, self.error = time.monotonic(), None
                self._read_until_stopped()
            except DeviceError as error:
                # A lost device stays reported as lost while its port or server is missing.
                lost = self.error is not None and self.error.fault is Fault.DISCONNECTED
                if not (lost and error.fault in (Fault.NO_PORT, Fault.UNREACHABLE)):
                    self.error = error
            finally:
                self.opened = None
                self._connection.close()
            self._stopping.wait(_RETRY)

    def _read_until_stopped(self) -> None:
        after_gap = True
        while not self._stopping.is_set():
            while not self._commands.empty():
                self._connection.write(self._commands.get())
            if text := self._connection.read():
                self._keep(Chunk(time.monotonic(), text, after_gap))
                after_gap = False

    def _keep(self, chunk: Chunk) -> None:
        with self._lock:
            self._chunks.append(chunk)
            self._size += len(chunk.text) + _CHUNK_COST
            while self._size > _MOST_CHARACTERS and len(self._chunks) > 1:
                oldest = self._chunks.popleft()
                self._size -= len(oldest.text) + _CHUNK_COST
                self._dropped += oldest.text.count('\n')
                self._chunks[0] = self._chunks[0]._replace(after_gap=True)
