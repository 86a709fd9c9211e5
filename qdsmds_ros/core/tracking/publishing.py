"""Deciding which tags have a position that is fit to publish, and its covariance."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, as_slice
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.tracking.hypotheses import Hypotheses
from qdsmds_ros.core.tracking.roster import Roster, Status, Tags
from qdsmds_ros.core.tracking.tick import Tick

FAILED = 0.7  # the share of a tick's rays, rejected, at which no pose is published


def store(tracks: Hypotheses, slots: Ints, roster: Roster, bounds: Bounds) -> None:
    """Keep the tracks, with the likeliest position and a covariance that covers all of them."""
    tags = roster.tags
    covariance = tracks.covariance() + tags.consider.take(slots, -1) + bounds.covariance
    rows = as_slice(slots)
    tags.position[:, rows], tags.covariance[..., rows] = tracks.position(bounds), covariance
    roster.tracks.put(slots, tracks)


def concluded(tick: Tick, ambiguous: Bools, tags: Tags, bounds: Bounds) -> Bools:
    """Set each tag's status and age, and mark those that have a new pose.

    A track lives until it is less certain than its anchors are far, whatever its window holds.
    """
    fit, links, slots, arrived = tick.fit, tick.fit.links, tick.window.slots, tick.window.arrived
    spare = links.constraints - bounds.unknowns
    loose, lacking = fit.is_loose(tick.tracks.best.covariance[:3, :3]), spare < 0
    status = np.full(len(slots), Status.LOCATED.value)
    # Until a link repeats, a further anchor may be about to settle an ambiguity.
    if np.count_nonzero(ambiguous):
        status[ambiguous & (spare == 0) & np.isnan(tags.period[slots])] = Status.AMBIGUOUS
    status[loose | lacking] = Status.UNDERDETERMINED.value
    news = _is_current(links, arrived > 0, slots, tags, bounds)
    if np.count_nonzero(fit.outliers):
        located = tags.status[slots] == Status.LOCATED.value
        news &= ~located | (links.mean(fit.robust < 0.5, arrived) < FAILED)
    tags.age[slots] = (tags.age[slots] + 1) * ~(lacking & (loose | tick.new))
    tags.status[slots] = status
    return news & (status == Status.LOCATED.value)


def _is_current(links: Links, new: Bools, slots: Ints, tags: Tags, bounds: Bounds) -> Bools:
    """Mark the tags that would be located by the links that are not overdue.

    With too few, a filter soon grows sure of a wrong place. Anchors that take turns are not
    overdue, so each tag follows the shortest time in which all its links have lately reported.
    """
    age: Floats = links.broadcast(tags.newest[slots]) - links.rays.time
    span, usual = links.largest(age), tags.span[slots]
    outage = 2 * tags.silence[slots] < usual  # only a link that reports can show that it is slow
    followed = np.fmin(np.fmax(span, usual / 2), np.where(outage, usual, 1.05 * usual + 0.002))
    tags.span[slots] = usual = np.where(links.constraints >= bounds.unknowns, followed, usual)
    if np.count_nonzero(new) == len(new):
        return np.ones(len(slots), bool)
    overdue = ~new & (age > links.broadcast(2 * usual + 0.05))
    return links.total(links.degrees * ~overdue) >= bounds.unknowns
