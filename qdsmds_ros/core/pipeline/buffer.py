"""The sliding buffer of samples."""

from collections import deque
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, run_starts
from qdsmds_ros.core.base.samples import Samples

MAX_SAMPLES = 1_000_000

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class _Page(NamedTuple):
    arrived: float
    newest: float
    samples: Samples


class SlidingBuffer:
    """The samples of the last ticks, one page for each, so that a tick copies no old ones."""

    def __init__(self) -> None:
        """Start empty."""
        self._pages: deque[_Page] = deque()
        self._size = 0

    def __len__(self) -> int:
        """Return the number of samples held."""
        return self._size

    def append(self, samples: Samples, now: float) -> None:
        """Keep a tick's samples. Over the limit, the oldest pages make room."""
        self._pages.append(_Page(now, samples.time.max(), samples))
        self._size += len(samples)
        while self._size > MAX_SAMPLES and len(self._pages) > 1:
            self._drop_oldest()

    def forget_before(self, time: float) -> None:
        """Drop the pages that arrived before `time`."""
        while self._pages and self._pages[0].arrived < time:
            self._drop_oldest()

    def ticks(self) -> list[Samples]:
        """Return the samples of each tick that is held, oldest first."""
        return [page.samples for page in self._pages]

    def filled_up(self, newest: Samples, earliest: Floats) -> Samples:
        """Return all samples from `earliest[slot]` on, and the older of `newest`, by link."""
        chosen = [page[(page.time >= earliest[page.slot]).nonzero()[0]] for page in self.ticks()]
        samples = Samples.concatenate([newest[newest.time < earliest[newest.slot]], *chosen])
        return samples[samples.link_keys().argsort(kind='stable')]

    def repeats(self, samples: Samples) -> Bools:
        """Mark exact copies, of a held sample or of an earlier row. Rows are sorted by link."""
        oldest = samples.time.min()
        held = [page.samples for page in self._pages if page.newest >= oldest]
        if not held and len(run_starts(samples.link_keys())) == len(samples):
            return np.zeros(len(samples), bool)
        prints = np.concatenate([_fingerprints(page) for page in (*held, samples)])
        repeated = np.ones(len(prints), bool)
        repeated[np.unique(prints, return_index=True)[1]] = False
        return repeated[-len(samples) :]

    def _drop_oldest(self) -> None:
        self._size -= len(self._pages.popleft().samples)


def _fingerprints(samples: Samples) -> Ints:
    prints = samples.link_keys().view(np.uint64)
    for column in (samples.time, samples.range, samples.azimuth, samples.elevation):
        prints *= _MIXER
        prints ^= prints >> np.uint64(32)
        prints += column.view(np.uint64)
    return prints
