"""What a tick's residuals teach: obstructed links, each tag's noise, and its range offset."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import outer
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.tracking import obstructions
from qdsmds_ros.core.tracking.newest import LinkMemory
from qdsmds_ros.core.tracking.offsets import offset_evidence, sensitivity
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tick import Tick


def learn_noise(tick: Tick, new: Residuals, roster: Roster, bounds: Bounds) -> None:
    """Learn from the residuals of a tick's `new` rays which links are clear, and their noise."""
    newest, noise = roster.newest, roster.noise[tick.slots]
    rows = newest.rows(tick.new, tick.slots)
    before = newest.memory.view(rows)
    clear = obstructions.clearness(before.obstruction)
    if (blocked := clear < 0.9).any():
        clear[blocked & tick.new.spread(_clearness(tick, roster, bounds)[1])] = 1
    determined = tick.window.constraints() >= bounds.unknowns
    freedom = new.redundancy(tick.tracks.likeliest()) * tick.new.spread(determined)
    errors = noise.learn(new, freedom, clear, before.errors)
    newest.memory[rows] = LinkMemory(errors, obstructions.updated(before.obstruction, new))
    roster.noise[tick.slots] = noise


def learn_lasting_errors(tick: Tick, rounds: Floats, roster: Roster, bounds: Bounds) -> Floats:
    """Learn each tag's range offset. Return the covariance of the errors that last."""
    noise, offsets, window = roster.noise[tick.slots], roster.offsets[tick.slots], tick.window
    sharp = tick.residuals.weighed_as(window.sharp())
    single = sharp.covariance(bounds)
    lasting = noise.persistent(sharp, single)
    if window.quantities[0].any():
        clear, needed = _clearness(tick, roster, bounds)
        # An antenna delay can pass for one obstructed link, or for more than a tag can do without.
        blocked = np.round(window.total(clear < 0.5) / window.repeats)
        delayed = (blocked == 1) | ((blocked > 1) & needed)
        clear = np.maximum(clear, window.spread(needed))
        before, shift = offsets.mean, sensitivity(sharp, single)
        evidence = offset_evidence(tick.residuals, clear, delayed, bounds)
        offsets.learn(*evidence, tick.tracks.state[:3], rounds, tick.travel)
        tick.tracks.shift(shift * (before - offsets.mean))
        lasting += outer(shift, shift * offsets.variance * noise.maturity()[0])
        roster.offsets[tick.slots] = offsets
    return lasting


def _clearness(tick: Tick, roster: Roster, bounds: Bounds) -> tuple[Floats, Bools]:
    """Return how clear each link of the window is, and mark the tags that need even the others."""
    newest = roster.newest
    clear = obstructions.clearness(newest.memory.obstruction[newest.rows(tick.window, tick.slots)])
    return clear, ~obstructions.dispensable(tick.window, clear, bounds)
