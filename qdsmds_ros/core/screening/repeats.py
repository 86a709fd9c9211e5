"""Telling a value that a device has only repeated from one that it has measured again.

Cheap firmware repeats its last value when a measurement fails, and hosts poll faster than devices
measure. But a tag that stands gives equal values too, if they are rounded or have no noise. So a
repeat is stale only if the link's last distinct values show noise that is well above their
resolution. Arrays have a row each for the range, the azimuth and the elevation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints, as_slice

_HISTORY = 10  # distinct values, from which a link's noise is judged; tuned
_LEAST_HISTORY = 6  # of those, which give three third differences
_REJUDGED = 8  # a link is judged again when its values have grown by one part in so many
_ROUGH = 0.8  # third differences over second ones, from which values are noisy; noise gives 1.8
_STEPS = 5.0  # of its resolution, that the third differences of a noisy value exceed; tuned
_UNIT_ROUNDING = 0.03  # of the least step; smaller differences come from a change of unit
_STALE, _EVIDENT = 0.25, 1e-4  # bounds on a run's chance, at which it is dropped and named; tuned
_EVIDENT_ZERO = 0.01  # the same, at which a zero is taken to stand for no angle; tuned
_LEAST_RUN = 3  # repeats, before they are named
_FLICKER = 0.005  # m or rad; smaller third differences may come from rounding or uneven sampling
_HELD = 0.3  # s, for which a value may repeat beside new ones; tuned
_ZEROS = 4  # repeats of a zero beside a value that flickers, which show that it is none; tuned
_ROWS = np.arange(3)[:, None]


class Verdicts(NamedTuple):
    """Which values of some samples are no measurements, each of shape (3, n)."""

    stale: Bools
    evident: Bools  # stale beyond any chance
    zero: Bools  # an angle of exactly zero that stands for none
    misled: Bools  # (n,), all the link's earlier samples have had such a zero


@dataclass(eq=False)
class Repeats(Batch):
    """The recent values of n links."""

    last: Floats  # (3, n)
    since: Floats  # when it was first sent
    run: Ints  # how often it has been repeated
    changes: Ints  # how many distinct values there have been
    history: Floats  # (values, 3, n), a ring of the last of those
    noise: Floats  # (3, n), the size of that history's third differences, or zero if it is smooth
    resolution: Floats  # the least step that it has ever shown
    judged: Ints  # (n,), the link's changes when both were last worked out
    sends_zero: Bools  # (3, n), in place of an angle that it has not measured

    @classmethod
    def blank(cls, count: int) -> 'Repeats':
        """Return links that have reported nothing."""
        shape = (3, count)
        return cls(
            last=np.full(shape, np.nan),
            since=np.zeros(shape),
            run=np.zeros(shape, int),
            changes=np.zeros(shape, int),
            history=np.full((_HISTORY, *shape), np.nan),
            noise=np.zeros(shape),
            resolution=np.full(shape, np.inf),
            judged=np.zeros(count, int),
            sends_zero=np.zeros(shape, bool),
        )

    def observe(self, rows: Ints, time: Floats, values: Floats) -> Verdicts | None:
        """Take in one sample each of the links in `rows`. Return None if all its values count."""
        cells, own = rows + len(self) * _ROWS, (..., as_slice(rows))
        last, changes = self.last[own], self.changes[own]
        same, zero = values == last, (values == 0) & self.sends_zero[own]
        new = ~(same | zero | np.isnan(values))
        ring = cells + (changes - changes // _HISTORY * _HISTORY) * self.last.size  # % is slow
        self.history.put(ring[new], values[new])
        self.last[own], self.changes[own] = np.where(new, values, last), changes + new
        self.run[own] *= ~new
        self.since[own] = since = np.where(new, time, self.since[own])
        if not np.count_nonzero(same | zero):
            return None

        self._judge(rows[same.any(0)])
        self.run.put(cells, run := self.run.take(cells) + same)
        noise = self.noise.take(cells)
        once = np.minimum(_STEPS * self.resolution.take(cells) / (noise + 1e-30), 1)
        once = np.maximum(once, (noise < _FLICKER) / 2)
        chance = np.where(same, once**run, 1)  # at most, of such a run by a value that is measured
        never_else = (self.changes.take(cells) == 1) & (run >= _ZEROS) & (noise > _FLICKER).any(0)
        zero |= (values == 0) & (_ROWS > 0) & ((chance < _EVIDENT_ZERO) | same & never_else)
        misled = (zero & never_else & ~self.sends_zero.take(cells)).any(0)
        self.sends_zero.put(cells[zero], True)
        # Beside values that are new, one that is measured less often may be held for a moment.
        chance[new.any(0) & (time - since < _HELD)] = 1
        evident = (chance < _EVIDENT) & (run >= _LEAST_RUN) & ~zero
        return Verdicts(chance < _STALE, evident, zero, misled)

    def _judge(self, rows: Ints) -> None:
        """Work out the noise and the resolution of links whose history has changed enough."""
        changes = self.changes[:, rows]
        total = changes.max(0)
        if not (due := total - self.judged[rows] > np.minimum(total // _REJUDGED, _HISTORY)).any():
            return
        rows, changes = rows[due], changes[:, due]
        order = (changes + np.arange(_HISTORY)[:, None, None]) % _HISTORY
        first = np.diff(np.take_along_axis(self.history[..., rows], order, 0), axis=0)
        second = np.diff(first, axis=0)
        third = np.diff(second, axis=0)
        # Noise grows with each differencing, and smooth motion shrinks.
        noise = _median(abs(third))
        noise[~(noise > _ROUGH * _median(abs(second))) | (changes < _LEAST_HISTORY)] = 0
        # All steps are multiples of the resolution, but for the rounding of a change of unit.
        sizes = np.sort(abs(first), 0)
        steps = abs(np.concatenate([sizes, np.diff(sizes, axis=0), second, third]))
        resolution = np.where(steps > _UNIT_ROUNDING * sizes[0], steps, np.inf).min(0)
        self.noise[:, rows] = np.maximum(noise, self.noise[:, rows] / 2)
        self.resolution[:, rows] = np.minimum(resolution, self.resolution[:, rows])
        self.judged[rows] = total[due]


def _median(values: Floats) -> Floats:
    """Return the lower median along the first axis, of the values that are not NaN."""
    middle = np.maximum((~np.isnan(values)).sum(0) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, 0), middle[None], 0)[0]
