"""One tick's estimation. docs/method.md explains these steps in the same order."""

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.mds.weighted import qdsmds
from qdsmds_ros.core.models.loss import REJECTED
from qdsmds_ros.core.models.priors import at_usual_height
from qdsmds_ros.core.pipeline.buffer import SlidingBuffer
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.tracking.correction import FULL_RATE, Correction
from qdsmds_ros.core.tracking.learning import learn, observe
from qdsmds_ros.core.tracking.publishing import FAILED, concluded
from qdsmds_ros.core.tracking.review import due_for_review, review
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.starting import started
from qdsmds_ros.core.tracking.storeys import Storeys
from qdsmds_ros.core.tracking.tags import Status
from qdsmds_ros.core.tracking.tick import Tick, Window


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
        self._anchors, self.settings = anchors, settings
        self._bounds = Bounds(settings.above_the_floor(), anchors)
        self._storeys = Storeys(anchors, settings, roster) if settings.floors else None
        self._level = at_usual_height(self._bounds, anchors.position[anchors.placed, 2])
        if self._storeys:
            self._level = self._storeys.level
        self._roster, self._buffer, self._examiner = roster, buffer, examiner
        self.rejected: list[Ints] = []  # the keys of the links that last counted as outliers

    def update(self, samples: Samples, links: Links, slots: Ints, now: float) -> Ints:
        """Take in the `samples` of the tags in `slots`; return those that have a new position."""
        roster, settings = self._roster, self.settings
        rows = roster.admit(samples, links, slots, now)
        new = roster.as_learnt(links, slots, rows)
        if self._is_between(new, slots):
            return slots[self._filter(new, slots)]
        window = roster.window(new, slots, rows, self._anchors, settings.window)
        if self._storeys:
            new = self._storeys.settle(window, new)
        groups = self._by_bounds(window)
        tracked = (roster.tags.age[slots] > 0) & settings.tracking
        moved, self.rejected = np.zeros(len(slots), bool), []
        for group, bounds in groups:
            if len(tags := (group & tracked).nonzero()[0]):
                tick = self._follow(new.select(tags), window.select(tags), bounds)
                moved[tags] = self._conclude(tick, bounds)
            if len(tags := (group & ~tracked).nonzero()[0]):
                moved[tags] = self._conclude(self._begin(window.select(tags), bounds), bounds)
        return slots[moved]

    def _by_bounds(self, window: Window) -> list[tuple[Bools, Bounds]]:
        """Group the tags by their bounds. One that is placed only in plan gets a height.

        A track keeps its own height for as long as that is of use.
        """
        tags, slots = self._roster.tags, window.slots
        level = was = tags.level[slots]
        if self._storeys or window.links.lacks_ranges or np.count_nonzero(was):
            level = window.links.in_plan() & (was | (tags.status[slots] != Status.LOCATED.value))
            if self._storeys:
                level |= self._roster.storeys.flat[slots]
            tags.level[slots] = level = level & ~self._bounds.known[2]
            tags.age[slots[level != was]] = 0
            if np.count_nonzero(level):
                return [(~level, self._bounds), (level, self._level)]
        return [(~level, self._bounds)]

    def _follow(self, new: Links, window: Window, bounds: Bounds) -> Tick:
        """Predict all tracks, solve each window by QD-SMDS, and correct by the new links."""
        state = self._roster.recall(window)
        adrift = state.tags.published < state.tracks.best.time
        correction = Correction(state.tracks, new, self.settings, bounds)
        links = correction.carried(window.links)
        proposals = qdsmds(links, bounds, self.settings.method, rough=self.settings.refine)
        correction.apply(state.tag_errors.noise.student_degrees(new), proposals)
        fit = Likelihood(links, state.tracks.position(bounds))
        return Tick(window, state, proposals, fit, correction.reach, adrift, new=False)

    def _begin(self, window: Window, bounds: Bounds) -> Tick:
        """Locate tags from the window alone; with no track to sum them up, from older ones too."""
        roster, settings, links = self._roster, self.settings, window.links
        if not settings.tracking:
            earliest = np.full(len(roster.tags), np.inf)
            earliest[window.slots] = links.newest() - settings.window
            samples = self._buffer.filled_up(roster.links.samples[window.rows], earliest)
            links = Links.from_samples(samples, self._anchors)[0]
            if settings.refine:
                links = roster.as_learnt(links, window.slots, roster.links.rows_of(samples))
            if self._storeys:
                links = self._storeys.seen(links, window.slots)[0]
        return started(window, links, roster.recall(window), settings, bounds)

    def _conclude(self, tick: Tick, bounds: Bounds) -> Bools:
        """Weigh the hypotheses, learn the links' errors, and mark the tags with a new pose."""
        settings, table, rows = self.settings, self._roster.links, tick.window.rows
        due = due_for_review(tick, bounds)
        doubts = review(tick, due, settings, bounds)
        self._examiner.observe(tick)
        observe(tick, repeated=table.repeats.run.take(rows, 1) > 0)
        news = learn(tick, due, doubts.ring, settings, bounds)
        if self._storeys and due.any():
            tick.state.tag_errors.biases.consider += due * self._storeys.consider(tick, bounds)
        moved = concluded(tick, doubts.ambiguous, bounds)

        self._roster.store(tick.window, tick.state, bounds)
        self._examiner.report(tick.state, doubts, news)
        self.rejected.append(table.facts.key[rows[tick.fit.robust < REJECTED]])
        return moved

    def _is_between(self, new: Links, slots: Ints) -> bool:
        """Say whether this tick lies between two runs of QD-SMDS, with all its tags well."""
        settings, last = self.settings, self._roster.tracks.best.time[slots]
        if settings.rate <= FULL_RATE or not (settings.tracking and settings.refine):
            return False
        tags, same = self._roster.tags, new.newest() * FULL_RATE // 1 == last * FULL_RATE // 1
        well = (tags.age[slots] > 0) & (tags.published[slots] == last) & ~tags.level[slots]
        if self._storeys:
            well &= self._roster.storeys.storey[slots] >= 0
        return bool((same & well).all())

    def _filter(self, new: Links, slots: Ints) -> Bools:
        """Predict and correct, and do nothing else."""
        new, floor = self._storeys.seen(new, slots) if self._storeys else (new, None)
        tracks = self._roster.take_tracks(slots, floor)
        noise = self._roster.errors.noise.view(slots)
        correction = Correction(tracks, new, self.settings, self._bounds)
        rejected = correction.apply(noise.student_degrees(new))
        self._roster.store_tracks(slots, tracks, self._bounds, floor)
        return rejected < FAILED
