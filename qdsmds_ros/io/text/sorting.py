"""Put a recording of any length in time order, with a temporary file instead of memory."""

import math
import pickle
import tempfile
from collections.abc import Iterable, Iterator

import numpy as np

from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.text.encodings import Progress

_PAGE_ROWS = 512  # a shuffled file keeps about one page of each block in memory
_PAGES_AT_ONCE = 32


def in_time_order(blocks: Iterable[Measurements], progress: Progress) -> Iterator[Measurements]:
    """Yield the same rows sorted by time. Rows of one instant stay in one block."""
    with tempfile.TemporaryFile() as spill:
        pages = []  # the first time of each, and where it is
        for block in map(_sorted, blocks):
            for start in range(0, len(block), _PAGE_ROWS):
                pages.append((float(block.time[start]), spill.tell()))
                pickle.dump(block[start : start + _PAGE_ROWS], spill, pickle.HIGHEST_PROTOCOL)
        pages.sort()
        waiting: list[Measurements] = []
        for start in range(0, len(pages), _PAGES_AT_ONCE):
            stop = start + _PAGES_AT_ONCE
            for _, offset in pages[start:stop]:
                spill.seek(offset)
                waiting.append(pickle.load(spill))
            rows = _sorted(Measurements.concatenate(waiting))
            first_unread = pages[stop][0] if stop < len(pages) else math.inf
            ready = int(np.searchsorted(rows.time, first_unread))
            waiting = [rows[ready:]]
            if ready:
                yield rows[:ready]
            progress(min(stop / len(pages), 1.0))


def _sorted(rows: Measurements) -> Measurements:
    if (rows.time[1:] >= rows.time[:-1]).all():
        return rows
    return rows[np.argsort(rows.time, kind='stable')]
