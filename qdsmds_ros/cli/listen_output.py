"""Standard output and error that never hold up `qdsmds listen`, although nobody may read them."""

import contextlib
import io
import os
import sys
import threading
from collections.abc import Iterator
from typing import TextIO

from qdsmds_ros.cli.progress import say

_MOST_BYTES = 1 << 20  # that wait to be read; what is printed beyond that is left out
_PATIENCE = 0.05  # s for each write, so that the two streams keep their order on a terminal
_LAST_PATIENCE = 2.0  # s


class _Outlet(io.TextIOBase):
    """Stands in for a stream, and writes to its file on a thread of its own."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._descriptor = stream, stream.fileno()
        self._changed, self._waiting, self._ended = threading.Condition(), bytearray(), False
        self._error: OSError | None = None
        self.left_out = 0  # lines
        stream.flush()
        threading.Thread(target=self._run, daemon=True).start()

    def isatty(self) -> bool:
        return self._stream.isatty()

    def write(self, text: str) -> int:
        with self._changed:
            if self._error:
                raise self._error
            if (backlog := len(self._waiting)) < _MOST_BYTES:
                self._waiting += text.encode(self._stream.encoding, 'backslashreplace')
                self._changed.notify_all()
            else:
                self.left_out += text.count('\n')
            self._changed.wait_for(lambda: not self._waiting, 0 if backlog else _PATIENCE)
        return len(text)

    def end(self) -> None:
        """Let the rest be read. If it is not, make sure that no later message waits either."""
        with self._changed:
            self._ended = True
            self._changed.notify_all()
            if not self._changed.wait_for(lambda: not self._waiting, _LAST_PATIENCE):
                with open(os.devnull, 'wb') as nowhere:
                    os.dup2(nowhere.fileno(), self._descriptor)
                self.left_out += self._waiting.count(b'\n')

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._ended)
                if not (data := bytes(self._waiting)):
                    return
            try:
                written = os.write(self._descriptor, data)
            except OSError as error:
                self._error, written = error, sys.maxsize
            with self._changed:
                del self._waiting[:written]
                self._changed.notify_all()


def _report_loss(outlet: _Outlet) -> None:
    if outlet.left_out:
        say(f'qdsmds: warning: {outlet.left_out:,} lines of output were left out, as nobody read')


@contextlib.contextmanager
def unblocked_output() -> Iterator[None]:
    """Keep `print` from waiting for a reader during a block."""
    with contextlib.ExitStack() as stack:
        for name in ('stderr', 'stdout'):  # the first outlasts the second, and so reports on it
            stream = getattr(sys, name)
            with contextlib.suppress(io.UnsupportedOperation):  # one with no file never waits
                outlet = _Outlet(stream)
                if name == 'stdout':
                    stack.callback(_report_loss, outlet)
                stack.callback(outlet.end)
                stack.callback(setattr, sys, name, stream)
                setattr(sys, name, outlet)
        yield
