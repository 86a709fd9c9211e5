"""How samples compare with their tags' tracks, for pictures. Nothing here affects an estimate."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Columns, Floats, Ints
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.models.measurements import Sight, linearize
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tags import Status

_LONGEST_PREDICTION = 1.0  # s


@dataclass(eq=False)
class Residuals(Columns):
    """One row for each sample."""

    time: Floats
    anchor: Ints
    reference: Ints  # of a range difference; otherwise -1
    measured: Bools  # (n, 3): a range or a difference, an azimuth, an elevation
    value: Floats  # (n, 3), measured less expected; NaN if not measured, or the tag has no place
    end: Floats  # (n, 3), where it puts its tag, as far as it says; the rest is the track's
    rejected: Bools  # as an outlier
    obstructed: Bools  # its link is known to read long, and is corrected
    stale: Bools  # it was left out as a repeat, or as "no answer"

    @classmethod
    def empty(cls) -> 'Residuals':
        """Return no rows."""
        rows, values, flags = np.zeros(0, int), np.zeros((0, 3)), np.zeros((3, 0), bool)
        return cls(np.zeros(0), rows, rows, values > 0, values, values, *flags)

    @classmethod
    def of(
        cls, samples: Samples, anchors: Anchors, roster: Roster, rejected: Ints, stale: bool
    ) -> 'Residuals':
        """Compare samples that are sorted by link. `rejected` has the keys of outlying links."""
        if not len(samples):
            return cls.empty()
        tags, tracks, slot = roster.tags, roster.tracks.best, samples.slot
        located = tags.status[slot] == Status.LOCATED
        elapsed = (samples.time - tracks.time[slot]).clip(
            -_LONGEST_PREDICTION, _LONGEST_PREDICTION
        )
        position = tags.position.take(slot, -1) + tracks.state[3:].take(slot, -1) * elapsed
        links = Links.from_samples(samples, anchors)[0]
        rays = links.rays
        sight = Sight(rays, np.where(located, position, rays.origin + rays.range * rays.direction))
        sight.unfold(links, placed=bool((roster.storeys.storey[slot] >= 0).any()))
        measured = ~np.isnan([samples.range, samples.azimuth, samples.elevation])
        length = np.where(links.ranged, rays.range, sight.distance)
        end = rays.origin + length * np.where(measured[1], sight.seen, sight.unit)
        keys, table = samples.link_keys(), roster.links
        return cls(
            samples.time,
            samples.anchor,
            samples.reference,
            measured.T,
            np.where(measured & located, linearize(sight)[0], np.nan).T,
            np.where(measured[1] | located, end, np.nan).T,
            np.isin(keys, rejected) & (not stale),
            np.isin(keys, table.facts.key[table.errors.long.known_excess() > 0]) & (not stale),
            np.full(len(slot), stale),
        )


@dataclass(eq=False)
class PeerLinks(Columns):
    """One row for each link between two tags, as pictures show it."""

    ends: Floats  # (n, 2, 3), the tags' positions
    rejected: Bools

    @classmethod
    def empty(cls) -> 'PeerLinks':
        """Return a table with no rows."""
        return cls(np.zeros((0, 2, 3)), np.zeros(0, bool))
