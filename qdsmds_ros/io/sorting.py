"""Put a recording of any length in time order, with a temporary file instead of memory."""

import itertools
import math
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, NamedTuple

import numpy as np

from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.restarts import Restarts
from qdsmds_ros.io.text.encodings import Progress
from qdsmds_ros.io.text.output import filling

_PAGE_ROWS = 512  # a shuffled file keeps about one page of each block in memory
_PAGES_AT_ONCE = 32
_PAUSE = 10.0  # s, in which tags are lost


class _Page(NamedTuple):
    time: float  # its first
    offset: int
    run: int


def in_time_order(blocks: Iterable[Measurements], progress: Progress) -> Iterator[Measurements]:
    """Yield the same rows sorted by time; where a clock restarts, one part after the other.

    Rows of one instant stay in one block.
    """
    restarts, pages = Restarts(), []
    with filling(tempfile.gettempdir()), tempfile.TemporaryFile() as spill:
        for block in filter(len, blocks):
            for run, piece in restarts.split(block):
                rows = _sorted(piece)
                for start in range(0, len(rows), _PAGE_ROWS):
                    pages.append(_Page(float(rows.time[start]), spill.tell(), run))
                    pickle.dump(rows[start : start + _PAGE_ROWS], spill, pickle.HIGHEST_PROTOCOL)
        parts, done = restarts.parts(), 0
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


def _merged(pages: list[_Page], spill: IO[bytes]) -> Iterator[tuple[Measurements, int]]:
    """Yield the rows of sorted pages in time order, and how many pages were read for them."""
    waiting: list[Measurements] = []
    for start in range(0, len(pages), _PAGES_AT_ONCE):
        stop = min(start + _PAGES_AT_ONCE, len(pages))
        for page in pages[start:stop]:
            spill.seek(page.offset)
            waiting.append(pickle.load(spill))
        rows = _sorted(Measurements.concatenate(waiting))
        ready = int(rows.time.searchsorted(pages[stop].time if stop < len(pages) else math.inf))
        waiting = [rows[ready:]]
        yield rows[:ready], stop - start


def _sorted(rows: Measurements) -> Measurements:
    if (rows.time[1:] >= rows.time[:-1]).all():
        return rows
    return rows[np.argsort(rows.time, kind='stable')]
