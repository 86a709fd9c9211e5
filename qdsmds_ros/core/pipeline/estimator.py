"""One tick's estimation: window, QD-SMDS, refinement, track, side, and what the residuals teach.

docs/method.md explains these steps in the same order.
"""

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.mds.weighted import Images, qdsmds
from qdsmds_ros.core.pipeline.buffer import SlidingBuffer
from qdsmds_ros.core.pipeline.review import Review
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.solver.sides import DECISIVE, implausibility
from qdsmds_ros.core.solver.snapshot import Fixes, plain_fixes, refined_fixes
from qdsmds_ros.core.tracking.following import curved, follow, synchronized, tick_time
from qdsmds_ros.core.tracking.learning import learn_noise
from qdsmds_ros.core.tracking.roster import Roster, Status
from qdsmds_ros.core.tracking.tick import Tick
from qdsmds_ros.core.tracking.tracker import FIRST_SPEED, Tracks

_FAILED = 0.7  # the share of a tick's rays, rejected, at which no pose is published


class Estimator:
    """Updates the roster's tracks. Without tracking, a track is just the latest fix."""

    def __init__(
        self,
        anchors: Anchors,
        settings: Settings,
        roster: Roster,
        buffer: SlidingBuffer,
        examiner: Examiner,
    ) -> None:
        """Work on the pipeline's state, with the given settings."""
        self._anchors, self._settings, self._bounds = anchors, settings, Bounds(settings)
        self._roster, self._buffer = roster, buffer
        self._examiner, self._review = examiner, Review(settings, roster, examiner.health)

    def update(self, samples: Samples, links: Links, slots: Ints) -> Ints:
        """Take in the `samples` of the tags in `slots`; return those that have a new position."""
        roster, tags = self._roster, self._roster.tags
        silence = roster.newest.update(samples)
        tags.observe_interval(slots, np.fmax.reduceat(silence, links.starts))
        scale, offset = roster.noise.scale[:, slots], roster.offsets.mean[slots]
        links = window = links.scaled(scale).shortened(offset)
        if (older := self._window(slots, samples)) is not None:
            window = older.scaled(scale).shortened(offset)
        tracked = tags.tracked[slots] & self._settings.tracking
        moved = np.zeros(len(slots), bool)
        for group, locate in ((tracked, self._follow), (~tracked, self._fix)):
            if len(rows := group.nonzero()[0]):
                tick = locate(slots[rows], links.select(rows), window.select(rows))
                moved[rows] = self._conclude(tick)
        return slots[moved]

    def _window(self, slots: Ints, new: Samples) -> Links | None:
        """Return each link's newest sample; with no track to sum them up, the older ones too.

        Return None if those are just the `new` ones, as when all anchors report at once.
        """
        tags, window = self._roster.tags, self._settings.window
        earliest = np.full(len(tags), np.inf)
        earliest[slots] = (tags.newest - tags.patience(window))[slots]
        samples = self._roster.newest.since(earliest)
        if not self._settings.tracking:
            earliest[slots] = tags.newest[slots] - window
            samples = self._buffer.filled_up(samples, earliest)
        same = len(samples) == len(new) and (samples.link_keys() == new.link_keys()).all()
        return None if same else Links.from_samples(samples, self._anchors)[0]

    def _fix(self, slots: Ints, new: Links, window: Links) -> Tick:
        """Locate tags from the window alone, and begin their tracks there."""
        tags, bounds, newest = self._roster.tags, self._bounds, window.newest()
        span = tags.patience(self._settings.window)[slots] + 1e-9
        drift = tags.drift[:, slots]
        # Older samples count for less. A tag may have wandered a metre in the window, at least.
        speed = np.where(tags.tracked[slots], np.sqrt(dot(drift, drift)) + 1 / span, FIRST_SPEED)
        new, window = (each.aged(newest, speed) for each in (new, window))
        images = qdsmds(window, bounds, self._settings.method)
        fixes = self._refined(window, images, noisier=True)
        self._roster.noise.scale[:, slots] *= fixes.scale
        new, window = new.scaled(fixes.scale), window.scaled(fixes.scale)

        residuals = Residuals(window, fixes.position)
        time = residuals.mean_time()
        tracks = Tracks.start(time, fixes.position, residuals.covariance(bounds), bounds)
        last = self._roster.tracks
        passed = np.maximum(time - last.time[slots], 0)
        change = (fixes.position - last.state[:3, slots] - passed * drift) / (passed + span / 2)
        tags.drift[:, slots] = drift + change * tags.tracked[slots]
        tags.begin(slots)
        return Tick(slots, new, window, images, tracks, residuals, np.zeros(len(slots)))

    def _follow(self, slots: Ints, new: Links, window: Links) -> Tick:
        """Move tracks on by their new links, and check each against QD-SMDS on its window."""
        bounds, last = self._bounds, self._roster.tracks.view(slots)
        predicted = last.predicted(np.maximum(last.time, tick_time(new)), bounds)
        all_new, window = new is window, synchronized(window, predicted, bounds)
        images = qdsmds(window, bounds, self._settings.method)
        new = window if all_new else synchronized(new, predicted, bounds)
        new = curved(new, predicted.position, last.covariance[:3, :3])
        window = new if all_new else window
        freedom = self._roster.noise.view(slots).freedom(new)
        if self._settings.refine:
            tracks = follow(predicted, new, images, bounds, freedom)
        else:  # the filters take QD-SMDS's solution as it is, for as much as is new in it
            fix = images.nearest(predicted.position)
            noise = bounds.inverse(Residuals(new, fix).information())
            tracks = predicted.corrected(fix, noise, bounds, freedom)
        travel = np.sqrt(dot(tracks.state[3:], tracks.state[3:])) * (tracks.time - last.time)
        tick = Tick(slots, new, window, images, tracks, self._residuals(window, tracks), travel)
        self._check(tick)
        return tick

    def _check(self, tick: Tick) -> None:
        """Begin anew the tracks that QD-SMDS has beaten decisively: by a cumulative sum test."""
        tags, bounds, slots = self._roster.tags, self._bounds, tick.slots
        gain, position = self._challenge(tick)
        # One outlier, which a fit with little to spare can absorb, is allowed for.
        doubt = np.maximum(tags.doubt[slots] + tick.rounds * (gain - DECISIVE / 2), 0)
        tags.doubt[slots] = doubt
        if len(rows := (doubt > DECISIVE).nonzero()[0]):
            position, time = position[:, rows], tick.tracks.time[rows]
            covariance = Residuals(tick.window.select(rows), position).covariance(bounds)
            tick.tracks[rows] = Tracks.start(time, position, covariance, bounds)
            tick.residuals = self._residuals(tick.window, tick.tracks)
            tags.begin(slots[rows])

    def _challenge(self, tick: Tick) -> tuple[Floats, Floats]:
        """Return by how much another place explains each window better than the track, and it."""
        window, cost, position = tick.window, tick.residuals.cost(), tick.images.best.copy()
        left = Residuals(window, position).cost()
        gain, determined = cost - left, window.constraints() >= self._bounds.unknowns
        # QD-SMDS is least squares. Where the track is in trouble, and outliers may have spoilt
        # the witness too, that is refined. Among many tags, chance troubles a settled one on
        # every tick, so there the trouble must last.
        tags, troubled = self._roster.tags, tick.residuals.rejected() > 1 / 3
        doubted = (gain > DECISIVE) | (troubled & (tags.troubled | ~tags.settled)[tick.slots])
        doubted &= left > window.constraints() + DECISIVE / 2
        tags.troubled[tick.slots] = troubled
        if len(rows := (doubted & determined).nonzero()[0]):
            fixes = self._refined(window.select(rows), tick.images[rows], noisier=False)
            gain[rows], position[:, rows] = cost[rows] - fixes.cost, fixes.position
        # What cannot raise the doubt needs no prior.
        if len(rows := ((gain > DECISIVE / 2) | (tags.doubt[tick.slots] > 0)).nonzero()[0]):
            here, there = tick.tracks.state[:3, rows], position[:, rows]
            gain[rows] -= implausibility(window.select(rows), here, there, self._bounds).clip(0)
        return gain * determined, position

    def _conclude(self, tick: Tick) -> Bools:
        """Store the tracks and their covariances, and mark the tags that are fit to publish."""
        tags, bounds, slots = self._roster.tags, self._bounds, tick.slots
        spare = tick.window.constraints() - bounds.unknowns
        reviewed = self._review.run(tick)  # first, since residuals on the wrong side would mislead
        same = tick.new is tick.window and not reviewed
        new = tick.residuals if same else self._residuals(tick.new, tick.tracks)
        self._examiner.observe(new)
        learn_noise(tick, new, self._roster, bounds)
        spread = tick.tracks.covariance[:3, :3]
        tags.position[:, slots] = bounds.clip(tick.tracks.state[:3] + tags.aside[:, slots])
        tags.covariance[..., slots] = spread + tags.lasting[..., slots] + bounds.covariance
        self._roster.tracks[slots] = tick.tracks

        status = np.full(len(slots), Status.LOCATED)
        # Until a link repeats, a further anchor may be about to settle which place it is.
        waiting = (spare == 0) & np.isnan(tags.intervals[1, slots])
        status[tags.ambiguous[slots] & waiting] = Status.AMBIGUOUS
        status[(spare < 0) | tick.residuals.is_loose(spread)] = Status.UNDERDETERMINED
        # Links that cannot locate a tag alone give a pose only while the anchors take turns.
        anchors = np.bitwise_or.reduceat(1 << tick.new.rays.anchor % 63, tick.new.starts)
        informed = (anchors & ~tags.anchors[slots] > 0) | (
            tick.new.constraints() >= bounds.unknowns
        )
        news = (informed & (new.rejected() < _FAILED)) | (tags.status[slots] != Status.LOCATED)
        tags.anchors[slots], tags.tracked[slots], tags.status[slots] = anchors, spare >= 0, status
        return news & (status == Status.LOCATED)

    def _refined(self, links: Links, images: Images, *, noisier: bool) -> Fixes:
        if self._settings.refine:
            return refined_fixes(links, images, self._bounds, noisier=noisier)
        return plain_fixes(links, images)

    def _residuals(self, links: Links, tracks: Tracks) -> Residuals:
        return Residuals(links, self._bounds.clip(tracks.state[:3]))
