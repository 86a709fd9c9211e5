"""Weighing each tag's tracks against each other, and naming what stays in doubt."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, as_slice
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import trace
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.core.models.priors import FIRST_VARIANCE
from qdsmds_ros.core.tracking.proposals import (
    Doubts,
    propose_jumps,
    propose_mirrors,
    propose_roots,
)
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tick import Tick

_PERIOD = 0.5  # s, between reviews; twice that for a tag that one ray locates, if all is well
_YOUNG = 10  # ticks, on each of which a track is reviewed
_EVIDENCE_TIME = 1.5  # s, over which windows share their errors
_LASTING = 0.15  # the running share of outliers that one sample gives its link


class Review:
    """Hypotheses and errors change over seconds, so most ticks leave them as they are."""

    def __init__(self, settings: Settings, roster: Roster, health: Health) -> None:
        """Work on the pipeline's state, with the given settings."""
        self._settings, self._bounds = settings, Bounds(settings)
        self._roster, self._health = roster, health

    def due(self, tick: Tick) -> Bools:
        """Mark the tags to be reviewed. All are due on the same ticks, which makes one batch."""
        tags, slots = self._roster.tags, tick.window.slots
        period = _PERIOD * (1 + tick.fit.links.has_whole_ray)
        period[tick.tracks.weights.tag] = period[tick.fit.outliers > 1] = _PERIOD
        last = np.floor(tags.reviewed[slots] / period)
        due = np.floor(tick.tracks.best.time / period) != last
        due &= tick.fit.links.constraints >= self._bounds.unknowns  # or it has little to teach
        return due | (tags.age[slots] < _YOUNG)

    def weigh(self, tick: Tick, due: Bools) -> tuple[Floats, Bools]:
        """Add the rivals that the window allows, and put the likeliest track first.

        Return the covariance of the ring that a tag may be on, and mark the ambiguous tags.
        """
        chosen = due | tick.new
        if not tick.new and np.count_nonzero(tick.fit.outliers):
            chosen[self._jumps(tick, due)] = True
        ring, ambiguous = np.zeros((3, 3, len(due))), np.zeros(len(due), bool)
        if len(rows := chosen.nonzero()[0]):
            part = tick.select(rows)
            found, promoted = self._weighed(part)
            ring[..., as_slice(rows)], lined = found, trace(found) > 0
            ambiguous[rows] = self._named(part, lined)
            tick.tracks.put(rows, part.tracks)
            if (promoted | lined).any():
                tick.refit(self._bounds)
        return ring, ambiguous

    def _jumps(self, tick: Tick, due: Bools) -> Ints:
        """Look for other places where outliers last or are many. Chance gives a fleet a few."""
        roster, links, slots = self._roster, tick.fit.links, tick.window.slots
        young = roster.tags.age[slots] < _YOUNG
        adrift = roster.tags.published[slots] < roster.tracks.best.time[slots]
        before, share = roster.links.noise.rejected[tick.window.rows], tick.fit.rejected()
        again = links.total((tick.fit.robust < 0.5) & (before > _LASTING)) > 0
        suspect = again | (young | adrift) & (share > 0) | (share > 1 / 2)
        if not len(rows := suspect.nonzero()[0]):
            return rows
        lasting = links.mean(before) > _LASTING
        locked_out = (share > 1 / 3) & (young | lasting & (due | (share > 2 / 3)))
        doubts = Doubts(due, adrift, locked_out)
        return propose_jumps(tick, rows, doubts, self._settings, self._bounds)

    def _weighed(self, tick: Tick) -> tuple[Floats, Bools]:
        tags, bounds, slots = self._roster.tags, self._bounds, tick.window.slots
        tracks, since = tick.tracks, tags.reviewed[slots]
        if len(tracks.weights.tag):
            rate = ((tracks.best.time - since) / _EVIDENCE_TIME).clip(0.1, 0.4)
            tracks.reweigh(tick.fit, rate * tick.unseen(since, bounds), bounds)
        ring = propose_mirrors(tick, self._settings, bounds)
        propose_roots(tick, bounds)
        biased = tags.consider[2, 2, slots] + FIRST_VARIANCE * (tags.age[slots] < _YOUNG)
        return ring, tracks.reduce(tick.fit.links, tick.reach, biased, bounds)

    def _named(self, tick: Tick, lined: Bools) -> Bools:
        """Name the tags whose side is open, or was chosen by the prior. Mark the former."""
        tags, slots = self._roster.tags, tick.window.slots
        ambiguous, fitting = lined.copy(), lined.copy()
        tied, alike = tick.tracks.open_sides()
        ambiguous[tied] = fitting[tied] = fitting[alike] = True
        tags.doubts[slots] = doubts = (tags.doubts[slots] + 1) * fitting
        age, lasting = tags.age[slots], doubts > 2
        self._note(Fault.AMBIGUOUS, slots[ambiguous & lasting & (age >= _YOUNG)])
        if not self._health.has(Fault.ASSUMED):
            self._note(Fault.ASSUMED, slots[fitting & ~ambiguous & (lasting | (age == 0))])
        return ambiguous

    def _note(self, fault: Fault, slots: Ints) -> None:
        self._health.note_tags(fault, self._roster.tags.id[slots].tolist())
