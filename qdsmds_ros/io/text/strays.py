"""Lines of a log that hold no measurement, such as a prompt or a firmware's chatter."""

from qdsmds_ros.core.base.errors import InputError, warn
from qdsmds_ros.io.text.encodings import FilePath


class Strays:
    """Counts a file's stray lines, and remembers the first."""

    def __init__(self, path: FilePath) -> None:
        """Start with none."""
        self._path, self._count = path, 0
        self._first = (0, '', '')

    def add(self, line: int, text: str, complaint: str) -> None:
        """Skip a line, for which `complaint` would be the error."""
        if not self._count or line < self._first[0]:
            self._first = line, text.strip()[:60], complaint
        self._count += 1

    def conclude(self, sound: int) -> None:
        """Warn of them once; or refuse the file, if it has no more `sound` lines than these."""
        line, text, complaint = self._first
        if self._count >= max(sound, 1):
            raise InputError(
                f'{self._path}, line {line}: {complaint}; {self._count} of '
                f'{self._count + sound} lines are stray, such as {text!r}'
            )
        if self._count:
            warn(
                f'{self._path}: {self._count} x stray line skipped, such as line {line}: {text!r}'
            )
