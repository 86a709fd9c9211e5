"""The newest sample of each link, that is, of each pair of tag and anchor."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints, run_starts
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples, link_keys

LONGEST_PERIOD = 100.0  # s; a link or a tag that is silent for longer is met as a new one


@dataclass(eq=False)
class LinkMemory(Batch):
    """What the residuals of n links have shown."""

    errors: Floats  # (4, n), the last ones in deviations: of the range, and sideways
    obstruction: Floats

    @classmethod
    def blank(cls, count: int) -> 'LinkMemory':
        """Return the memory of new links."""
        return cls(np.zeros((4, count)), np.full(count, np.nan))


class NewestSamples:
    """One row for each link, sorted by tag and anchor, with what its residuals have shown."""

    def __init__(self) -> None:
        """Start with no links."""
        numbers, values = np.zeros((2, 0), int), np.zeros((6, 0))
        self.samples = Samples(values[0], *numbers, *values[1:])
        self.memory = LinkMemory.blank(0)
        self._keys = self.samples.link_keys()

    def update(self, samples: Samples) -> Floats:
        """Take in samples that are sorted by link.

        Return how long each one's link had been silent, or NaN.
        """
        keys = samples.link_keys()
        rows = self._find(keys)
        if rows[-1] == len(self._keys) or (self._keys[rows] != keys).any():
            self._admit(samples[run_starts(keys)])
            rows = self._find(keys)
        silence = samples.time - self.samples.time[rows]
        if (returning := silence >= LONGEST_PERIOD).any():
            self.memory.errors[:, rows[returning]] = 0
        newest = np.arange(len(rows))
        if (repeated := rows[1:] == rows[:-1]).any():
            newest = np.lexsort((silence, rows))[np.append(~repeated, True)]
        newest = newest[silence[newest] >= 0]
        self.samples[rows[newest]] = samples.view(newest)
        return np.where((silence > 0) & ~returning, silence, np.nan)

    def rows(self, links: Links, slots: Ints) -> Ints:
        """Return the row of each ray, for the links of the tags in `slots`."""
        return self._find(link_keys(links.spread(slots), links.rays.anchor))

    def since(self, earliest: Floats) -> Samples:
        """Return the samples no older than `earliest[slot]`, until the next update."""
        return self.samples.view((self.samples.time >= earliest[self.samples.slot]).nonzero()[0])

    def forget(self, slots: Ints) -> None:
        """Drop the links of the tags in `slots`."""
        if len(slots):
            self._keep(~np.isin(self.samples.slot, slots))

    def _find(self, keys: Ints) -> Ints:
        if len(keys) == len(self._keys) and (keys == self._keys).all():
            return np.arange(len(keys))
        return self._keys.searchsorted(keys)

    def _admit(self, firsts: Samples) -> None:
        """Add rows for the links that are new, in place of those that have long been silent."""
        self._keep(self.samples.time > firsts.time.min() - LONGEST_PERIOD)
        new = firsts[~np.isin(firsts.link_keys(), self._keys)]
        self.samples = Samples.concatenate([self.samples, new])
        self.memory = LinkMemory.concatenate([self.memory, LinkMemory.blank(len(new))])
        self._keep(self.samples.link_keys().argsort(kind='stable'))

    def _keep(self, rows: Ints | Bools) -> None:
        self.samples, self.memory = self.samples[rows], self.memory[rows]
        self._keys = self.samples.link_keys()
