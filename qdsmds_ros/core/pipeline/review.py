"""The slow half of a tick: each tag's side of its anchors, and what its residuals teach.

These change over seconds. So a settled tag, all of whose links report on every tick, is reviewed
only a few times a second; all such tags on the same ticks, which keeps them one batch.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot, outer, trace
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.findings.faults import Fault, listed
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.solver.sides import DECISIVE, find_mirrors
from qdsmds_ros.core.tracking.learning import learn
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tick import Tick

_PERIOD = 0.5  # s, between the reviews of a settled tag
_SETTLED = 10  # reviews since its track began
_SIDE_RATE = 0.2  # of the running mean of the evidence on a side, for each round of reports


class Review:
    """Keeps each tag's `lasting`, `aside` and `ambiguous` up to date."""

    def __init__(self, settings: Settings, roster: Roster, examiner: Examiner) -> None:
        """Work on the pipeline's state, with the given settings."""
        self._settings, self._bounds, self._roster = settings, Bounds(settings), roster
        self._health, self._drift = examiner.health, examiner.drift

    def run(self, tick: Tick) -> Floats:
        """Review the tags that are due, and return each tag's share of outliers."""
        tags, slots = self._roster.tags, tick.slots
        period = np.floor(tick.tracks.time / _PERIOD)
        due = (
            (period != tags.period[slots]) | (tags.reviews[slots] < _SETTLED) | (tick.rounds() < 1)
        )
        tags.travel[slots] += tick.travel
        rejected = np.zeros(len(slots))
        for rows, reviewed in ((due.nonzero()[0], True), ((~due).nonzero()[0], False)):
            if len(rows):
                part = tick if len(rows) == len(slots) else tick.select(rows, self._bounds)
                new = self._review(part) if reviewed else part.residuals
                self._health.reject(new.links.rays.anchor[new.trust < 0.2])
                rejected[rows] = new.rejected()
                if reviewed and part is not tick:
                    tick.tracks[rows] = part.tracks
        tags.period[slots], tags.reviews[slots] = period, tags.reviews[slots] + due
        return rejected

    def _review(self, tick: Tick) -> Residuals:
        """Choose sides and learn. Return the residuals of the new rays."""
        tags, bounds, slots = self._roster.tags, self._bounds, tick.slots
        tick.travel, tags.travel[slots] = tags.travel[slots], 0
        rounds = tick.rounds() * (tick.window.constraints() >= bounds.unknowns)
        elsewhere = self._choose_side(tick, rounds)
        new = self._residuals(tick.new, tick)
        self._drift.observe(new)
        tags.lasting[..., slots] = elsewhere + learn(tick, new, rounds, self._roster, bounds)
        repeated = ~np.isnan(tags.intervals[1, slots])
        self._name(Fault.AMBIGUOUS, slots[tags.ambiguous[slots] & repeated])
        offsets = self._roster.offsets
        if len(news := offsets.news().nonzero()[0]):
            self._name(Fault.OFFSET, news, listed(f'{m:+.2f} m' for m in offsets.mean[news]))
        return new

    def _choose_side(self, tick: Tick, rounds: Floats) -> Floats:
        """Place each tag on its likelier side, and return the covariance that other places add.

        Ticks share their links' biases, so their evidence is averaged, and not added up.
        """
        tags, bounds, slots = self._roster.tags, self._bounds, tick.slots
        position = bounds.clip(tick.tracks.state[:3]).copy()
        images = None if self._settings.refine else tick.images
        mirrors = find_mirrors(tick.residuals, position, bounds, images)
        before = np.where(np.isnan(tags.side[slots]), mirrors.evidence, tags.side[slots])
        evidence = before + _SIDE_RATE * rounds * (mirrors.evidence - before)
        odds = evidence + mirrors.prior
        on_ring = mirrors.ring_offset.any(0) & (abs(evidence) < DECISIVE)
        crossing = (odds < 0) & ~on_ring
        tags.side[slots] = np.where(crossing, -evidence, evidence)
        if len(rows := crossing.nonzero()[0]):
            tick.tracks[rows] = tick.tracks[rows].mirrored(mirrors.image[:, rows])
            tick.residuals = self._residuals(tick.window, tick)
        tags.aside[:, slots] = mirrors.ring_offset * on_ring

        gap = mirrors.image - position
        apart = (dot(gap, gap) > DECISIVE * trace(tick.tracks.covariance[:3, :3])) & (rounds > 0)
        tags.ambiguous[slots] = ambiguous = (on_ring & (rounds > 0)) | (
            apart & (abs(odds) < DECISIVE / 4)
        )
        if not self._health.has(Fault.ASSUMED):
            self._name(
                Fault.ASSUMED, slots[apart & ~ambiguous & (tags.side[slots] < DECISIVE / 4)]
            )
        # A tag whose side is open can cross its anchors' plane at any time, so it never settles.
        tags.reviews[slots[abs(evidence) < 2 * DECISIVE]] = 0
        chance = ~on_ring / (1 + np.exp(abs(odds) / 2))
        return chance * outer(gap, gap) + mirrors.ring_covariance * on_ring

    def _residuals(self, links: Links, tick: Tick) -> Residuals:
        return Residuals(links, self._bounds.clip(tick.tracks.state[:3]))

    def _name(self, fault: Fault, slots: Ints, detail: str = '') -> None:
        self._health.note_tags(fault, self._roster.tags.id[slots].tolist(), detail)
