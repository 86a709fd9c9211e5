"""Lines of a log that give no measurement, such as a prompt or a firmware's chatter."""

import math

from qdsmds_ros.core.base.errors import InputError, warn
from qdsmds_ros.io.text.encodings import FilePath


class Strays:
    """Counts a file's lines of one kind that are skipped, and remembers the first."""

    def __init__(self, path: FilePath, convincing: float = math.inf, kind: str = 'stray') -> None:
        """Start with none. A file with `convincing` sound lines is never refused."""
        self._path, self._convincing, self._kind, self._count = path, convincing, kind, 0
        self._first = (0, '', '')

    def add(self, line: int, text: str, complaint: str) -> None:
        """Skip a line, for which `complaint` would be the error."""
        if not self._count or line < self._first[0]:
            self._first = line, text.strip()[:60], complaint
        self._count += 1

    def conclude(self, sound: int) -> None:
        """Warn of them once; or refuse the file, if it has no more `sound` lines than these."""
        line, text, complaint = self._first
        if self._count >= max(sound, 1) and sound < self._convincing:
            raise InputError(
                f'{self._path}, line {line}: {complaint}; {self._count} of '
                f'{self._count + sound} lines are {self._kind}, such as {text!r}'
            )
        if self._count:
            example = repr(text) if self._kind == 'stray' else complaint
            warn(
                f'{self._path}: {self._count} x {self._kind} line skipped, '
                f'such as line {line}: {example}'
            )
