"""From measurements as they come to the samples of one tick."""

import functools
import zlib
from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Ints
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.pairs import as_stars
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.pipeline.buffer import SlidingBuffer
from qdsmds_ros.core.pipeline.screening import screen, separated
from qdsmds_ros.core.screening.placeholders import unmeasured
from qdsmds_ros.core.tracking.roster import Roster


def admit(
    given: Measurements,
    now: float,
    anchors: Anchors,
    settings: Settings,
    roster: Roster,
    buffer: SlidingBuffer,
    examiner: Examiner,
    *,
    synchronized: bool = True,
) -> Samples:
    """Return the sound and new samples, sorted by link, and enrol their tags.

    Only anchors that are `synchronized` must give differences within their baselines.
    """
    if settings.shards > 1:
        hashes = np.fromiter(map(_hash, given.target.tolist()), int, len(given))
        given = given[hashes % settings.shards == settings.shard]
    health, given = examiner.health, separated(given)
    samples, usable = screen(
        given, now, anchors, settings, health, examiner.evidence, synchronized=synchronized
    )

    index = np.arange(len(usable))  # of each sample, among the given rows

    def keep(rows: Ints | Bools) -> None:
        nonlocal samples, index
        samples, index = samples[rows], index[rows]

    def drop(fault: Fault, rows: Bools) -> None:
        if np.count_nonzero(rows):
            health.count(fault, samples.anchor, rows)
            keep(~rows)

    targets = given.target
    if np.count_nonzero(usable) < len(usable):
        keep(usable)
        targets = targets[usable]
    samples.slot = roster.slots(targets, settings.max_targets)
    if np.count_nonzero(samples.slot < 0):
        drop(Fault.NO_ID, targets == '')
        drop(Fault.TOO_MANY_TAGS, samples.slot < 0)
    keep(samples.link_keys().argsort(kind='stable'))
    grace = max(settings.window, 1 / settings.rate)
    drop(Fault.LATE, samples.time < roster.tags.newest[samples.slot] - grace)
    if len(index):
        drop(Fault.DUPLICATE, buffer.repeats(samples))
    sent = np.fmax(given.range, given.range_difference)[index]
    if len(index) and (marked := unmeasured(samples, sent, anchors, roster, health)) is not None:
        examiner.evidence.blank(index, marked)
        roster.tags.repeated[samples.slot] = now
        values = np.array([samples.range, samples.azimuth, samples.elevation])
        repeats = np.where(marked & (values != 0), values, np.nan)  # a zero stands for no angle
        stale = replace(samples, range=repeats[0], azimuth=repeats[1], elevation=repeats[2])
        examiner.stale.append(stale[np.isfinite(repeats).sum(0) > 0])
        values[marked] = np.nan
        samples.range, samples.azimuth, samples.elevation = values
        keep(np.isfinite(values).sum(0) > 0)
        if len(samples) and marked[0].any():  # the angles that are left belong to another link
            keep(samples.link_keys().argsort(kind='stable'))
            roster.links.enter(samples)
    if np.count_nonzero(samples.reference >= 0) and (stars := as_stars(samples)):
        roster.links.enter(stars)
        return stars
    return samples


@functools.lru_cache(maxsize=1 << 16)
def _hash(target: str) -> int:
    """Return a number that every machine gives this id."""
    return zlib.crc32(target.encode(errors='replace'))
