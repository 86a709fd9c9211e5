"""Taking in the measurements that tags have made, and reporting what their groups lack."""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ids, Ints, look_up
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import is_escaped, legal_name
from qdsmds_ros.core.base.samples import FUTURE_TOLERANCE, Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.core.network.members import Lack
from qdsmds_ros.core.network.peers import MOST_TAGS, Peers
from qdsmds_ros.core.pipeline.bodies import Bodies
from qdsmds_ros.core.pipeline.screening import absurd_angles, deviation
from qdsmds_ros.core.tracking.roster import Roster

_FAILURES = 5  # ticks in a row without a position, which a gap in coverage may cause
_FAULTS = {
    Lack.ANCHORS: Fault.UNANCHORED,
    Lack.LINKS: Fault.FEW_LINKS,
    Lack.RIGIDITY: Fault.FOLDABLE,
}


class BetweenTags:
    """The pipeline's way into `core/network/`."""

    def __init__(
        self, anchors: Anchors, settings: Settings, roster: Roster, health: Health
    ) -> None:
        """Work on the pipeline's state, with the given settings."""
        self._anchors, self._settings, self._roster, self._health = (
            anchors,
            settings,
            roster,
            health,
        )
        self._rows = {name: row for row, name in enumerate(anchors.id)}
        self.peers = Peers(anchors, settings, roster)

    def split(
        self, given: Measurements, bodies: Bodies, now: float
    ) -> tuple[Measurements, Measurements]:
        """Return what anchors have measured, and what tags have.

        A range from a tag to an anchor is the same as one from that anchor, and is turned round.
        What the tags of `bodies` measure of anchors is not, since it also goes to their robots.
        """
        by_tag = (look_up(self._rows, given.anchor) < 0) & np.isnan(given.range_difference)
        others, own = given[~by_tag], given[by_tag]
        own.anchor = self._as_ids(own.anchor, given.target)
        turned = (look_up(self._rows, own.target) >= 0) & ~np.isnan(own.range)
        if bodies.all:
            bodies.without_onboard(own, now)
            turned &= ~np.isin(own.anchor, bodies.tags)
        if not turned.any():
            return others, own
        back, none = own[turned], np.full(turned.sum(), np.nan)
        back = replace(back, anchor=back.target, target=back.anchor, azimuth=none, elevation=none)
        own.range[turned] = np.nan
        aimed = ~np.isnan(np.fmax(own.azimuth, own.elevation))
        return Measurements.concatenate([others, back]), own[~turned | aimed]

    def update(
        self, by_anchors: Samples, by_tags: Measurements, now: float
    ) -> tuple[Ints, Samples, int]:
        """Locate the groups that have new links.

        Return the slots that have a new position, the samples of the tags that are left to their
        own anchors, and the number of the other tags that were heard.
        """
        outcome = self.peers.update(by_anchors, self._admitted(by_tags, now), now)
        self._report(outcome.heard)
        if (used := np.isin(by_anchors.slot, outcome.taken)).any():
            own = by_anchors[used]  # their windows stay filled, for when they are alone again
            self._roster.admit(own, *Links.from_samples(own, self._anchors), now)
        left = by_anchors[~used]
        return outcome.moved, left, len(np.setdiff1d(outcome.heard, left.slot))

    def _as_ids(self, names: Ids, targets: Ids) -> Ids:
        """Return the ids of tags that frames or topics have had to spell otherwise."""
        if not any(map(is_escaped, set(listed := names.tolist()))):
            return names
        known = filter(None, {*targets.tolist(), *self._roster.tags.id.tolist()})
        spellings = {legal_name(tag): tag for tag in known}
        return np.array(list(map(spellings.get, listed, listed)), object)

    def _report(self, slots: Ints) -> None:
        """Count what some tags lack."""
        places = self.peers.members.places
        lack, failing = places.lack[slots], places.failures[slots] > _FAILURES
        self._health.note_tags(
            Fault.LARGE_GROUP, places.id[slots[lack == Lack.ROOM]].tolist(), f'{MOST_TAGS}'
        )
        for kind, fault in _FAULTS.items():
            self._health.note_tags(fault, places.id[slots[failing & (lack == kind)]].tolist())

    def _admitted(self, given: Measurements, now: float) -> Samples:
        """Return the sound measurements as samples between nodes, and enrol their tags."""
        settings, health, first = self._settings, self._health, len(self._anchors)
        values = np.array([given.range, given.azimuth, given.elevation])
        usable = np.ones(len(given), bool)
        if self._anchors.flat.all():  # an elevation points out of the plane
            values[2] = np.nan

        def blank(fault: Fault, rows: Bools, quantities: slice = slice(None)) -> None:
            if (rows := rows & usable).any():
                health.note_tags(
                    fault, list(dict.fromkeys(given.anchor[rows])), count=int(rows.sum())
                )
                values[quantities, rows] = np.nan
                usable[rows] = ~np.isnan(values[:, rows]).all(0)

        blank(Fault.NO_ID, (given.target == '') | (given.anchor == ''))
        blank(Fault.OWN_PEER, given.anchor == given.target)
        blank(Fault.STAMP, ~np.isfinite(given.time) | (given.time > now + FUTURE_TOLERANCE))
        blank(Fault.EMPTY, np.isnan(values).all(0))
        blank(Fault.RANGE, values[0] <= 0, slice(1))
        blank(Fault.LONG_RANGE, values[0] > settings.max_range, slice(1))
        blank(Fault.ANGLE, absurd_angles(values[1], values[2]), slice(1, 3))
        anchor = look_up(self._rows, given.target)
        blank(Fault.UNPLACED, (anchor >= 0) & ~self._anchors.placed[anchor])

        values[0] = np.where(anchor < 0, values[0], self._anchors.distances(anchor, values[0]))

        observer, target = np.full((2, len(given)), -1)
        rows, seen = np.flatnonzero(usable), np.flatnonzero(usable & (anchor < 0))
        if len(rows):
            ids = np.append(given.anchor[rows], given.target[seen])
            observer[rows], target[seen] = np.split(
                self._roster.slots(ids, settings.max_targets), [len(rows)]
            )
            blank(Fault.TOO_MANY_TAGS, (observer < 0) | ((target < 0) & (anchor < 0)))
        if usable.any():
            grace = max(settings.window, 1 / settings.rate)
            blank(Fault.LATE, given.time < self._roster.tags.newest[observer] - grace)
        ends: list[Ints] = [observer + first, np.where(anchor < 0, target + first, anchor)]
        stds: list[Floats] = [
            deviation(given.range_std, settings.range_std),
            deviation(given.angle_std, settings.angle_std),
        ]
        return Samples.direct(given.time, ends[0], ends[1], *values, *stds)[usable]
