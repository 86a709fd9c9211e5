"""The slow half of a tick: each tag's side of its anchors, and the errors that last.

These change over seconds. So a settled tag, all of whose links report on every tick, is reviewed
only a few times a second; all such tags on the same ticks, which keeps them one batch.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot, outer, trace
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault, listed
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.solver.sides import DECISIVE, find_mirrors
from qdsmds_ros.core.tracking.learning import learn_lasting_errors
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tick import Tick

_PERIOD = 0.5  # s, between the reviews of a settled tag
_SETTLED = 10  # reviews of its track
_SIDE_RATE = 0.2  # of the running mean of the evidence on a side, for each round of reports


class Review:
    """Keeps each tag's `lasting`, `aside` and `ambiguous` up to date."""

    def __init__(self, settings: Settings, roster: Roster, health: Health) -> None:
        """Work on the pipeline's state, with the given settings."""
        self._settings, self._bounds, self._roster = settings, Bounds(settings), roster
        self._health = health

    def run(self, tick: Tick) -> bool:
        """Review the tags that are due, and say whether any were: that may move their tracks."""
        tags, slots = self._roster.tags, tick.slots
        period = np.floor(tick.tracks.time / _PERIOD)
        due = (period != tags.period[slots]) | ~tags.settled[slots] | (tick.rounds < 1)
        tags.period[slots] = period
        tags.unreviewed[:, slots] += tick.rounds, tick.travel
        if due.all():
            self._review(tick)
        elif len(rows := due.nonzero()[0]):
            self._review(part := tick.select(rows, self._bounds))
            tick.tracks[rows] = part.tracks
        return bool(due.any())

    def _review(self, tick: Tick) -> None:
        tags, bounds, slots = self._roster.tags, self._bounds, tick.slots
        determined = tick.window.constraints() >= bounds.unknowns
        elsewhere = self._choose_side(tick, tick.rounds * determined)
        (rounds, tick.travel), tags.unreviewed[:, slots] = (
            tags.unreviewed[:, slots] * determined,
            0,
        )
        tags.lasting[..., slots] = elsewhere + learn_lasting_errors(
            tick, rounds, self._roster, bounds
        )
        # A tag whose side is open can cross its anchors' plane at any time, so it never settles.
        tags.reviews[slots] = (tags.reviews[slots] + 1) * (abs(tags.side[slots]) > 2 * DECISIVE)
        tags.settled[slots] = tags.reviews[slots] >= _SETTLED
        repeated = ~np.isnan(tags.intervals[1, slots])
        self._name(Fault.AMBIGUOUS, slots[tags.ambiguous[slots] & repeated])
        offsets = self._roster.offsets
        if len(news := offsets.news().nonzero()[0]):
            self._name(Fault.OFFSET, news, listed(f'{m:+.2f} m' for m in offsets.mean[news]))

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
        gap = (mirrors.image - position) * ~bounds.known
        crossing = (odds < 0) & ~on_ring
        tags.side[slots] = np.where(crossing, -evidence, evidence)
        if len(rows := crossing.nonzero()[0]):
            tick.tracks[rows] = tick.tracks[rows].mirrored(gap[:, rows])
            tick.residuals = Residuals(tick.window, bounds.clip(tick.tracks.state[:3]))
        tags.aside[:, slots] = mirrors.ring_offset * on_ring

        apart = (dot(gap, gap) > DECISIVE * trace(tick.tracks.covariance[:3, :3])) & (rounds > 0)
        tags.ambiguous[slots] = ambiguous = (on_ring & (rounds > 0)) | (
            apart & (abs(odds) < DECISIVE / 4)
        )
        if not self._health.has(Fault.ASSUMED):
            self._name(
                Fault.ASSUMED, slots[apart & ~ambiguous & (tags.side[slots] < DECISIVE / 4)]
            )
        chance = ~on_ring / (1 + np.exp(abs(odds) / 2))
        return chance * outer(gap, gap) + mirrors.ring_covariance * on_ring

    def _name(self, fault: Fault, slots: Ints, detail: str = '') -> None:
        self._health.note_tags(fault, self._roster.tags.id[slots].tolist(), detail)
