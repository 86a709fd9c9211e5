"""Running the pipeline over a recording, tick by tick as a node would."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import run_starts
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import LONGEST_WAIT
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.timeline import Timeline
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.robot.odometry import LONGEST_GAP, Odometry

# Of a period. Anchors that report at the pipeline's own rate must not straddle the ticks.
_PHASE = 0.03

_Add = Callable[[Measurements], None]
_Feed = Callable[[_Add], Iterator[float]]  # adds one tick's measurements, and yields its time


class Round(NamedTuple):
    """The measurements of one tick."""

    now: float
    tables: list[Measurements]


def replay(
    pipeline: Pipeline,
    blocks: Iterable[Measurements],
    after_tick: Callable[[float, Estimates], None] | None = None,
    odometry: Odometry | None = None,
    kept: list[Round] | None = None,
) -> Iterator[Estimates]:
    """Feed blocks that are in time order, and yield the estimates of each tick that has any.

    Each tick's measurements are appended to `kept`, if that is given.
    """
    timeline = Timeline()
    feed: _Feed = partial(_ticks, pipeline, blocks, timeline)
    for now in steps(pipeline, feed if kept is None else partial(_keeping, feed, kept), odometry):
        estimates = pipeline.step(now)
        if after_tick:
            after_tick(now, estimates)
        if len(estimates):
            yield estimates
    timeline.conclude(pipeline.health)


def steps(pipeline: Pipeline, feed: _Feed, odometry: Odometry | None) -> Iterator[float]:
    """Give the pipeline what each tick takes, and yield that tick's time."""
    return feed(pipeline.add) if odometry is None else _driven(pipeline, feed, odometry)


def _keeping(feed: _Feed, kept: list[Round], add: _Add) -> Iterator[float]:
    tables: list[Measurements] = []
    for now in feed(tables.append):
        kept.append(Round(now, tables.copy()))
        while tables:
            add(tables.pop(0))
        yield now


def _driven(pipeline: Pipeline, feed: _Feed, odometry: Odometry) -> Iterator[float]:
    """Yield the ticks of `feed` with their odometry, and further ones where only that comes."""
    period, times, held = 1 / pipeline.settings.rate, odometry.time, list[Measurements]()
    last, sent = math.inf, 0

    def tick(now: float) -> float:
        nonlocal last, sent
        if now < last:  # the first tick, or a clock that has restarted
            sent = int(times.searchsorted(now - LONGEST_GAP))
        last, end = now, int(times.searchsorted(now)) + 1  # with the pose that ends this step
        end -= end <= len(times) and times[end - 1] > now + LONGEST_WAIT
        if end > sent:
            pipeline.bodies.add_odometry(odometry[sent:end])
            sent = end
        return now

    def coast(until: float) -> Iterator[float]:
        while (row := times.searchsorted(last + period * (1 - _PHASE))) < len(times):
            if times[row] > until - period / 2:
                break
            yield tick(float(times[row]))

    for now in feed(held.append):
        yield from coast(until=min(block.time[0] for block in held))
        while held:
            pipeline.add(held.pop(0))
        yield tick(now)
    yield from coast(until=math.inf)


def _ticks(
    pipeline: Pipeline, blocks: Iterable[Measurements], timeline: Timeline, add: _Add
) -> Iterator[float]:
    """Add one tick's measurements and yield its time, skipping the ticks that have none."""
    rate, origin, current, newest = pipeline.settings.rate, None, 0.0, 0.0
    for block in blocks:
        timed = np.isfinite(block.time)
        if not timed.all():
            pipeline.health.note(Fault.STAMP, '', int((~timed).sum()))
            block = block[timed]
        if not len(block):
            continue
        timeline.observe(block)
        origin = block.time[0] if origin is None else origin
        tick = np.floor((block.time - origin) * rate + _PHASE)
        starts = run_starts(tick).tolist()
        for start, end in zip(starts, [*starts[1:], len(block)], strict=True):
            if tick[start] != current:
                yield newest
            add(block[start:end])
            current, newest = tick[start], float(block.time[end - 1])
    if origin is not None:
        yield newest
