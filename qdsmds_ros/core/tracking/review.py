"""Weighing each tag's tracks against each other. They change over seconds, so most ticks don't."""

from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, as_slice
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import trace
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.models.priors import FIRST_VARIANCE
from qdsmds_ros.core.tracking.proposals import (
    propose_in_valleys,
    propose_inside,
    propose_jumps,
    propose_mirrors,
    propose_roots,
)
from qdsmds_ros.core.tracking.tick import Tick

_PERIOD = 0.5  # s, between reviews; twice that for a tag that one ray locates; tuned
_YOUNG = 10  # ticks, on each of which a new track is reviewed; tuned
_EVIDENCE_TIME = 1.5  # s, over which windows share their errors; tuned
_EVIDENCE_RATES = (0.1, 0.4)  # the least and the most that one window counts in a mean; tuned
_LASTING = 3  # reviews in a row at which another place must fit, before the user is told


class Doubts(NamedTuple):
    """What a review has left open about each tag."""

    ring: Floats  # (3, 3, n), the covariance of the ring or the valley that it may be on
    ambiguous: Bools  # another place is about as likely
    stays_ambiguous: Bools  # and has been for a while
    assumed: Bools  # another place fits as well, and the prior has chosen


def due_for_review(tick: Tick, bounds: Bounds) -> Bools:
    """Mark the tags to be reviewed. All are due on the same ticks, which makes one batch."""
    tags, tracks, fit = tick.state.tags, tick.state.tracks, tick.fit
    period = _PERIOD * (1 + fit.links.has_whole_ray)
    period[tracks.weights.tag] = _PERIOD
    if np.count_nonzero(troubled := fit.outliers > 1):
        period[troubled & ~fit.is_confirmed()] = _PERIOD
    due = np.floor(tracks.best.time / period) != np.floor(tags.reviewed / period)
    due &= fit.links.constraints >= bounds.unknowns  # or it has little to teach
    return due | (tags.age < _YOUNG)


def review(tick: Tick, due: Bools, settings: Settings, bounds: Bounds) -> Doubts:
    """Add the rivals that the window allows, and put the likeliest track first."""
    chosen = due | tick.new
    if not tick.new and np.count_nonzero(tick.fit.outliers):
        chosen[propose_jumps(tick, due, tick.state.tags.age < _YOUNG, settings, bounds)] = True
    doubts = Doubts(np.zeros((3, 3, len(due))), *np.zeros((3, len(due)), bool))
    if len(rows := chosen.nonzero()[0]):
        part = tick.select(rows)
        ring, promoted = _weighed(part, settings, bounds)
        for whole, own in zip(doubts, _doubts(part, ring), strict=True):
            whole[..., as_slice(rows)] = own
        tick.put(rows, part)
        if (promoted | (trace(ring) > 0)).any():
            tick.refit(bounds)
    return doubts


def _weighed(tick: Tick, settings: Settings, bounds: Bounds) -> tuple[Floats, Bools]:
    """Return the covariance of each tag's ring or valley, and mark those with a new best track."""
    tags, tracks = tick.state.tags, tick.state.tracks
    if len(tracks.weights.tag):
        rate = ((tracks.best.time - tags.reviewed) / _EVIDENCE_TIME).clip(*_EVIDENCE_RATES)
        tracks.reweigh(tick.fit, rate * tick.unreviewed(bounds), bounds)
    ring = propose_mirrors(tick, settings, bounds)
    propose_roots(tick, bounds)
    propose_inside(tick, bounds)
    ring += propose_in_valleys(tick, bounds)
    by_biases = tick.state.tag_errors.biases.consider[2, 2] + FIRST_VARIANCE * (tags.age < _YOUNG)
    return ring, tracks.reduce(tick.fit.links, tick.reach, by_biases, bounds)


def _doubts(tick: Tick, ring: Floats) -> Doubts:
    tags, (tied, alike) = tick.state.tags, tick.state.tracks.open_sides()
    ambiguous, fitting = trace(ring) > 0, trace(ring) > 0
    ambiguous[tied] = fitting[tied] = fitting[alike] = True
    tags.doubts = (tags.doubts + 1) * fitting
    lasting = tags.doubts >= _LASTING
    assumed = fitting & ~ambiguous & (lasting | (tags.age == 0))
    return Doubts(ring, ambiguous, ambiguous & lasting & (tags.age >= _YOUNG), assumed)
