"""One tick's estimation: follow the tracks, and check the doubtful ones against the window."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import mahalanobis
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.health import Fault, Health, listed
from qdsmds_ros.core.pipeline.buffer import SlidingBuffer
from qdsmds_ros.core.solver.closed_form import embedded
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.solver.noise import rescaled, variance_components
from qdsmds_ros.core.solver.snapshot import (
    Fixes,
    Status,
    aged,
    is_loose,
    plain_fixes,
    refined_fixes,
)
from qdsmds_ros.core.tracking.following import follow, follow_plain
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tracker import Tracks

_NOISE_MEMORY = {True: 40.0, False: 8.0}  # degrees of freedom, with tracking and without
_DOUBT_RAYS = 10.0  # about this many of the last rays make up a tag's doubt
_DOUBTFUL = 0.45
_FAILED = 0.7  # the share of a tick's rays, rejected, at which no pose is published
_ROUTINE_CHECKS = 50  # in one tick, so that a large fleet's do not all fall together
_ELSEWHERE = 16.0  # squared deviations between a track and a fix
_SUDDEN = 10.0  # times the variance that a tag had
_DECISIVE = 12.0  # the cost by which a fix must beat a track
_NOT_LOCATED = {Status.UNDERDETERMINED: Fault.UNDERDETERMINED, Status.AMBIGUOUS: Fault.AMBIGUOUS}


class Estimator:
    """Updates the roster's tracks. Without tracking, a track is just the latest fix."""

    def __init__(
        self, settings: Settings, roster: Roster, buffer: SlidingBuffer, health: Health
    ) -> None:
        """Work on the pipeline's state, with the given settings."""
        self._settings, self._bounds = settings, Bounds(settings)
        self._check_period = max(settings.window, 0.5)
        self._roster, self._buffer, self._health = roster, buffer, health

    def update(self, links: Links, slots: Ints) -> Ints:
        """Take in the new links of the tags in `slots`; return those that have a new position."""
        tags, settings = self._roster.tags, self._settings
        stale = tags.newest[slots] - self._roster.tracks.time[slots] > settings.timeout
        tracked = (tags.status[slots] == Status.LOCATED) & ~stale & settings.tracking
        moved = np.zeros(len(slots), bool)
        if count := np.count_nonzero(tracked):
            followed = links if count == len(slots) else links.select(tracked.nonzero()[0])
            moved[tracked] = self._follow(embedded(followed, settings.method), slots[tracked])
        check = ~tracked | (tags.doubt[slots] > _DOUBTFUL) | self._overdue(slots)
        if check.any():
            moved[check] |= self._check(slots[check], tracked[check])
        located = tags.status[slots] == Status.LOCATED
        if settings.refine and len(rows := (located & ~tracked).nonzero()[0]):
            fixed = slots[rows]
            self._learn(
                links.select(rows).scaled(tags.scale[:, fixed]), self._roster.tracks[fixed], fixed
            )
        return slots[moved & located]

    def _follow(self, links: Links, slots: Ints) -> Bools:
        """Move tracks on, and say which of them the new links support."""
        roster, tags = self._roster, self._roster.tags
        if not self._settings.refine:
            roster.tracks[slots] = follow_plain(roster.tracks[slots], links)
            tags.checked[slots] = tags.newest[slots]
            return np.ones(len(slots), bool)
        links = links.scaled(tags.scale[:, slots])
        tracks, links, information = follow(roster.tracks[slots], links, self._bounds)
        roster.tracks[slots] = tracks
        residuals = self._learn(links, tracks, slots)
        roster.biases[slots] = roster.biases[slots].updated(residuals, information)
        return self._judge(residuals, tracks.covariance[:3, :3], slots)

    def _learn(self, links: Links, tracks: Tracks, slots: Ints) -> Residuals:
        """Learn about anchors and noise from how new, scaled links fit the tracks they led to."""
        residuals, scale = Residuals(links, tracks.state[:3]), self._roster.tags.scale
        self._health.observe(residuals)
        components = variance_components(residuals, tracks.covariance[:3, :3], lopsided=0.8)
        memory = _NOISE_MEMORY[self._settings.tracking]
        scale[:, slots] = rescaled(scale[:, slots], *components, memory)
        return residuals

    def _judge(self, residuals: Residuals, covariance: Floats, slots: Ints) -> Bools:
        """Note how far each track can be believed, and mark those that are fit to publish."""
        links, tags = residuals.links, self._roster.tags
        rejected, loose = residuals.rejected(), is_loose(covariance, residuals)
        share = links.counts / (links.counts + _DOUBT_RAYS / 2)
        tags.doubt[slots] += share * (rejected - tags.doubt[slots])
        agreed = slots[rejected < 0.5]
        tags.agreed[agreed] = tags.newest[agreed]

        # With a direction among enough constraints there is no mirror image to slip into.
        determined = links.constraints() >= 3 - self._bounds.known.sum()
        unique = determined & (links.total(links.direction_weight) > 0)
        settled = slots[unique & ~loose & ~tags.contested[slots]]
        tags.checked[settled] = tags.newest[settled]

        # Links that cannot locate a tag alone give a pose only while the anchors take turns.
        anchors = np.bitwise_or.reduceat(1 << links.rays.anchor % 63, links.starts)
        informed = determined | (anchors & ~tags.anchors[slots] > 0)
        tags.anchors[slots] = anchors
        return (rejected < _FAILED) & ~loose & informed

    def _overdue(self, slots: Ints) -> Bools:
        """Mark the tags that have gone unchecked for a window, longest first."""
        tags = self._roster.tags
        waited = tags.newest[slots] - tags.checked[slots]
        overdue = waited > self._check_period
        if np.count_nonzero(overdue) > _ROUTINE_CHECKS:
            overdue[(-waited).argsort()[_ROUTINE_CHECKS:]] = False
        return overdue

    def _check(self, slots: Ints, tracked: Bools) -> Bools:
        """Locate tags from the window alone, and say whose tracks began anew from that."""
        tags, settings = self._roster.tags, self._settings
        doubted = tracked & (tags.doubt[slots] > _DOUBTFUL)
        links, present = self._window(slots, doubted)
        rows = np.searchsorted(slots, present)  # a tag with only late samples may have none
        tracked, doubted = tracked[rows], doubted[rows]
        fixes = refined_fixes(links, self._bounds) if settings.refine else plain_fixes(links)

        restart = (fixes.status == Status.LOCATED) & ~tracked
        if tracked.any():
            restart |= tracked & self._beats_track(fixes, links, present)
        # A track that began on the right side of a mirror may stay there.
        kept = doubted | (tracked & (fixes.status == Status.AMBIGUOUS))
        tags.status[present] = np.where(kept, Status.LOCATED, fixes.status)
        tags.checked[present], tags.doubt[present] = tags.newest[present], 0
        tags.contested[present] = fixes.contested
        for status, fault in _NOT_LOCATED.items():
            if names := tags.id[present[tags.status[present] == status]].tolist():
                self._health.note(fault, '', len(names), listed(names))
        new, begun = fixes[restart], present[restart]
        self._roster.tracks[begun] = Tracks.start(new.time, new.position, new.covariance)
        tags.checked[begun[new.contested]] -= 0.95 * self._check_period  # look again soon
        tags.scale[:, begun] *= new.scale
        restarted = np.zeros(len(slots), bool)
        restarted[rows] = restart
        return restarted

    def _window(self, slots: Ints, doubted: Bools) -> tuple[Links, Ints]:
        """Return the buffered links of the tags in `slots`, and the slots of those with any."""
        tags, window = self._roster.tags, self._settings.window
        age = np.full(len(slots), window)
        # If a tag was carried off, the samples from before only confuse.
        since_agreed = tags.newest[slots] - tags.agreed[slots] - 1e-6
        age[doubted] = since_agreed[doubted].clip(window / 4, window)
        earliest = np.full(len(tags), np.inf)
        earliest[slots] = tags.newest[slots] - age
        links, present = Links.from_samples(self._buffer.since(earliest), self._health.anchors)
        return embedded(links, self._settings.method).scaled(tags.scale[:, present]), present

    def _beats_track(self, fixes: Fixes, links: Links, slots: Ints) -> Bools:
        """Mark the fixes that lie elsewhere than the track and explain the window far better."""
        tracks = self._roster.tracks[slots]
        position = tracks.state[:3] + tracks.state[3:] * (fixes.time - tracks.time)
        spread = fixes.covariance + tracks.covariance[:3, :3]
        apart = mahalanobis(fixes.position - position, spread) > _ELSEWHERE
        links = aged(links).scaled(fixes.scale)
        gain = Residuals(links, position).cost() - Residuals(links, fixes.position).cost()
        # A window that spans a jump looks like sudden noise. The next one will not.
        tags = self._roster.tags
        lasting = tags.newest[slots] - tags.agreed[slots] > self._settings.window
        credible = (fixes.status == Status.LOCATED) & (lasting | (fixes.scale.max(0) < _SUDDEN))
        return credible & apart & (gain > _DECISIVE)
