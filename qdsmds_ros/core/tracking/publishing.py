"""Deciding which tags have a position that is fit to publish."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.models.loss import HALF
from qdsmds_ros.core.tracking.tags import Status, Tags
from qdsmds_ros.core.tracking.tick import Tick

FAILED = 0.7  # the share of a tick's rays, rejected, at which no pose is published; tuned

_OVERDUE = 2.0  # spans after which a link is overdue: it has missed its turn
_JITTER = 0.05  # s, by which a stamp may be later still
_SPAN_GROWTH = 1.05  # the factor by which a span may grow on each tick; tuned
_SPAN_STEP = 0.002  # s, by which it may grow besides, so that it can leave zero


def concluded(tick: Tick, ambiguous: Bools, bounds: Bounds) -> Bools:
    """Set each tag's status and age, and mark those that have a new pose.

    A track lives until it is less certain than its anchors are far, whatever its window holds.
    """
    fit, links, tags, arrived = tick.fit, tick.fit.links, tick.state.tags, tick.window.arrived
    spare = links.constraints - bounds.unknowns
    covariance = tick.state.tracks.best.covariance[:3, :3]
    if links.lacks_ranges:  # with ranges, the widest covariance is that of a ring, which is of use
        unranged = links.total(links.ranged) == 0
        covariance = covariance + tick.state.tag_errors.biases.consider * unranged
    loose, lacking = fit.is_loose(covariance), spare < 0
    # Until a link repeats, further anchors may be about to take their first turn.
    repeating, underdetermined = ~np.isnan(tags.period), loose | lacking
    status = np.full(len(tags), Status.LOCATED.value)
    status[ambiguous & (spare == 0) & ~repeating] = Status.AMBIGUOUS.value
    status[underdetermined] = Status.UNDERDETERMINED.value

    age = links.broadcast(tags.newest) - links.rays.time
    tags.span = np.where(lacking, tags.span, _span(tags, links.largest(age)))
    news = _is_current(links, age, arrived > 0, tags.span, bounds)
    if np.count_nonzero(fit.outliers):
        was_located = tags.status == Status.LOCATED.value
        news &= ~was_located | (links.mean(fit.robust < HALF, arrived) < FAILED)
    tags.age = (tags.age + 1) * ~(lacking & (loose | tick.new))
    tags.failures = (tags.failures + 1) * (underdetermined & repeating)
    tags.status = status
    return news & (status == Status.LOCATED.value)


def _span(tags: Tags, oldest: Floats) -> Floats:
    """Follow the shortest time in which all of a tag's links have lately reported.

    It shrinks by up to a half on each tick, and grows slowly. Only a link that reports can show
    that it is slow, so it does not grow while the links that report are much faster.
    """
    outage = _OVERDUE * tags.silence < tags.span
    longest = np.where(outage, tags.span, _SPAN_GROWTH * tags.span + _SPAN_STEP)
    return np.fmin(np.fmax(oldest, tags.span / 2), longest)


def _is_current(links: Links, age: Floats, new: Bools, span: Floats, bounds: Bounds) -> Bools:
    """Mark the tags that would be located by the links that are not overdue.

    With too few, a filter soon grows sure of a wrong place.
    """
    if np.count_nonzero(new) == len(new):
        return np.ones(len(links), bool)
    overdue = ~new & (age > links.broadcast(_OVERDUE * span + _JITTER))
    return links.total(links.degrees * ~overdue) >= bounds.unknowns
