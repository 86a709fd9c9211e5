"""What is kept of each link, that is, of each pair of tag and anchor."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, run_starts
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.tracking.biases import OBSTRUCTED, Evidence
from qdsmds_ros.core.tracking.noise import LinkNoise

LONGEST_PERIOD = 100.0  # s; a link or a tag that is silent for longer is met as a new one


class LinkTable:
    """One row for each link, sorted by tag and anchor: its newest sample, noise and bias."""

    def __init__(self) -> None:
        """Start with no links."""
        numbers, values = np.zeros((2, 0), int), np.zeros((6, 0))
        self.samples = Samples(values[0], *numbers, *values[1:])
        self.noise, self.long = LinkNoise.blank(0), Evidence.blank(0, OBSTRUCTED)
        self.excess: Floats = np.zeros(0)  # that is taken off its ranges
        self.named: Floats = np.zeros(0)  # the same, where it is beyond doubt
        self._keys = self.samples.link_keys()

    def update(self, samples: Samples) -> tuple[Ints, Floats]:
        """Take in samples that are sorted by link.

        Return the row of each, and for how long its link had been silent, or NaN.
        """
        keys = samples.link_keys()
        rows = self._find(keys)
        if rows[-1] == len(self._keys) or (self._keys[rows] != keys).any():
            self._admit(samples[run_starts(keys)])
            rows = self._find(keys)
        silence = samples.time - self.samples.time[rows]
        newest = np.arange(len(rows))
        if (repeated := rows[1:] == rows[:-1]).any():
            newest = np.lexsort((silence, rows))[np.append(~repeated, True)]
        newest = newest[silence[newest] >= 0]
        self.samples[rows[newest]] = samples.view(newest)
        return rows, np.where((silence > 0) & (silence < LONGEST_PERIOD), silence, np.nan)

    def since(self, earliest: Floats) -> Ints:
        """Return the rows whose sample is no older than `earliest[slot]`."""
        return (self.samples.time >= earliest[self.samples.slot]).nonzero()[0]

    def rows_of(self, samples: Samples) -> Ints:
        """Return the row of each sample's link."""
        return self._find(samples.link_keys())

    def forget(self, slots: Ints) -> None:
        """Drop the links of the tags in `slots`."""
        if len(slots):
            self._keep(~np.isin(self.samples.slot, slots))

    def _find(self, keys: Ints) -> Ints:
        if len(keys) == len(self._keys) and (keys == self._keys).all():
            return np.arange(len(keys))
        return self._keys.searchsorted(keys)

    def _admit(self, firsts: Samples) -> None:
        """Add rows for the links that are new, in place of their tags' long silent ones."""
        earliest = np.full(max(self.samples.slot.max(initial=0), firsts.slot[-1]) + 1, -np.inf)
        earliest[firsts.slot] = firsts.time - LONGEST_PERIOD
        self._keep(self.since(earliest))
        new = firsts[~np.isin(firsts.link_keys(), self._keys)]
        self.samples = Samples.concatenate([self.samples, new])
        self.noise = LinkNoise.concatenate([self.noise, LinkNoise.blank(len(new))])
        self.long = Evidence.concatenate([self.long, Evidence.blank(len(new), OBSTRUCTED)])
        self.excess, self.named = np.pad([self.excess, self.named], [(0, 0), (0, len(new))])
        self._keep(self.samples.link_keys().argsort(kind='stable'))

    def _keep(self, rows: Ints | Bools) -> None:
        self.samples, self.noise = self.samples[rows], self.noise[rows]
        self.long, self.excess, self.named = self.long[rows], self.excess[rows], self.named[rows]
        self._keys = self.samples.link_keys()
