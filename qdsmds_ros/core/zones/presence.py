"""Entering and leaving zones, with no flapping on a border.

A tag stays in its zone until the evidence for another has added up, as in Page's cumulative sum
test. Evidence is the logarithm of the odds on the other zone, less what a border gives by chance.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Columns, Floats, Ids, Ints, look_up
from qdsmds_ros.core.zones.zones import NOWHERE

_BY_CHANCE = 2.0  # the log odds that a tag on a border often shows: 1.2 deviations; tuned
_ENOUGH = 4.0  # the sum at which a tag changes its zone; tuned
_MOST = 12.0  # the log odds that one estimate counts for at most, so that a change takes 0.4 s
_FIRST_ROUND = 0.3  # s, for which a new target's first zone waits, since more anchors may report
_INDEPENDENT = 1.0  # s, after which an estimate counts in full


@dataclass(eq=False)
class ZoneEvents(Columns):
    """One row for each time that a target has entered or left a zone."""

    time: Floats
    target: Ids
    zone: Ids
    event: Ids  # 'enter' or 'leave'
    reason: Ids  # 'found' or 'moved' on entering; 'moved', 'lost' or 'reset' on leaving

    @classmethod
    def empty(cls) -> 'ZoneEvents':
        """Return a table with no rows."""
        return cls(np.empty(0), *np.empty((4, 0), object))

    def records(self) -> list[dict[str, object]]:
        """Return each row by the names of its columns, as JSON has it."""
        rows = zip(*[column.tolist() for column in vars(self).values()], strict=True)
        return [dict(zip(vars(self), row, strict=True)) for row in rows]


@dataclass(eq=False)
class Stays(Columns):
    """One row for each target that has a position."""

    target: Ids
    zone: Ints  # that it is held to be in
    evidence: Floats  # that it has left
    time: Floats  # of its last estimate
    deadline: Floats  # on the pipeline's clock, after which it is lost
    entry: Floats  # on that clock, when its first zone is announced; infinite once it has been


class Presence:
    """The zone that each target has last entered."""

    def __init__(self, names: Ids) -> None:
        """Start with no targets. `names` are those of the zones."""
        self._names, self._rows = names, dict[str, int]()
        self.stays = Stays(np.empty(0, object), np.empty(0, int), *np.empty((4, 0)))
        self.events: list[ZoneEvents] = []

    def rows(self, targets: Ids, zone: Ints, now: float) -> Ints:
        """Return the row of each target in `stays`. One that is new takes its `zone` as it is."""
        rows = look_up(self._rows, targets)
        if len(new := (rows < 0).nonzero()[0]):
            rows[new] = len(self.stays) + np.arange(len(new))
            self._rows.update(zip(targets[new].tolist(), rows[new].tolist(), strict=True))
            values = np.outer([0, now, now, now + _FIRST_ROUND], np.ones(len(new)))
            self.stays = Stays.concatenate([self.stays, Stays(targets[new], zone[new], *values)])
        waiting = np.isfinite(self.stays.entry[rows])
        self.stays.zone[rows[waiting]] = zone[waiting]
        return rows

    def weigh(self, rows: Ints, zone: Ints, odds: Floats, time: Floats, deadline: Floats) -> None:
        """Take in the `odds` that some targets are in a `zone`, against that they have stayed."""
        stays = self.stays
        weight = ((time - stays.time[rows]) / _INDEPENDENT).clip(0, 1)
        gain = np.minimum(np.log(odds + 1e-9), _MOST) - _BY_CHANCE
        evidence = np.maximum(stays.evidence[rows] + weight * gain, 0)
        moved = evidence > _ENOUGH
        stays.evidence[rows], stays.time[rows] = evidence * ~moved, time
        stays.deadline[rows] = deadline
        if moved.any():
            self._note(rows[moved], time[moved], 'leave', 'moved')
            stays.zone[rows[moved]] = zone[moved]
            self._note(rows[moved], time[moved], 'enter', 'moved')

    def advance(self, now: float) -> None:
        """Let new targets enter their zones, and let those leave that have lost their position."""
        if len(rows := (self.stays.entry < now).nonzero()[0]):
            self.stays.entry[rows] = np.inf
            self._note(rows, self.stays.time[rows], 'enter', 'found')
        if len(rows := (self.stays.deadline < now).nonzero()[0]):
            self._drop(rows, self.stays.deadline[rows], 'lost')

    def reset(self) -> None:
        """Let all targets leave their zones, since they begin anew."""
        self._drop(np.arange(len(self.stays)), self.stays.time, 'reset')

    def _drop(self, rows: Ints, time: Floats, reason: str) -> None:
        self._note(rows, time, 'leave', reason)
        self.stays = self.stays[np.delete(np.arange(len(self.stays)), rows)]
        self._rows = {target: row for row, target in enumerate(self.stays.target.tolist())}

    def _note(self, rows: Ints, time: Floats, event: str, reason: str) -> None:
        stays = self.stays
        told = (stays.zone[rows] != NOWHERE) & np.isinf(stays.entry[rows])
        rows, time = rows[told], time[told]
        words = np.array([[event], [reason]], object).repeat(len(rows), 1)
        self.events.append(
            ZoneEvents(time, stays.target[rows], self._names[stays.zone[rows]], *words)
        )
