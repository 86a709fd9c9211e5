"""Stamps that are too coarse to tell rounds apart, such as dates in whole seconds."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, run_starts
from qdsmds_ros.core.base.errors import warn
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.quantities import values_of
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.timing.rounds import links_of, round_starts

_RESOLUTIONS = {60.0: 'whole minutes', 1.0: 'whole seconds', 0.1: 'tenths of a second'}
_REMEASURED = 0.1  # the share of rows that must repeat a link and a stamp, with another value
_ROUNDING = 1e-4  # of the resolution


def with_fine_stamps(path: FilePath, blocks: Iterable[Measurements]) -> Iterator[Measurements]:
    """Pass on a recording, with the rounds that share a coarse stamp spread over its interval."""
    blocks = filter(len, blocks)
    if (waiting := next(blocks, None)) is None:
        return
    if not (resolution := _resolution(waiting)):
        yield from _naming_a_stopped_clock(path, itertools.chain([waiting], blocks))
        return
    warn(
        f'{path}: its times are in {_RESOLUTIONS[resolution]}, so the rounds that share one are '
        'spread evenly, in the order of the file; log finer times if you can'
    )
    yield from spread_evenly(itertools.chain([waiting], blocks), resolution)


def spread_evenly(blocks: Iterator[Measurements], resolution: float) -> Iterator[Measurements]:
    """Pass on one or more blocks, with the rounds that share a stamp spread over its interval."""
    waiting = next(blocks)
    done = 0  # rows that were passed on, and stay only as the neighbours of the next
    for block in blocks:
        starts = run_starts(waiting.time)
        yield replace(waiting, time=_spread(waiting, resolution))[done : starts[-1]]
        kept = starts[-2:][0]
        waiting, done = Measurements.concatenate([waiting[kept:], block]), starts[-1] - kept
    yield replace(waiting, time=_spread(waiting, resolution))[done:]


def _resolution(rows: Measurements) -> float:
    """Return the step of the stamps if links are often measured again within it, or else zero."""
    steps = np.diff(np.unique(rows.time))
    for resolution in _RESOLUTIONS if len(steps) else ():
        counts = steps / resolution
        if abs(counts - counts.round()).max() < _ROUNDING and round(counts.min()) == 1:
            return resolution if _share_remeasured(rows) > _REMEASURED else 0.0
    return 0.0


def _share_remeasured(rows: Measurements) -> float:
    """Return the share of rows that repeat a link and its stamp, with another value."""
    stamped = list(zip(_stamp_numbers(rows.time).tolist(), links_of(rows), strict=True))
    values = np.nan_to_num(values_of(rows)).tolist()
    return (len(set(zip(stamped, *values, strict=True))) - len(set(stamped))) / len(rows)


def _naming_a_stopped_clock(
    path: FilePath, blocks: Iterable[Measurements]
) -> Iterator[Measurements]:
    """Pass on a recording, and warn if all of its rounds have one stamp."""
    stamps, remeasured = set[float](), False
    for rows in blocks:
        stamps.update([rows.time.min(), rows.time.max()] if len(stamps) < 2 else [])
        remeasured = len(stamps) == 1 and (remeasured or _share_remeasured(rows) > _REMEASURED)
        yield rows
    if remeasured:
        warn(
            f'{path}: every round has the time {stamps.pop():g} s, so they count as one instant; '
            "if the device has no clock, give a mapping with 'time: null' and 'rate: N'"
        )


def _stamp_numbers(time: Floats) -> Ints:
    """Return which run of equal stamps each row is in."""
    return (np.diff(time, prepend=time[0]) != 0).cumsum()


def _spread(rows: Measurements, resolution: float) -> Floats:
    """Return the rows' times, spread over the intervals of their stamps.

    If the rows of each stamp are sorted by link, each link is spread separately.
    """
    links, stamp = links_of(rows), _stamp_numbers(rows.time)
    numbers = {link: number for number, link in enumerate(dict.fromkeys(links))}
    link = np.array([numbers[each] for each in links])
    sorted_by_link = len(run_starts(link)) < len(rows) / 2
    order = np.lexsort([stamp, link]) if sorted_by_link else np.arange(len(rows))
    time = np.empty(len(rows))
    time[order] = _times_of_rounds(rows[order], resolution)
    return time


def _times_of_rounds(rows: Measurements, resolution: float) -> Floats:
    """Give each round an equal part of the interval that it begins in."""

    def after_gap(time: Floats) -> Bools:
        return abs(np.diff(time, prepend=-np.inf) / resolution - 0.5) > 0.5 + _ROUNDING

    begins = round_starts(links_of(rows), np.ones(len(rows), bool)) | after_gap(rows.time)
    stamps = rows.time[begins]
    first = run_starts(stamps)
    counts = np.diff(first, append=len(stamps))
    # Logging starts and stops within an interval, which then has only its last or first rounds.
    opens = after_gap(stamps[first])
    closes = np.append(opens[1:], True)
    whole = counts[~opens & ~closes]
    usual = np.median(whole) if len(whole) else counts.max()
    parts = np.where(opens | closes, np.maximum(counts, usual), counts)
    skipped = np.where(opens & ~closes, parts - counts, 0)
    part = np.arange(len(stamps)) - (first - skipped).repeat(counts)
    return (stamps + resolution * part / parts.repeat(counts))[begins.cumsum() - 1]
