"""Handing each tag's fix to its own filter, as a measured position."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import mahalanobis
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.network.members import MOST_MISSES, Lack, Places
from qdsmds_ros.core.network.precision import Fixes
from qdsmds_ros.core.tracking.correction import FULL_RATE
from qdsmds_ros.core.tracking.hypotheses import Hypotheses
from qdsmds_ros.core.tracking.imm import Tracks
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tags import Status

_MISSED = 25.0  # the chi-square from which a fix has missed its track: five deviations
_DEGREES = 30.0  # of freedom, of a fix's covariance; tuned


def filter_fixes(
    roster: Roster,
    places: Places,
    slots: Ints,
    fixes: Fixes,
    reuse: Floats,
    settings: Settings,
    bounds: Bounds,
) -> Ints:
    """Correct or begin the tracks in `slots`, and return the slots that have a new position.

    A link that serves in several ticks, as many as its tag's `reuse`, counts once in all.
    """
    if not len(slots):
        return slots
    order = slots.argsort()
    slots, fixes, reuse = slots[order], fixes[order], reuse[order]
    tags, last, time = roster.tags, roster.tracks.best[slots], places.time[slots]
    tracked = (tags.age[slots] > 0) & settings.tracking
    missed, tracks = (
        np.zeros(len(slots), bool),
        Tracks.start(time, fixes.position, fixes.covariance, bounds),
    )
    if len(rows := tracked.nonzero()[0]):
        pace, own = FULL_RATE / max(settings.rate, FULL_RATE), fixes[rows]
        predicted = last[rows].predicted(np.maximum(time, last.time)[rows], bounds, pace)
        noise = own.covariance * reuse[rows]
        spread = predicted.covariance + noise + own.consider + bounds.covariance
        missed[rows] = mahalanobis(own.position - predicted.position, spread) > _MISSED
        corrected = predicted.corrected(own.position, noise, bounds, np.full(len(rows), _DEGREES))
        tracks[rows[~missed[rows]]] = corrected[~missed[rows]]

    # A track that the group has not been feeding yields at once.
    misses = (places.misses[slots] + 1) * missed
    kept = ~missed | (misses >= MOST_MISSES) | (places.lack[slots] != Lack.NOTHING)
    places.misses[slots], moved = misses * ~kept, slots[kept]
    roster.errors.biases.consider[..., moved] = fixes.consider[..., kept]
    roster.store_tracks(moved, Hypotheses.of(tracks[kept]), bounds)
    tags.status[moved], tags.age[moved] = Status.LOCATED, tags.age[moved] * ~missed[kept] + 1
    tags.failures[moved] = 0
    return moved
