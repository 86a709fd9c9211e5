"""The log that `qdsmds listen` writes as it goes."""

import os
from collections.abc import Sequence
from typing import IO

from qdsmds_ros.io.sources.captures import captured
from qdsmds_ros.io.sources.json_objects import Line
from qdsmds_ros.io.text.output import filling


class Log:
    """Writes each line at once, so that it is kept however the program ends.

    An existing file is replaced only when the first measurement comes, so a run with the wrong
    port or mapping leaves it as it was.
    """

    def __init__(self, path: str) -> None:
        """Open nothing yet."""
        self.path, self.count = os.path.expanduser(path), 0
        self._stream: IO[str] | None = None

    def write(self, lines: Sequence[tuple[str, Line]], measured: bool) -> None:
        """Append lines, each with its device's name. They `measured` something or not."""
        if not lines or not (self._stream or measured or not os.path.isfile(self.path)):
            return
        with filling(self.path):
            self._stream = self._stream or open(self.path, 'w', encoding='utf-8')  # noqa: SIM115
            self._stream.writelines(captured(line, device) for device, line in lines)
            self._stream.flush()
        self.count += len(lines)

    def close(self) -> None:
        """Close the file, if there is one."""
        if self._stream:
            with filling(self.path):
                self._stream.close()
