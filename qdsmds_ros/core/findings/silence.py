"""Telling a dead anchor from one that has no tag in view."""

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.tracking.roster import Roster, Status

_TAGS = 200  # that are looked at
_WELL_WITHIN = 0.8  # times the distance of the farthest anchor that hears a tag
_JUST_BEYOND = 1.5  # likewise; it counts on a site where nearly all anchors hear all tags
_NEARLY_ALL = 0.7


def silent_anchors(anchors: Anchors, quiet: Floats, roster: Roster, timeout: float) -> Bools:
    """Mark the anchors that have been `quiet` for too long, although tags are within reach."""
    tags, samples = roster.tags, roster.newest.samples
    patience = tags.patience(timeout)
    # Until a tag has repeated its links, the other anchors may be about to take their turn.
    settled = (tags.status < Status.LOST) & ~np.isnan(tags.intervals[0])
    silent = anchors.placed & (quiet > patience[settled].max(initial=timeout))
    slots = (settled & (tags.status == Status.LOCATED)).nonzero()[0]
    if not len(slots) or not silent.any():
        return silent & settled.any()  # a tag is heard, by too few

    slots = slots[:: len(slots) // _TAGS + 1]
    recent = samples.time >= (tags.newest - patience)[samples.slot]
    samples = samples[recent & np.isin(samples.slot, slots)]
    hears = np.zeros((len(slots), len(anchors)), bool)
    hears[slots.searchsorted(samples.slot), samples.anchor] = True
    offset = tags.position[:, slots].T[:, None] - anchors.position
    distance = np.linalg.norm(offset, axis=2)
    farthest = np.where(hears, distance, 0).max(1, keepdims=True)
    if not np.isnan(samples.azimuth).all():  # an array does not see behind itself
        distance[((offset * anchors.rotation[..., 0]).sum(2) < 0) & ~hears] = np.inf
    reach = _JUST_BEYOND if hears.mean() > _NEARLY_ALL else _WELL_WITHIN
    return silent & (distance <= reach * farthest).any(0)
