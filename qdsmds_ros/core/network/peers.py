"""One tick of the tags that have links to each other: group, start, refine, decide and filter."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, with_columns
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.geometry import wrap_angle
from qdsmds_ros.core.base.linalg import outer, trace
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.residuals import PeerLinks
from qdsmds_ros.core.network.adjustment import Fit, learnt, refined, widened, yaws
from qdsmds_ros.core.network.filtering import filter_fixes
from qdsmds_ros.core.network.graph import Graph, sums
from qdsmds_ros.core.network.members import Lack, Members
from qdsmds_ros.core.network.noise import Noise
from qdsmds_ros.core.network.precision import Fixes, fixes
from qdsmds_ros.core.network.rigidity import Rigidity
from qdsmds_ros.core.network.rivals import with_better_places
from qdsmds_ros.core.network.searches import Searches
from qdsmds_ros.core.network.window import Groups, LinkWindow, Motion
from qdsmds_ros.core.tracking.hypotheses import cover
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tags import LONGEST_PERIOD, Status

MOST_TAGS = 2500  # in one group

_STEPS = 4  # of the refinement, at most; the next tick goes on from there
_PREDICTED = 4.0  # times their variances, that the residuals of predicted places have; tuned
_UNKNOWN_SPEED = 0.5  # m/s on each axis, of a tag that has no track; tuned
_CHECK_PERIOD, _PROOF_LIFE = (
    0.75,
    2.0,
)  # s between proofs of rigidity, and for which one holds; tuned
_VAGUE = 0.5  # of its links' mean length, the deviation from which a tag's fix is useless; tuned
_VAGUE_YAW = 0.5  # rad, likewise for its yaw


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
        self._rng = np.random.default_rng(0)
        self._fit: Fit | None = None

    def update(self, by_anchors: Samples, by_tags: Samples, now: float) -> Outcome:
        """Take in a tick's samples. Both ends of those `by_tags` are numbered as nodes."""
        none = np.zeros(0, int)
        self._follow_roster()
        if not len(by_anchors) + len(by_tags) or not len(
            (groups := self._grouped(by_anchors, by_tags, now)).nodes
        ):
            return Outcome(none, none, none)
        slot, reuse = groups.nodes.slot, groups.reuse()
        tag, time, places = slot >= 0, groups.time[groups.nodes.group], self.members.places
        calibrated = np.append(self._anchors.range_offset != 0, False)[
            np.where(tag, -1, groups.number)
        ]
        graph = groups.graph(motion := self._motion(groups), calibrated, self._bounds)
        lack = self._lack_of_groups(graph)
        places.position[:, slot[tag]] = np.where(lack == Lack.LAYOUT, motion.position, np.nan)[
            :, tag
        ]
        places.time[slot[tag]] = time[tag]

        position = self._started(graph, motion.position, lack == Lack.LAYOUT, by_anchors.slot, now)
        placed, moved = (lack == Lack.LAYOUT) & ~np.isnan(position[0]), none
        if (placed & tag).any():
            found, lack[placed] = self._solved(graph.part(placed), position[:, placed], now)
            fresh = tag & (lack == Lack.NOTHING) & np.isfinite(reuse)
            moved = filter_fixes(
                self._roster,
                places,
                slot[fresh],
                found[fresh[placed]],
                reuse[fresh],
                self._settings,
                self._bounds,
            )
        alone = (lack != Lack.NOTHING) & (groups.anchored() >= self._bounds.unknowns)
        self._conclude(slot[tag], lack[tag], alone[tag])
        return Outcome(slot[tag & np.isfinite(reuse)], slot[tag & ~alone], moved)

    def links(self) -> PeerLinks:
        """Return the links between located tags that the last snapshot had."""
        if (fit := self._fit) is None:
            return PeerLinks.empty()
        slots, rejected = fit.graph.nodes.slot[fit.graph.ends.T], ~fit.ranges.fits
        if seen := fit.sightings:
            rejected = np.append(rejected, (seen.measured & ~seen.mixture.fits).any(0))
        tags = self._roster.tags
        shown = ((slots >= 0) & (tags.status[slots] == Status.LOCATED)).all(1)
        return PeerLinks(tags.position.T[slots[shown]], rejected[shown])

    def orientations(self, slots: Ints) -> tuple[Floats, Floats]:
        """Return some tags' roll, pitch and yaw, (n, 3), and the yaw's deviation; NaN if unknown."""
        self._follow_roster()
        places = self.members.places
        current = (places.time[slots] >= self._roster.tracks.best.time[slots]) & ~np.isnan(
            places.yaw[slots]
        )
        yaw, std = np.where(current, [places.yaw[slots], places.yaw_std[slots]], np.nan)
        return np.outer(wrap_angle(yaw), [0, 0, 1]) + 0.0, std

    def typical_noise(self) -> Floats:
        """Return the median deviation of the last snapshot's ranges and of its angles, or NaN."""
        noise = np.full(2, np.nan)
        if (fit := self._fit) and len(fit.graph.ranges):
            noise[0] = np.median(fit.ranges.variance - fit.graph.ranges.blur)
        if fit and (seen := fit.sightings) and (aimed := seen.measured[1:].any(0)).any():
            noise[1] = np.median(seen.mixture.variance[1, aimed])
        return np.sqrt(noise)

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
        count, total = sums(
            slot[again], np.array([again * 1.0, silence[rows]])[:, again], len(tags)
        )
        repeated = np.flatnonzero(count)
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
        tracked = ~fixed & (self._roster.tags.status[slot] == Status.LOCATED) & (variance < 1)
        velocity = tracks.state[3:, slot] * tracked
        elapsed = (groups.time[groups.nodes.group] - places.time[slot]).clip(0, 2 * LONGEST_PERIOD)
        position = places.position[:, slot] + velocity * elapsed
        position[:, elapsed > self._roster.tags.timeout(self._settings.timeout)[slot]] = np.nan
        position[:, fixed] = self._anchors.position[groups.number[fixed]].T
        return Motion(position, velocity, np.where(tracked, variance, _UNKNOWN_SPEED**2 * ~fixed))

    def _lack_of_groups(self, graph: Graph) -> Ints:
        """Return for each node what its group lacks. One that can be solved still lacks a layout."""
        seen, fixed = graph.sightings, graph.nodes.fixed
        # Ranges need three anchors. An array tells left from right, and one on an anchor north.
        aimed = ~np.isnan(seen.azimuth)
        spared = [
            graph.by_group(aimed & each, seen.anchor) > 0 for each in (True, fixed[seen.anchor])
        ]
        needed = np.maximum(min(len(graph.axes) + 1, 3) - np.sum(spared, 0), 1)
        lack = np.where(graph.by_group(fixed) < needed, Lack.ANCHORS, Lack.LAYOUT)
        return np.where(graph.by_group(~fixed) > MOST_TAGS, Lack.ROOM, lack)[graph.nodes.group]

    def _noise(self, graph: Graph) -> Noise:
        """Return each group's noise: that of its tag which has learnt longest."""
        slot, own = graph.nodes.slot, self.members.noise
        learnt_from, order = np.zeros(graph.groups, int), own.snapshots[slot].argsort()
        order = order[slot[order] >= 0]
        learnt_from[graph.nodes.group[order]] = slot[order]
        return own[learnt_from]

    def _started(
        self, graph: Graph, guess: Floats, solvable: Bools, anchored: Ints, now: float
    ) -> Floats:
        """Begin and advance the fresh starts, and return each node's place, or NaN.

        The slots that are `anchored` have samples from anchors in this tick.
        """
        if solvable.any():
            self._searches.begin(
                graph.part(solvable), guess[:, solvable], self._noise(graph), self.members, now
            )
        waiting = abs(now - self._roster.tags.heard) < self._settings.timeout
        waiting[anchored] = True
        self._searches.advance(self.members, now, waiting)
        return np.where(
            graph.nodes.fixed, guess, self.members.places.position[:, graph.nodes.slot]
        )

    def _solved(self, graph: Graph, position: Floats, now: float) -> tuple[Fixes, Ints]:
        """Refine a layout, and return each node's fix and what it lacks."""
        tag, slot, places = (
            ~graph.nodes.fixed,
            graph.nodes.slot[~graph.nodes.fixed],
            self.members.places,
        )
        fit = Fit(graph, position, yaws(graph, position), self._noise(graph))
        fit = refined(refined(widened(fit, _PREDICTED), 1).under(fit.noise), _STEPS)
        better, rivals = with_better_places(fit, self._rng)
        self._fit = fit = fit if better is fit else refined(better, _STEPS)
        places.position[:, slot], rigidity = fit.position[:, tag], Rigidity(fit)
        sure, noise = self._sure(graph, rigidity, now), learnt(fit)
        if not sure.all():  # a folded part would lend false precision, and drag the others along
            fit = Fit(graph, fit.position, fit.yaw, fit.noise, sure)
            fit = refined(fit, 1) if (rigidity.misfitting & ~sure).any() else fit
        found, learnt_offset = fixes(fit)
        noise = with_columns(
            learnt_offset, scale=noise.scale, outliers=noise.outliers, low=noise.low
        )
        found.consider[2, 2] += rigidity.height_variance()
        found.consider[..., rivals.node] += outer(
            rivals.gap, rivals.gap * cover(expit(-rivals.excess / 2))
        )

        links = sums(graph.ends.ravel(), np.ones(graph.ends.size), len(graph))
        lengths = np.linalg.norm(np.diff(fit.position[:, graph.ends], axis=1)[:, 0], axis=0)
        reach = sums(graph.ends.ravel(), np.tile(lengths, 2), len(graph)) / np.maximum(links, 1)
        sure &= trace(found.covariance) < np.maximum(_VAGUE * reach, 1) ** 2
        oriented = rigidity.oriented(sure) & (found.yaw_std < _VAGUE_YAW)
        places.yaw[slot], places.yaw_std[slot] = np.where(
            oriented, [found.yaw, found.yaw_std], np.nan
        )[:, tag]
        places.misfitting[slot] = rigidity.misfitting[tag]
        self.members.noise[slot] = noise[graph.nodes.group[tag]]
        few = links <= len(graph.axes)
        lack = np.where(sure, Lack.NOTHING, np.where(few, Lack.LINKS, Lack.RIGIDITY))
        return found, np.where(noise.surprising()[graph.nodes.group], Lack.LAYOUT, lack)

    def _sure(self, graph: Graph, rigidity: Rigidity, now: float) -> Bools:
        """Mark the sure nodes. A tag cannot fold over in a moment, so a proof holds for a while."""
        tag, slot, places = ~graph.nodes.fixed, graph.nodes.slot, self.members.places
        sure = np.zeros(len(graph), bool)
        if (places.checked[slot[tag]] < now - _CHECK_PERIOD).any():
            sure = rigidity.sure()
            places.checked[slot[tag]], places.proven[slot[tag & sure]] = now, now
        return (
            sure
            if sure.all()
            else sure | rigidity.still_sure(tag & (places.proven[slot] > now - _PROOF_LIFE))
        )

    def _conclude(self, slots: Ints, lack: Ints, alone: Bools) -> None:
        """Note what each tag lacks. One with no fix is not located, until its anchors `alone` do that."""
        tags, places, lacking = self._roster.tags, self.members.places, lack != Lack.NOTHING
        dropped = (
            ~alone | (places.lack[slots] == Lack.NOTHING) | (tags.status[slots] >= Status.LOST)
        )
        tags.status[slots[lacking & dropped]] = Status.UNDERDETERMINED
        places.lack[slots], places.yaw[slots[lacking]] = lack, np.nan
        failing = lacking & (tags.status[slots] != Status.LOCATED) & ~np.isnan(tags.period[slots])
        places.failures[slots] = (places.failures[slots] + 1) * failing
