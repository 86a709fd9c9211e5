"""A thread that keeps a connection open, and stamps its bytes as it arrives."""

import queue
import re
import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.io.devices.connection import Connection, DeviceError

_RETRY = 0.5  # s between attempts to open
_MOST_BYTES = 1 << 21  # that wait to be taken; beyond this the oldest give way
_CHUNK_COST = 100  # bytes that a chunk's own memory is worth
_LATE = 0.5  # s since the connection last had nothing waiting


class Chunk(NamedTuple):
    """Bytes of one sender that arrived at one time, on the monotonic clock."""

    time: float
    data: bytes  # none if the sender has gone
    sender: str
    after_gap: bool  # something of any sender may be missing before it


@dataclass
class Losses:
    """What went wrong since the chunks were last taken."""

    lines: int = 0  # that had to give way, or had waited too long to be stamped
    senders: int = 0  # that were refused
    longest_wait: float = 0.0  # s, if that was too long


class Reader:
    """Reads from `start` until `stop`, and opens the connection again whenever it breaks."""

    def __init__(self, connection: Connection, boundary: re.Pattern[bytes]) -> None:
        """Prepare the thread. `boundary` occurs once for each line or frame."""
        self.error: DeviceError | None = None  # why the connection is not open
        self.opened: float | None = None  # since when it is
        self._connection, self._stopping = connection, threading.Event()
        self._commands: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._chunks: deque[Chunk] = deque()
        self._size, self._losses, self._boundary = 0, Losses(), boundary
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

    def take(self) -> tuple[list[Chunk], Losses]:
        """Return what has come since the last call, and what was lost."""
        with self._lock:
            chunks, losses = list(self._chunks), self._losses
            self._chunks.clear()
            self._size, self._losses = 0, Losses()
        return chunks, losses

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
        """Read on. A backlog is dropped, since nothing says when its lines were sent."""
        after_gap, behind, emptied = True, False, time.monotonic()
        while not self._stopping.is_set():
            while not self._commands.empty():
                self._connection.write(self._commands.get())
            batch, now = self._connection.read(), time.monotonic()
            late = bool(batch.pieces) and now - emptied > _LATE
            with self._lock:
                self._losses.senders += batch.refused
                if late:
                    self._losses.longest_wait = max(self._losses.longest_wait, now - emptied)
                for data, sender in batch.pieces:
                    if dropped := late and (behind or batch.behind):
                        self._count_lost(data)
                    else:
                        self._keep(Chunk(time.monotonic(), data, sender, after_gap))
                    after_gap = dropped
            behind, emptied = batch.behind, emptied if batch.behind else now

    def _keep(self, chunk: Chunk) -> None:
        self._chunks.append(chunk)
        self._size += len(chunk.data) + _CHUNK_COST
        while self._size > _MOST_BYTES and len(self._chunks) > 1:
            oldest = self._chunks.popleft()
            self._size -= len(oldest.data) + _CHUNK_COST
            self._count_lost(oldest.data)
            self._chunks[0] = self._chunks[0]._replace(after_gap=True)

    def _count_lost(self, data: bytes) -> None:
        self._losses.lines += len(self._boundary.findall(data))
