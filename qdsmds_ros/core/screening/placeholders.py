"""Blanking the values that stand for no measurement: repeats, zeros, limits and "no answer"."""

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, run_starts
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.core.tracking.roster import Roster

_FAR = 20.0  # m; no device says "no answer" with less
_DETOUR = 5.0  # m, by which a reflection may break the triangle inequality
_STRETCH = 1.5  # the factor by which a range may read short besides; tuned
_BESIDE = 0.05  # of a range; a link that has measured another so near can measure this one too
_RECENT = 1.0  # s, for which a range is compared with others, or longer if they come slowly


def unmeasured(
    samples: Samples, sent: Floats, anchors: Anchors, roster: Roster, health: Health
) -> Bools | None:
    """Mark the values, (3, n), of samples sorted by link that are no measurements, if any are.

    `sent` has their ranges as they came, before any offset was taken off.
    """
    rows, values = (
        roster.links.enter(samples),
        np.array([sent, samples.azimuth, samples.elevation]),
    )
    values[0, np.isnan(samples.range)] = np.nan
    marked = np.zeros(values.shape, bool)
    ranges = np.where(samples.reference < 0, values[0], np.nan)
    marked[0] = _no_answers(samples, ranges, rows, anchors, roster)
    if np.count_nonzero(marked[0]):
        health.count(Fault.NO_ANSWER, samples.anchor, marked[0], f'{sent[marked[0]][0]:g} m')
        values[marked] = np.nan
    repeats, tags = roster.links.repeats, roster.links.samples.slot
    for turn in _turns(rows):
        if found := repeats.observe(rows[turn], samples.time[turn], values[:, turn], tags):
            marked[:, turn] |= found.stale | found.zero
            health.count(Fault.STALE, samples.anchor[turn], found.evident.sum(0) > 0)
            health.count(Fault.ZERO_ANGLE, samples.anchor[turn], found.zero.sum(0) > 0)
            health.count(Fault.CLIPPED, samples.anchor[turn], found.clipped.sum(0) > 0)
            roster.forget(samples.slot[turn][found.misled])
    return marked if np.count_nonzero(marked) else None


def _turns(rows: Ints) -> list[Ints] | list[slice]:
    """Return the index of each link's first sample, then that of its second, and so on."""
    if len(starts := run_starts(rows)) == len(rows):
        return [slice(None)]
    rank = np.arange(len(rows)) - starts.repeat(np.diff(starts, append=len(rows)))
    order = rank.argsort(kind='stable')
    return np.split(order, run_starts(rank[order])[1:])


def _no_answers(
    samples: Samples, sent: Floats, rows: Ints, anchors: Anchors, roster: Roster
) -> Bools:
    """Mark a range that recurs exactly, although no place could give it with the tag's others."""
    table, tags, slot = roster.links, roster.tags, samples.slot
    marked = sent == tags.no_answer[slot]
    recurs = sent == table.facts.longest[rows]
    recurs[1:] |= (sent[1:] == sent[:-1]) & (slot[1:] == slot[:-1])
    table.facts.longest[rows] = np.fmax(table.facts.longest[rows], sent)
    if len(suspects := (recurs & (sent > _FAR) & ~marked).nonzero()[0]):
        # Compare each with its tag's shortest range, of this tick or from before.
        earliest = np.full(len(tags), np.inf)
        recent = tags.timeout(_RECENT)[slot[suspects]]
        earliest[slot[suspects]] = samples.time[suspects] - recent
        own = samples[np.isfinite(earliest[slot])]
        known = Samples.concatenate([own, table.samples[table.since(earliest)]])
        known = known[known.reference < 0]
        known = known[np.lexsort((known.range, known.slot))]
        nearest = known[known.slot.searchsorted(slot[suspects])]
        baseline = anchors.position[samples.anchor[suspects]] - anchors.position[nearest.anchor]
        possible = _STRETCH * nearest.range + np.linalg.norm(baseline, axis=1) + _DETOUR
        absurd = suspects[samples.range[suspects] > possible]
        tags.no_answer[slot[absurd]] = sent[absurd]
        marked = sent == tags.no_answer[slot]
    if len(chosen := marked.nonzero()[0]):
        measured = table.repeats.neighbours(rows[chosen], sent[chosen], _BESIDE)
        tags.no_answer[slot[chosen[measured]]] = np.nan
        marked[chosen[measured]] = False
    return marked
