"""Telling a dead anchor from one that has no tag in view."""

from collections.abc import Sequence

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.models.storeys import SLAB, storey_at
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tags import Status

_TAGS = 200  # that are looked at
_PAIRS = 1_000_000  # of those with anchors, at most, which bounds the memory
_WELL_WITHIN = 0.8  # times the distance of the farthest anchor that hears a tag
_JUST_BEYOND = 1.5  # likewise; it counts on a site where nearly all anchors hear all tags
_NEARLY_ALL = 0.7
_FIX = 3  # anchors, that a position needs


def silent_anchors(
    anchors: Anchors,
    heard: Floats,
    now: float,
    roster: Roster,
    timeout: float,
    floors: Sequence[float] = (),
) -> Bools:
    """Mark the anchors that were last `heard` too long ago, although tags are within reach."""
    tags, samples = roster.tags, roster.links.samples
    waits = tags.timeout(timeout)
    # Until a tag has repeated its links, the other anchors may be about to take their turn.
    settled = (tags.status < Status.LOST) & ~np.isnan(tags.period)
    silent = anchors.placed & (heard < now - waits[settled].max(initial=timeout))
    slots = (settled & (tags.status == Status.LOCATED)).nonzero()[0]
    if not len(slots) or not silent.any():
        if np.isfinite(heard[silent]).any() and not np.isfinite(tags.published).any():
            return np.zeros_like(silent)  # they hand tags on, and are too few at a time
        return silent & settled.any() & (silent.sum() <= _FIX)  # a tag is heard, by too few

    slots = slots[:: len(slots) // min(_TAGS, _PAIRS // len(anchors) + 1) + 1]
    recent = samples.time >= (tags.newest - waits)[samples.slot]
    samples = samples[recent & np.isin(samples.slot, slots)]
    hears = np.zeros((len(slots), len(anchors)), bool)
    hears[slots.searchsorted(samples.slot), samples.anchor] = True
    paired = samples[samples.reference >= 0]
    hears[slots.searchsorted(paired.slot), paired.reference] = True
    offset = tags.position[:, slots].T[:, None] - anchors.position
    distance = np.linalg.norm(offset, axis=2)
    # No anchor is expected to hear through a floor.
    own = storey_at(floors, tags.position[2, slots] + SLAB)
    level = own[:, None] == storey_at(floors, anchors.position[:, 2])
    hears, distance[~level] = hears & level, np.inf
    farthest = np.where(hears, distance, 0).max(1, keepdims=True)
    if arrays := not np.isnan(samples.azimuth).all():  # an array does not see behind itself
        distance[((offset * anchors.rotation[..., 0]).sum(2) < 0) & ~hears] = np.inf
    # Arrays may have narrow views, which explain many silent ones better than many deaths do.
    if hears.sum() > _NEARLY_ALL * level.sum() and not (arrays and silent.sum() > _FIX):
        return silent & (distance <= _JUST_BEYOND * farthest).any(0)
    # Otherwise distance must be what decides who hears, and not a narrow view or walls.
    count, within = hears.sum(1), (distance <= farthest).sum(1)
    by_distance = (count > _NEARLY_ALL * within) & (count >= np.maximum(within - _FIX, _FIX))
    return silent & (distance <= _WELL_WITHIN * farthest)[by_distance].any(0)
