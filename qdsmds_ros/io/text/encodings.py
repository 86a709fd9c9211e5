"""Between bytes and text: any common encoding in, whole files or nothing out."""

import codecs
import contextlib
import io
import os
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from qdsmds_ros.core.base.errors import InputError

FilePath = str | os.PathLike[str]
Progress = Callable[[float], None]  # is told the share of the work that is done

UNDECODED = '\ufffd'  # stands for a byte of a legacy code page, which no file names
UNDECODED_MEND = 'has letters of an unknown code page; save the file as UTF-8'

_CHUNK_CHARACTERS = 1 << 18
_QUOTED_LINES = 100  # how far a chunk is extended to close a quote
_MARKS = {
    codecs.BOM_UTF32_LE: 'utf-32',
    codecs.BOM_UTF32_BE: 'utf-32',
    codecs.BOM_UTF16_LE: 'utf-16',
    codecs.BOM_UTF16_BE: 'utf-16',
}
_NOT_TEXT = {
    b'PK\x03\x04': 'a workbook or a zip archive',
    b'\xd0\xcf\x11\xe0': 'a workbook',
    b'\x1f\x8b': 'compressed',
    b'\x89MCAP': 'a bag',
    b'SQLite format': 'a database',
}


class InputWarning(UserWarning):
    """Input was accepted, but may not be what was meant."""


def warn(message: str) -> None:
    """Issue an `InputWarning`."""
    warnings.warn(message, InputWarning, stacklevel=2)


def read_chunks(path: FilePath, progress: Progress | None = None) -> Iterator[str]:
    """Yield the text of a file in pieces of whole lines, whatever its line endings."""
    with open(os.path.expanduser(path), 'rb') as raw:
        size = os.fstat(raw.fileno()).st_size
        with io.TextIOWrapper(raw, _encoding(path, raw.peek(64)[:64]), 'replace') as text:
            while chunk := text.read(_CHUNK_CHARACTERS):
                chunk += text.readline()
                if '"' in chunk and chunk.count('"') % 2:
                    chunk += _rest_of_quote(text)
                if progress and size:
                    progress(min(raw.tell() / size, 1.0))
                # Joined files keep their marks; a power cut leaves zeros; DOS ends with Ctrl-Z.
                yield chunk.replace('\ufeff', '').replace('\xa0', ' ').rstrip('\0\x1a')


@contextlib.contextmanager
def atomic_output(path: FilePath, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a file that takes the place of `path` only if the block ends without an error."""
    given = Path(path).expanduser()
    mode, encoding = ('wb', None) if binary else ('w', 'utf-8')
    if given.exists() and not given.is_file():  # a pipe or a device; a folder fails to open
        with open(given, mode, encoding=encoding) as stream:
            yield stream
        return
    target = given.resolve()
    if not target.parent.is_dir():
        raise InputError(f'{path}: there is no folder {given.parent}; create it first')
    if not all(os.access(item, os.W_OK) for item in (target.parent, target) if item.exists()):
        raise InputError(f'{path}: no permission to write there; choose another place')
    draft = target.with_name(f'.{uuid.uuid4().hex}.part')
    try:
        with open(draft, mode, encoding=encoding) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _encoding(path: FilePath, head: bytes) -> str:
    for mark, kind in _NOT_TEXT.items():
        if head.startswith(mark):
            raise InputError(f'{path}: this file is {kind}, not text; save it as CSV')
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return 'utf-16-be' if even > odd else 'utf-16-le'
    return 'utf-8'


def _rest_of_quote(text: IO[str]) -> str:
    lines = []
    for _ in range(_QUOTED_LINES):
        lines.append(text.readline())
        if lines[-1].count('"') % 2:
            break
    return ''.join(lines)
