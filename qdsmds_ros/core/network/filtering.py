"""Handing each tag's fix to its own filter, as a measured position."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import mahalanobis
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.network.members import MOST_MISSES, Lack, Places
from qdsmds_ros.core.network.precision import LASTING, Fixes
from qdsmds_ros.core.tracking.correction import FULL_RATE
from qdsmds_ros.core.tracking.hypotheses import Hypotheses
from qdsmds_ros.core.tracking.imm import Tracks
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tags import Status, TagStoreys

_MISSED = 25.0  # the chi-square from which a fix has missed its track: five deviations
_DEGREES = 30.0  # of freedom, of a fix's covariance; tuned


class Filters:
    """Corrects the tracks of a roster by fixes, and begins them."""

    def __init__(self, roster: Roster, settings: Settings, bounds: Bounds) -> None:
        """Work on the tracks of a `roster`."""
        self._roster, self._bounds, self._tracking = roster, bounds, settings.tracking
        self._pace = FULL_RATE / max(settings.rate, FULL_RATE)

    def take(self, slots: Ints, fixes: Fixes, reuse: Floats, places: Places) -> Ints:
        """Take in the `fixes` of some `slots`, and return those that have a new position.

        A link that serves in several ticks, as many as its tag's `reuse`, counts once in all.
        """
        if not len(slots):
            return slots
        order, roster, tags = slots.argsort(), self._roster, self._roster.tags
        slots, fixes, reuse = slots[order], fixes[order], reuse[order]
        tracks = Tracks.start(places.time[slots], fixes.position, fixes.covariance, self._bounds)
        missed = np.zeros(len(slots), bool)
        if len(rows := np.flatnonzero((tags.age[slots] > 0) & self._tracking)):
            corrected, missed[rows] = self._corrected(
                slots[rows], tracks.time[rows], fixes[rows], reuse[rows]
            )
            tracks[rows[~missed[rows]]] = corrected[~missed[rows]]

        # A track that the group has not been feeding yields at once.
        misses = (places.misses[slots] + 1) * missed
        kept = ~missed | (misses >= MOST_MISSES) | (places.lack[slots] != Lack.NOTHING)
        places.misses[slots], moved = misses * ~kept, slots[kept]
        roster.errors.biases.consider[..., moved] = fixes.consider[..., kept]
        roster.store_tracks(moved, Hypotheses.of(tracks[kept]), self._bounds)
        tags.status[moved], tags.age[moved] = Status.LOCATED, tags.age[moved] * ~missed[kept] + 1
        tags.failures[moved] = 0
        roster.storeys[moved] = TagStoreys.blank(len(moved))  # their heights now say which
        return moved

    def _corrected(
        self, slots: Ints, time: Floats, fixes: Fixes, reuse: Floats
    ) -> tuple[Tracks, Bools]:
        """Return some tracks after their fixes, and mark those that their fix has missed."""
        last, bounds = self._roster.tracks.best[slots], self._bounds
        noise = (1 - LASTING) * fixes.covariance * reuse  # the rest is in `consider`
        predicted = last.predicted(np.maximum(time, last.time), bounds, self._pace)
        spread = predicted.covariance + noise + fixes.consider + bounds.covariance
        missed = mahalanobis(fixes.position - predicted.position, spread) > _MISSED
        degrees = np.full(len(slots), _DEGREES)
        return predicted.corrected(fixes.position, noise, bounds, degrees), missed
