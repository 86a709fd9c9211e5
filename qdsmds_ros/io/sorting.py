"""Put a recording of any length in time order, with a temporary file instead of memory."""

import itertools
import math
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from functools import cached_property
from typing import IO, Any, NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Ids, look_up
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.text.encodings import Progress
from qdsmds_ros.io.text.output import filling
from qdsmds_ros.io.timing.restarts import Restarts

_PAGE_ROWS = 512  # a shuffled file keeps about one page of each block in memory
_PAGES_AT_ONCE = 32
_PAUSE = 10.0  # s, in which tags are lost
_IDS = ('anchor', 'target', 'reference')


class _Page(NamedTuple):
    time: float  # its first
    offset: int
    size: int
    run: int


class _Spill:
    """Pages of rows in a file, with a number in place of each id."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._numbers: dict[str, int] = defaultdict(itertools.count().__next__)

    def write(self, rows: Measurements, run: int) -> Iterator[_Page]:
        columns = dict(vars(rows))
        for name in _IDS:
            columns[name] = look_up(self._numbers, columns[name])  # which numbers new ids
        table = np.array(list(columns.values()), float).T
        for start in range(0, len(rows), _PAGE_ROWS):
            offset, page = self._file.tell(), table[start : start + _PAGE_ROWS].tobytes()
            yield _Page(float(rows.time[start]), offset, self._file.write(page), run)

    def read(self, pages: Iterable[_Page]) -> Measurements:
        """Return the rows of some pages, once all have been written."""
        data = bytearray()
        for page in pages:
            self._file.seek(page.offset)
            data += self._file.read(page.size)
        names = [field.name for field in fields(Measurements)]
        table = np.frombuffer(data).reshape(-1, len(names)).T.copy()
        columns: dict[str, Any] = dict(zip(names, table, strict=True))
        return Measurements(
            **columns | {name: self._ids[columns[name].astype(int)] for name in _IDS}
        )

    @cached_property
    def _ids(self) -> Ids:
        return np.array(list(self._numbers), object)


def in_time_order(blocks: Iterable[Measurements], progress: Progress) -> Iterator[Measurements]:
    """Yield the same rows sorted by time; where a clock restarts, one part after the other.

    Rows of one instant stay in one block.
    """
    restarts = Restarts()
    pages: list[_Page] = []
    with filling(tempfile.gettempdir()), tempfile.TemporaryFile() as file:
        spill = _Spill(file)
        for block in filter(len, blocks):
            for run, piece in restarts.split(block):
                pages += spill.write(_sorted(piece), run)
        parts, done = restarts.parts((page.run, spill.read([page])) for page in pages), 0
        for _, group in itertools.groupby(pages, lambda page: parts[page.run] if parts[-1] else 0):
            for rows, count in _merged(sorted(group), spill):
                if len(rows):
                    yield rows
                progress((done := done + count) / len(pages))


def one_after_another(blocks: Iterable[Measurements]) -> Iterator[Measurements]:
    """Move each part of a recording whose clock restarts to a while after the one before."""
    shift, last = 0.0, -math.inf
    for block in blocks:
        if block.time[0] + shift < last:
            shift = last + _PAUSE - block.time[0]
        last = block.time[-1] + shift
        yield replace(block, time=block.time + shift)


def _merged(pages: list[_Page], spill: _Spill) -> Iterator[tuple[Measurements, int]]:
    """Yield the rows of sorted pages in time order, and how many pages were read for them."""
    waiting: list[Measurements] = []
    for start in range(0, len(pages), _PAGES_AT_ONCE):
        stop = min(start + _PAGES_AT_ONCE, len(pages))
        rows = _sorted(Measurements.concatenate([*waiting, spill.read(pages[start:stop])]))
        ready = int(rows.time.searchsorted(pages[stop].time if stop < len(pages) else math.inf))
        waiting = [rows[ready:]]
        yield rows[:ready], stop - start


def _sorted(rows: Measurements) -> Measurements:
    if (rows.time[1:] >= rows.time[:-1]).all():
        return rows
    return rows[np.argsort(rows.time, kind='stable')]
