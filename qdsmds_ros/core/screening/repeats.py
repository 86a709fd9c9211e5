"""Telling a value that a device has only repeated from one that it has measured again.

Cheap firmware repeats its last value when a measurement fails, and hosts poll faster than devices
measure. But a tag that stands gives equal values too, if they are rounded or have no noise. So a
repeat is stale only if the link's last distinct values show noise that is well above their
resolution. A link with too few of those is judged by its tag's other links. A limit at which a
value has been stuck once is not believed when it comes again.

Arrays have a row each for the range, the azimuth and the elevation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints, as_slice, run_starts

_HISTORY = 10  # distinct values, from which a link's noise is judged; tuned
_LEAST_HISTORY = 6  # of those, which give three third differences
_REJUDGED = 8  # a link is judged again when its values have grown by one part in so many
_ROUGH = 0.8  # third differences over second ones, from which values are noisy; noise gives 1.8
_STEPS = 5.0  # of its resolution, that the third differences of a noisy value exceed; tuned
_UNIT_ROUNDING = 0.03  # of the least step; smaller differences come from a change of unit
_STALE, _EVIDENT = 0.25, 1e-4  # bounds on a run's chance, at which it is dropped and named; tuned
_PLACEHOLDER = 0.01  # the same, at which a zero or a limit is taken to stand for no value; tuned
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
    clipped: Bools  # stuck again at the same limit
    misled: Bools  # (n,), all the link's earlier samples have had a zero for none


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
    limit: Floats  # (3, n), the size of a value that it sends for none, or NaN; zero is final
    stuck: Ints  # its changes when it was first stuck at that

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
            limit=np.full(shape, np.nan),
            stuck=np.zeros(shape, int),
        )

    def observe(self, rows: Ints, time: Floats, values: Floats, tags: Ints) -> Verdicts | None:
        """Take in one sample each of the links in `rows`. Return None if all its values count.

        `tags` has the tag of every link, in ascending order.
        """
        cells, own = rows + len(self) * _ROWS, (..., as_slice(rows))
        last, changes = self.last[own], self.changes[own]
        same, at_limit = values == last, abs(values) == self.limit[own]
        zero = at_limit & (values == 0)
        new = ~(same | zero | np.isnan(values))
        ring = cells + (changes - changes // _HISTORY * _HISTORY) * self.last.size  # % is slow
        self.history.put(ring[new], values[new])
        self.last[own], self.changes[own] = np.where(new, values, last), changes + new
        self.run[own] *= ~new
        self.since[own] = since = np.where(new, time, self.since[own])
        if not np.count_nonzero(same | at_limit):
            return None

        self._judge(rows[same.any(0)])
        self.run.put(cells, run := self.run.take(cells) + same)
        noise = self.noise.take(cells)
        once, changes = _once(noise, self.resolution.take(cells)), self.changes.take(cells)
        young = same & (changes < _LEAST_HISTORY) & (run >= _LEAST_RUN) & ~zero
        if len(some := young.any(0).nonzero()[0]):
            once[:, some] = np.where(young[:, some], self._by_kin(rows[some], tags), once[:, some])
        chance = np.where(same, once**run, 1)  # at most, of such a run by a value that is measured
        chance[young & (chance > _PLACEHOLDER)] = 1  # since other links may well be noisier

        never_else = (changes == 1) & (run >= _ZEROS) & (noise > _FLICKER).any(0)
        zero |= (values == 0) & (_ROWS > 0) & ((chance < _PLACEHOLDER) | same & never_else)
        history = self.history[..., rows]
        extreme = (values <= np.fmin.reduce(history)) | (values >= np.fmax.reduce(history))
        extreme &= (values != 0) & (self.limit.take(cells) != 0)
        first = ~at_limit & (zero | extreme & (chance < _PLACEHOLDER))
        self.limit.put(cells[first], abs(values[first]))
        self.stuck.put(cells[first], changes[first])
        again = at_limit & extreme & (changes > self.stuck.take(cells))

        # Beside values that are new, one that is measured less often may be held for a moment.
        chance[new.any(0) & (time - since < _HELD)] = 1
        evident = (chance < _EVIDENT) & (run >= _LEAST_RUN) & ~zero
        stale = (chance < _STALE) | at_limit & extreme
        misled = (first & zero & never_else).any(0)
        return Verdicts(stale, evident & ~again, zero, evident & again, misled)

    def neighbours(self, rows: Ints, ranges: Floats, within: float) -> Bools:
        """Mark the `ranges` whose links have lately sent another `within` some share of them."""
        gap = abs(self.history[:, 0, rows] - ranges)
        return ((gap > 0) & (gap < within * ranges)).sum(0) > 0

    def _by_kin(self, rows: Ints, tags: Ints) -> Floats:
        """Return the chance of one repeat, (3, n), as the other links of each one's tag have it.

        A value that has leapt to where it stays may also be judged by its link's other angle.
        """
        kin = np.isin(tags, tags[rows]).nonzero()[0]
        self._judge(kin)
        once = _once(self.noise[:, kin], self.resolution[:, kin])
        known, starts = self.changes[:, kin] >= _LEAST_HISTORY, run_starts(tags[kin])
        total, count = np.add.reduceat([once * known, known], starts, -1)
        mean = np.where(count, total / np.maximum(count, 1), 1)
        mean = mean[:, tags[kin[starts]].searchsorted(tags[rows])]

        before = self.history[(self.changes[1:, rows] - 2) % _HISTORY, _ROWS[1:], rows]
        leap, other = np.nan_to_num(abs(self.last[1:, rows] - before)), ([[2], [1]], rows)
        by_other = _once(np.minimum(self.noise[other], leap), self.resolution[other])
        mean[1:] = np.minimum(mean[1:], by_other)
        return mean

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


def _once(noise: Floats, resolution: Floats) -> Floats:
    """Return the chance, at most, that a value which is measured comes again."""
    chance = np.minimum(_STEPS * resolution / (noise + 1e-30), 1)
    return np.maximum(chance, (noise < _FLICKER) / 2)


def _median(values: Floats) -> Floats:
    """Return the lower median along the first axis, of the values that are not NaN."""
    middle = np.maximum((~np.isnan(values)).sum(0) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, 0), middle[None], 0)[0]
