"""One tick of the tags that have links to each other: group, start, refine, decide and filter."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, sums, with_columns
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.geometry import wrap_angle
from qdsmds_ros.core.base.linalg import trace
from qdsmds_ros.core.base.samples import Samples, link_keys
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.residuals import PeerLinks
from qdsmds_ros.core.models.storeys import EXCESS, EXCESS_STD, SLAB, storey_at
from qdsmds_ros.core.network.adjustment import Fit
from qdsmds_ros.core.network.filtering import Filters
from qdsmds_ros.core.network.graph import Graph
from qdsmds_ros.core.network.members import Lack, Members
from qdsmds_ros.core.network.searches import Searches
from qdsmds_ros.core.network.snapshot import solved
from qdsmds_ros.core.network.window import Groups, LinkWindow, Motion
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tags import LONGEST_PERIOD, Status

MOST_TAGS = 2500  # in one group

_UNKNOWN_SPEED = 0.5  # m/s on each axis, of a tag that has no track; tuned
_KNOWN_SPEED = 1.0  # m/s, the deviation below which a track's velocity is used; tuned
_NONE = np.zeros(0, int)


@dataclass(frozen=True)
class Outcome:
    """What a tick has done, by the tags' slots."""

    heard: Ints  # they have a new link, and are in a group
    taken: Ints  # their own anchors are not to locate them: their groups have, or they are too few
    moved: Ints  # they have a new position


class Peers:
    """Solves each connected group of tags as one snapshot, and gives their filters the fixes."""

    def __init__(self, anchors: Anchors, settings: Settings, roster: Roster) -> None:
        """Work on the tracks of a `roster`."""
        self._anchors, self._settings, self._roster = anchors, settings, roster
        self._bounds = Bounds(settings, anchors)
        self._window, self._searches = LinkWindow(), Searches(settings.method)
        self.members = Members.blank(0)
        self._filters = Filters(roster, settings, self._bounds)
        self._fit: Fit | None = None  # of the last snapshot
        self._told: Samples | None = None  # and its samples

    def update(self, by_anchors: Samples, by_tags: Samples, now: float) -> Outcome:
        """Take in a tick's samples. Both ends of those `by_tags` are numbered as nodes."""
        self._follow_roster()
        groups = (
            self._grouped(by_anchors, by_tags, now) if len(by_anchors) + len(by_tags) else None
        )
        if groups is None or not len(groups.nodes):
            return Outcome(_NONE, _NONE, _NONE)
        slot, tag, places = groups.nodes.slot, ~groups.nodes.fixed, self.members.places
        motion, reuse = self._motion(groups), groups.reuse()
        graph = groups.graph(motion, self._anchors, self._bounds)
        if len(self._bounds.floors) > 1:
            self._allow_for_floors(graph, motion.position[2])
        lack = self._lack_of_groups(graph)
        solvable, heard, moved = lack == Lack.LAYOUT, tag & np.isfinite(reuse), _NONE
        guess = np.where(solvable, motion.position, np.nan)
        places.position[:, slot[tag]] = guess[:, tag]
        places.time[slot[tag]] = groups.time[groups.nodes.group[tag]]

        self._searches.begin(graph.part(solvable), guess[:, solvable], self.members, now)
        waiting = abs(now - self._roster.tags.heard) < self._settings.timeout
        waiting[by_anchors.slot] = True
        self._searches.advance(self.members, now, waiting)
        guess[:, tag] = np.where(solvable, places.position[:, slot], np.nan)[:, tag]

        placed = ~np.isnan(guess[0])
        if (placed & tag).any():
            part, self._told = graph.part(placed), groups.samples
            self._fit, fixes, lack[placed] = solved(part, guess[:, placed], self.members, now)
            new = heard & (lack == Lack.NOTHING)
            moved = self._filters.take(slot[new], fixes[new[placed]], reuse[new], places)
        alone = (lack != Lack.NOTHING) & (groups.anchored() >= self._bounds.unknowns)
        self._conclude(slot[tag], lack[tag], alone[tag])
        return Outcome(slot[heard], slot[tag & ~alone], moved)

    def links(self) -> PeerLinks:
        """Return the links between located tags that the last snapshot had."""
        if (fit := self._fit) is None:
            return PeerLinks.empty()
        slots, rejected = fit.graph.nodes.slot[fit.graph.ends.T], fit.rejected()
        tags = self._roster.tags
        shown = ((slots >= 0) & (tags.status[slots] == Status.LOCATED)).all(1)
        return PeerLinks(tags.position.T[slots[shown]], rejected[shown])

    def rejected(self) -> Ints:
        """Return the keys of the links from anchors that the last snapshot took for outliers."""
        if (fit := self._fit) is None:
            return _NONE
        graph = fit.graph
        nodes, (one, other) = graph.nodes, graph.ends
        reference = np.append(np.full(len(graph.ranges), -1), graph.sightings.reference)
        reference = np.where(reference < 0, -1, nodes.anchor[reference])
        keys = link_keys(nodes.slot[other], nodes.anchor[one], reference)
        keys = keys[fit.rejected() & nodes.fixed[one]]
        return np.append(2 * keys, 2 * keys + 1)  # with a range, and without

    def orientations(self, slots: Ints) -> tuple[Floats, Floats]:
        """Return some tags' roll, pitch and yaw, (n, 3), and the yaw's deviation, or NaN."""
        self._follow_roster()
        places, time = self.members.places, self._roster.tracks.best.time[slots]
        known = (places.time[slots] >= time) & ~np.isnan(places.yaw[slots])
        yaw, std = np.where(known, [places.yaw[slots], places.yaw_std[slots]], np.nan)
        return np.outer(wrap_angle(yaw), [0, 0, 1]) + 0.0, std

    def typical_noise(self) -> Floats:
        """Return the median deviation of the last snapshot's ranges and of its angles, or NaN."""
        if not (fit := self._fit) or not (told := self._told):
            return np.full(2, np.nan)
        stds = (
            told.range_std[~np.isnan(told.range)],
            told.angle_std[~np.isnan(np.fmax(told.azimuth, told.elevation))],
        )
        scale = np.median(fit.noise.scale[:, fit.graph.nodes.group], axis=1)
        return np.sqrt(scale) * [np.median(each) if len(each) else np.nan for each in stds]

    def _grouped(self, by_anchors: Samples, by_tags: Samples, now: float) -> Groups:
        """Enter the samples in the window, and return the groups that they belong to."""
        tags, first = self._roster.tags, len(self._anchors)
        by_anchors = with_columns(by_anchors, slot=by_anchors.slot + first)
        news, silence = self._window.update(Samples.concatenate([by_anchors, by_tags]))

        # A tag is heard at either end of a link.
        rows = np.flatnonzero(news.anchor >= first)
        slot, rows = np.append(news.anchor[rows], news.slot[rows]) - first, np.tile(rows, 2)
        slot, rows = slot[slot >= 0], rows[slot >= 0]
        tags.heard[slot] = now
        np.maximum.at(tags.newest, slot, news.time[rows])
        again = silence[rows] < LONGEST_PERIOD
        count = np.bincount(slot[again], minlength=len(tags))
        total, repeated = sums(slot[again], silence[rows[again]], len(tags)), count.nonzero()[0]
        tags.observe_silence(repeated, total[repeated] / count[repeated])

        newest = np.append(np.full(first, -np.inf), tags.newest)
        span = np.append(np.zeros(first), tags.timeout(self._settings.window))
        return Groups.of(*self._window.recent(newest, span), self._anchors)

    def _follow_roster(self) -> None:
        """Keep a member for each slot, and forget one whose slot has gone to another tag."""
        ids = self._roster.tags.id
        if more := len(ids) - len(self.members):
            self.members = Members.concatenate([self.members, Members.blank(more)])
        if (other := self.members.places.id != ids).any():
            self._window.drop(np.append(np.zeros(len(self._anchors), bool), other))
            self.members[other] = Members.blank(other.sum())
            self.members.places.id, self._fit = ids.copy(), None

    def _motion(self, groups: Groups) -> Motion:
        """Carry each tag from its last snapshot along its track's velocity."""
        slot, fixed = groups.nodes.slot, groups.nodes.fixed
        places, tracks = self.members.places, self._roster.tracks.best
        variance = trace(tracks.covariance[3:, 3:])[slot] / max(self._bounds.unknowns, 1)
        tracked = ~fixed & (self._roster.tags.status[slot] == Status.LOCATED)
        tracked &= variance < _KNOWN_SPEED**2
        velocity = tracks.state[3:, slot] * tracked
        elapsed = (groups.time[groups.nodes.group] - places.time[slot]).clip(0, 2 * LONGEST_PERIOD)
        position = places.position[:, slot] + velocity * elapsed
        position[:, elapsed > self._roster.tags.timeout(self._settings.timeout)[slot]] = np.nan
        position[:, fixed] = self._anchors.position[groups.nodes.anchor[fixed]].T
        return Motion(position, velocity, np.where(tracked, variance, _UNKNOWN_SPEED**2 * ~fixed))

    def _allow_for_floors(self, graph: Graph, z: Floats) -> None:
        """Shorten and loosen the ranges between nodes that were last on different storeys."""
        ranges = graph.ranges
        storey = storey_at(self._settings.floors, z + SLAB * ~graph.nodes.fixed)[ranges.ends]
        crossed = abs(storey[0] - storey[1]) * np.isfinite(z[ranges.ends]).all(0)
        ranges.length = np.maximum(ranges.length - EXCESS * crossed, ranges.length / 2)
        ranges.blur = ranges.blur + EXCESS_STD**2 * crossed

    def _lack_of_groups(self, graph: Graph) -> Ints:
        """Return for each node what its group lacks. A solvable one still lacks a layout."""
        seen, fixed = graph.sightings, graph.nodes.fixed
        # Ranges need three anchors. An array tells left from right, and one on an anchor north.
        aimed = ~np.isnan(seen.azimuth)
        arrays = graph.by_group(aimed, seen.anchor) > 0
        north = graph.by_group(aimed & fixed[seen.anchor], seen.anchor) > 0
        needed = np.select([north, arrays], [1, 2], min(len(graph.axes) + 1, 3))
        lack = np.where(graph.by_group(fixed) < needed, Lack.ANCHORS, Lack.LAYOUT)
        return np.where(graph.by_group(~fixed) > MOST_TAGS, Lack.ROOM, lack)[graph.nodes.group]

    def _conclude(self, slots: Ints, lack: Ints, alone: Bools) -> None:
        """Note what each tag lacks. One with no fix is left to its anchors, if they do `alone`."""
        tags, places, lacking = self._roster.tags, self.members.places, lack != Lack.NOTHING
        dropped = ~alone | (places.lack[slots] == Lack.NOTHING)
        dropped |= tags.status[slots] >= Status.LOST
        tags.status[slots[lacking & dropped]] = Status.UNDERDETERMINED
        places.lack[slots], places.yaw[slots[lacking]] = lack, np.nan
        failing = lacking & (tags.status[slots] != Status.LOCATED) & ~np.isnan(tags.period[slots])
        places.failures[slots] = (places.failures[slots] + 1) * failing
