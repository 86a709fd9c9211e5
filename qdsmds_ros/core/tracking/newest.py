"""The newest sample of each link, that is, of each pair of tag and anchor."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, run_starts
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples, link_keys

LONGEST_PERIOD = 100.0  # s; a link or a tag that is silent for longer is met as a new one


class NewestSamples:
    """One row for each link, sorted by tag and anchor, with what its residuals have shown."""

    def __init__(self) -> None:
        """Start with no links."""
        numbers, values = np.zeros((2, 0), int), np.zeros((6, 0))
        self.samples = Samples(values[0], *numbers, *values[1:])
        self.residuals: Floats = np.zeros((4, 0))  # of the range, and sideways
        self.obstruction: Floats = np.zeros(0)
        self._keys = self.samples.link_keys()

    def update(self, samples: Samples) -> Floats:
        """Take in samples that are sorted by link.

        Return how long each one's link had been silent, or NaN.
        """
        keys = samples.link_keys()
        rows = self._keys.searchsorted(keys)
        if rows[-1] == len(self._keys) or (self._keys[rows] != keys).any():
            self._admit(samples[run_starts(keys)])
            rows = self._keys.searchsorted(keys)
        silence = samples.time - self.samples.time[rows]
        self.residuals[:, rows[silence >= LONGEST_PERIOD]] = 0
        order = np.lexsort((silence, rows)) if (rows[1:] == rows[:-1]).any() else slice(None)
        newer = np.arange(len(rows))[order][silence[order] >= 0]
        last = np.append(rows[newer][1:] != rows[newer][:-1], True)[: len(newer)]
        self.samples[rows[newer[last]]] = samples[newer[last]]
        return np.where((silence > 0) & (silence < LONGEST_PERIOD), silence, np.nan)

    def rows(self, links: Links, slots: Ints) -> Ints:
        """Return the row of each ray, for the links of the tags in `slots`."""
        return self._keys.searchsorted(link_keys(links.spread(slots), links.rays.anchor))

    def since(self, earliest: Floats) -> Samples:
        """Return the samples no older than `earliest[slot]`."""
        return self.samples[(self.samples.time >= earliest[self.samples.slot]).nonzero()[0]]

    def forget(self, slots: Ints) -> None:
        """Drop the links of the tags in `slots`."""
        if len(slots):
            self._keep(~np.isin(self.samples.slot, slots))

    def _admit(self, firsts: Samples) -> None:
        """Add rows for the links that are new, in place of those that have long been silent."""
        self._keep(self.samples.time > firsts.time.min() - LONGEST_PERIOD)
        new = firsts[~np.isin(firsts.link_keys(), self._keys)]
        self.samples = Samples.concatenate([self.samples, new])
        self.residuals = np.hstack([self.residuals, np.zeros((4, len(new)))])
        self.obstruction = np.append(self.obstruction, np.full(len(new), np.nan))
        self._keep(self.samples.link_keys().argsort(kind='stable'))

    def _keep(self, rows: Ints | Bools) -> None:
        self.samples, self.residuals = self.samples[rows], self.residuals[:, rows]
        self.obstruction = self.obstruction[rows]
        self._keys = self.samples.link_keys()
