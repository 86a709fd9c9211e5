"""From bytes to text, in any common encoding."""

import codecs
import io
import os
import re
from collections.abc import Callable, Iterator
from typing import IO

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.errors import InputWarning as InputWarning

FilePath = str | os.PathLike[str]
Progress = Callable[[float], None]  # is told the share of the work that is done

UNDECODED = '\ufffd'  # stands for a byte of a legacy code page, which no file names
UNDECODED_MEND = 'has letters of an unknown code page; save the file as UTF-8'

MAX_LINE = 1_000_000  # characters

_CHUNK_CHARACTERS = 1 << 18
# A line of JSON, or one that `listen` has saved, may have any length.
_UNLIMITED = re.compile(r'[\s\ufeff]*(\[\s*\{|\{\s*"|@\d+\.\d)')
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


def read_chunks(path: FilePath, progress: Progress | None = None) -> Iterator[str]:
    """Yield the text of a file in pieces of whole lines, whatever its line endings."""
    with open(os.path.expanduser(path), 'rb') as raw:
        size = os.fstat(raw.fileno()).st_size
        with io.TextIOWrapper(raw, _encoding(path, raw.peek(64)[:64]), 'replace') as text:
            line = 1
            while chunk := text.read(_CHUNK_CHARACTERS):
                chunk = _to_end_of_line(chunk, text, path, line)
                if '"' in chunk and chunk.count('"') % 2:
                    chunk += _rest_of_quote(text, path, line + chunk.count('\n'))
                line += chunk.count('\n')
                if progress and size:
                    progress(min(raw.tell() / size, 1.0))
                # Joined files keep their marks; a power cut leaves zeros; DOS ends with Ctrl-Z.
                yield chunk.replace('\ufeff', '').replace('\xa0', ' ').rstrip('\0\x1a')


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


def _to_end_of_line(chunk: str, text: IO[str], path: FilePath, first_line: int) -> str:
    begun = chunk[chunk.rfind('\n') + 1 :]
    rest = text.readline(MAX_LINE + 1 - len(begun))
    if len(begun) + len(rest) <= MAX_LINE or rest.endswith('\n'):
        return chunk + rest
    if os.path.isfile(os.path.expanduser(path)):  # a device or a pipe may never end
        if _UNLIMITED.match(begun + rest):
            return chunk + rest + text.readline()
        zeros = rest.endswith('\0')  # a power cut leaves any number of them
        while zeros and (more := text.read(_CHUNK_CHARACTERS)):
            zeros = not more.strip('\0')
        if zeros:
            return chunk + rest
    line = first_line + chunk.count('\n')
    raise InputError(f'{path}, line {line}: longer than the limit of {MAX_LINE} characters')


def _rest_of_quote(text: IO[str], path: FilePath, first_line: int) -> str:
    rest = ''
    for number in range(_QUOTED_LINES):
        rest += (line := _to_end_of_line('', text, path, first_line + number))
        if line.count('"') % 2 or len(rest) > MAX_LINE:
            break
    return rest
