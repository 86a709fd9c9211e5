"""Files that appear whole or not at all."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.text.encodings import FilePath


def check_writable(path: FilePath) -> None:
    """Raise an error unless a file can be written at `path`. Call it before any long work."""
    given = Path(path).expanduser()
    target = given.resolve()
    if given.is_dir():
        raise InputError(f'{path}: this is a folder; give the name of a file')
    if given.exists() and not given.is_file():  # a pipe or a device
        return
    if not target.parent.is_dir():
        raise InputError(f'{path}: there is no folder {given.parent}; create it first')
    if not all(os.access(item, os.W_OK) for item in (target.parent, target) if item.exists()):
        raise InputError(f'{path}: no permission to write there; choose another place')


def check_folder(path: FilePath) -> None:
    """Raise an error unless `path` is a folder that can be written in, or can be made one."""
    given = Path(path).expanduser().absolute()
    nearest = next(folder for folder in (given, *given.parents) if folder.exists())
    if not nearest.is_dir():
        raise InputError(f'{path}: {nearest} is a file; give a folder')
    if not os.access(nearest, os.W_OK):
        raise InputError(f'{path}: no permission to write there; choose another place')


@contextlib.contextmanager
def filling(path: FilePath) -> Iterator[None]:
    """Name `path` in the error of a full disk, which the system raises with no name."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and error.filename is None:
            error.filename = os.fspath(path)
        raise


@contextlib.contextmanager
def atomic_output(path: FilePath, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a file that takes the place of `path` only if the block ends without an error."""
    check_writable(path)
    given = Path(path).expanduser()
    mode, encoding = ('wb', None) if binary else ('w', 'utf-8')
    if given.exists() and not given.is_file():
        with filling(path), open(given, mode, encoding=encoding) as stream:
            yield stream
        return
    target = given.resolve()
    draft = target.with_name(f'.{uuid.uuid4().hex}.part')
    try:
        with filling(path), open(draft, mode, encoding=encoding) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.filename == os.fspath(draft):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
