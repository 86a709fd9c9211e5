"""What a tick's residuals teach: obstructed links, each tag's noise, and its range offset."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import outer
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.tracking import obstructions
from qdsmds_ros.core.tracking.offsets import offset_evidence, sensitivity
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tick import Tick


def learn(tick: Tick, new: Residuals, rounds: Floats, roster: Roster, bounds: Bounds) -> Floats:
    """Learn from `rounds` of `new` residuals. Return the covariance of the errors that last."""
    slots, newest = tick.slots, roster.newest
    noise, offsets, rows = roster.noise[slots], roster.offsets[slots], newest.rows(tick.new, slots)

    clear = obstructions.clearness(newest.obstruction[newest.rows(tick.window, slots)])
    needed = ~obstructions.dispensable(tick.window, clear, bounds)
    # An antenna delay can pass for one obstructed link, or for more than a tag can do without.
    blocked = np.round(tick.window.total(clear < 0.5) / tick.window.repeats)
    delayed = (blocked == 1) | ((blocked > 1) & needed)
    clear = np.maximum(clear, tick.window.spread(needed))
    new_clear = np.maximum(
        obstructions.clearness(newest.obstruction[rows]), tick.new.spread(needed)
    )
    newest.obstruction[rows] = obstructions.updated(newest.obstruction[rows], new)

    freedom = new.redundancy(tick.tracks.likeliest()) * tick.new.spread(rounds > 0)
    newest.residuals[:, rows] = noise.learn(new, freedom, new_clear, newest.residuals[:, rows])
    sharp = tick.residuals.weighed_as(tick.window.sharp())
    single = sharp.covariance(bounds)
    lasting = noise.persistent(sharp, single)

    if tick.window.quantities[0].any():
        before, shift = offsets.mean, sensitivity(sharp, single)
        evidence = offset_evidence(tick.residuals, clear, delayed, bounds)
        offsets.learn(*evidence, tick.tracks.state[:3], rounds, tick.travel)
        tick.tracks.shift(shift * (before - offsets.mean))
        lasting += outer(shift, shift * offsets.variance * noise.maturity()[0])
    roster.noise[slots], roster.offsets[slots] = noise, offsets
    return lasting
