"""A few snapshots of measurements as they were sent, to test hypotheses on."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, run_starts
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import Samples, link_keys

SNAPSHOTS = 48

_AT_ONCE = 4  # snapshots, each of another tag
_INTERVALS = (0.6, 3.0)  # s between those, at first and at last
_TICKS_KEPT, _ROWS_KEPT = 32, 20_000
_LONE_REACH = 1.0  # s; a link that has not repeated yet is taken from as far away as this

_Snapshot = Callable[[], Samples]  # worked out only when somebody asks


class Evidence:
    """Keeps the last ticks' rows, and now and then takes snapshots from their middle."""

    def __init__(self) -> None:
        """Start with none."""
        self._ticks: deque[Measurements] = deque()
        self._anchors: deque[Ints] = deque()
        self._rows = 0
        self._usable: Ints = np.zeros(0, int)  # which of the last tick's rows were kept
        self._snapshots: deque[_Snapshot] = deque(maxlen=SNAPSHOTS)
        self._began = self._due = np.nan
        self._random = np.random.default_rng(0)
        self.taken = 0  # snapshots since the start

    def add(self, rows: Measurements, ends: Ints, usable: Ints, now: float) -> None:
        """Keep the `usable` ones of a tick's rows, with their anchors and references."""
        if not len(usable):
            return
        if np.isnan(self._due):
            self._began, self._due = now, now + _INTERVALS[0]
        elif now >= self._due:
            self._snapshots += (snapshots := self._take(_AT_ONCE, again=False))
            self.taken += len(snapshots)
            wait = (now - self._began) / 16 if self.taken < SNAPSHOTS else np.inf
            self._due = now + float(np.clip(wait, *_INTERVALS))
        whole, self._usable = len(usable) == len(rows), usable
        self._ticks.append(rows if whole else rows[usable])
        self._anchors.append(ends if whole else ends[:, usable])
        self._rows += len(usable)
        while len(self._ticks) > (_TICKS_KEPT if self._rows < _ROWS_KEPT else 3):
            self._rows -= len(self._ticks.popleft())
            self._anchors.popleft()

    def blank(self, rows: Ints, marked: Bools) -> None:
        """Take the `marked` values, (3, n), out of those `rows` of the last tick."""
        last, (value, row) = self._ticks[-1], marked.nonzero()
        blanked = np.zeros((3, len(last)), bool)
        blanked[value, self._usable.searchsorted(rows[row])] = True
        names = 'range', 'azimuth', 'elevation', 'range_difference'
        columns = zip(names, blanked[[0, 1, 2, 0]], strict=True)
        self._ticks[-1] = replace(
            last, **{name: np.where(gone, np.nan, getattr(last, name)) for name, gone in columns}
        )

    def samples(self) -> Samples | None:
        """Return all snapshots, each as a slot of its own. While few, more are taken at once."""
        snapshots = list(self._snapshots)
        if self._ticks and len(snapshots) < SNAPSHOTS / 3:
            snapshots += self._take(SNAPSHOTS // 2, again=True)
        found = list(filter(len, (snapshot() for snapshot in snapshots)))
        return joined(found) if found else None

    def _take(self, count: int, *, again: bool) -> list[_Snapshot]:
        """Return snapshots of tags drawn at random; of one tag at several times, if `again`."""
        rows, ends = Measurements.concatenate(list(self._ticks)), np.hstack(self._anchors)
        quarter = len(rows) // 4
        seeds = self._random.integers(quarter, len(rows) - quarter, count)
        keys = zip(rows.target[seeds], rows.time[seeds] * again, strict=True)
        snapshots: list[_Snapshot] = []
        for seed in dict(zip(keys, seeds, strict=True)).values():
            own = (rows.target == rows.target[seed]).nonzero()[0]
            snapshots.append(cache(partial(_snapshot, rows[own], ends[:, own], rows.time[seed])))
        return snapshots


def joined(snapshots: list[Samples]) -> Samples:
    """Return snapshots as one table, with a slot for each."""
    samples = Samples.concatenate(snapshots)
    samples.slot = np.arange(len(snapshots)).repeat([len(each) for each in snapshots])
    return samples


def _snapshot(rows: Measurements, ends: Ints, time: float) -> Samples:
    """Return what each link would have said of one tag at `time`, by interpolation."""
    order = np.lexsort((rows.time, *ends))
    rows, (anchor, reference), delay = rows[order], ends[:, order], rows.time[order] - time
    link = link_keys(0, anchor, reference)
    reach = _reach(link, rows.time)
    starts = run_starts(link)
    last = np.append(starts[1:], len(link)) - 1
    after = starts + np.add.reduceat(delay < 0, starts, dtype=int)
    before, after = np.maximum(after - 1, starts), np.minimum(after, last)
    nearest = np.where(abs(delay[before]) < abs(delay[after]), before, after)
    span = delay[after] - delay[before]
    share = -delay[before] / np.where((span > 0) & (span < reach), span, np.nan)
    values = np.array([rows.range, rows.azimuth, rows.elevation])
    values[0, values[0] <= 0] = np.nan
    values[0] = np.where(reference < 0, values[0], rows.range_difference)
    values[~(abs(values) < [[1e9], [360.5], [360.5]])] = np.nan  # not even in another unit
    change = values[:, after] - values[:, before]
    change[1, abs(change[1]) > np.pi] = np.nan  # it wrapped round
    between = values[:, before] + share * change
    values = np.where(np.isnan(between), values[:, nearest], between)
    samples = Samples(
        np.full(len(starts), time),
        anchor[starts],
        np.zeros(len(starts), int),
        values[0],
        values[1],
        values[2],
        rows.range_std[nearest],
        rows.angle_std[nearest],
        reference[starts],
    )
    # Where pairs change, a link repeats far more seldom than its anchor reports.
    by_anchor = np.lexsort((rows.time, anchor))
    near = np.where(
        np.isnan(share), min(reach, _reach(anchor[by_anchor], rows.time[by_anchor])), reach
    )
    return samples[(abs(delay[nearest]) <= near / 2) & ~np.isnan(values).all(0)]


def _reach(keys: Ints, times: Floats) -> float:
    """Return a little more than the usual time between two rows with the same key, in order."""
    gaps = np.diff(times)[(np.diff(keys) == 0) & (np.diff(times) > 0)]
    return 1.5 * float(np.median(gaps)) if len(gaps) else _LONE_REACH
