"""From measurements as they come to the samples of one tick."""

import functools
import zlib
from collections.abc import Callable

import numpy as np

from qdsmds_ros.core.arrays import Bools
from qdsmds_ros.core.buffer import SlidingBuffer, link_keys
from qdsmds_ros.core.health import Fault, Health
from qdsmds_ros.core.measurements import Measurements
from qdsmds_ros.core.roster import Roster
from qdsmds_ros.core.samples import Samples, screen
from qdsmds_ros.core.settings import Settings


def admit(
    given: Measurements,
    now: float,
    settings: Settings,
    roster: Roster,
    buffer: SlidingBuffer,
    health: Health,
) -> Samples:
    """Return the sound and new samples, sorted by link, and enrol their tags."""
    if settings.shards > 1:
        hashes = np.fromiter(map(_hash, given.target.tolist()), int, len(given))
        given = given[hashes % settings.shards == settings.shard]
    samples, usable = screen(given, now, health.anchors, settings, health)

    def without(fault: Fault, find: Callable[[Samples], Bools]) -> Samples:
        rows = find(samples) if len(samples) else np.zeros(0, bool)
        health.count(fault, samples.anchor, rows)
        return samples[~rows] if np.count_nonzero(rows) else samples

    nameless = usable & (given.target == '')
    health.count(Fault.NO_ID, samples.anchor, nameless)
    rows = (usable & ~nameless).nonzero()[0]
    samples.slot[rows] = roster.slots(given.target[rows], settings.max_targets)
    samples = samples[rows[link_keys(samples)[rows].argsort(kind='stable')]]
    samples = without(Fault.TOO_MANY_TAGS, lambda all_: all_.slot < 0)
    newest = roster.tags.newest
    grace = max(settings.window, 1 / settings.rate)
    samples = without(Fault.LATE, lambda all_: all_.time < newest[all_.slot] - grace)
    return without(Fault.DUPLICATE, buffer.repeats)


@functools.lru_cache(maxsize=1 << 16)
def _hash(target: str) -> int:
    """Return a number that every machine gives this id."""
    return zlib.crc32(target.encode(errors='replace'))
