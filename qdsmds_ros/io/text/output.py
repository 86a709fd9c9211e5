"""Files that appear whole or not at all."""

import contextlib
import contextvars
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.text.encodings import FilePath

# The finished drafts of the `all_or_none` block that is open, each with the file it is to replace.
_drafts = contextvars.ContextVar[list[tuple[Path, Path]]]('drafts')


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
def all_or_none() -> Iterator[None]:
    """Put the outputs of a block in place together, once all of them have been written."""
    if _drafts.get(None) is not None:
        yield  # the outer block does so
        return
    drafts: list[tuple[Path, Path]] = []
    token = _drafts.set(drafts)
    try:
        yield
        for draft, target in drafts:
            draft.replace(target)
    finally:
        _drafts.reset(token)
        for draft, _ in drafts:
            draft.unlink(missing_ok=True)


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
    with all_or_none():
        _drafts.get().append((draft, target))
        try:
            with filling(path), open(draft, mode, encoding=encoding) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        except OSError as error:
            if error.filename == os.fspath(draft):
                error.filename = os.fspath(path)
            raise
