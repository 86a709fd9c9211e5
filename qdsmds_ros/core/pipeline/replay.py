"""Running the pipeline over a recording, tick by tick as a node would."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from qdsmds_ros.core.base.arrays import run_starts
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.timeline import Timeline
from qdsmds_ros.core.pipeline.pipeline import Pipeline

# Of a period. Anchors that report at the pipeline's own rate must not straddle the ticks.
_PHASE = 0.03


def replay(
    pipeline: Pipeline,
    blocks: Iterable[Measurements],
    after_tick: Callable[[float, Estimates], None] | None = None,
) -> Iterator[Estimates]:
    """Feed blocks that are in time order, and yield the estimates of each tick that has any."""
    timeline = Timeline()
    for now in _ticks(pipeline, blocks, timeline):
        estimates = pipeline.step(now)
        if after_tick:
            after_tick(now, estimates)
        if len(estimates):
            yield estimates
    timeline.conclude(pipeline.health)


def _ticks(
    pipeline: Pipeline, blocks: Iterable[Measurements], timeline: Timeline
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
            pipeline.add(block[start:end])
            current, newest = tick[start], float(block.time[end - 1])
    if origin is not None:
        yield newest
