"""What is kept of each link, that is, of each tag with an anchor, or with a pair of anchors."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats, Ints, Table, run_starts
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.screening.repeats import Repeats
from qdsmds_ros.core.tracking.tags import LONGEST_PERIOD, LinkErrors

_NEVER = -1e300  # the time of a link's newest sample, until it has one


@dataclass(eq=False)
class LinkFacts(Batch):
    """The single numbers that are kept of n links."""

    key: Ints
    heard: Floats  # the time of its last sample, even if that was no measurement
    longest: Floats  # of its ranges, as they were sent


class LinkTable:
    """One row for each link, sorted by its key: its newest sample, and what was learnt."""

    def __init__(self) -> None:
        """Start with no links."""
        numbers, values = np.zeros((2, 0), int), np.zeros((6, 0))
        self.samples = Samples.direct(values[0], numbers[0], numbers[1], *values[1:])
        self.facts, self.repeats = LinkFacts(numbers[0], *values[:2]), Repeats.blank(0)
        self.errors = LinkErrors.blank(0)

    def enter(self, samples: Samples) -> Ints:
        """Return the rows of samples that are sorted by link. New links get a row."""
        keys = samples.link_keys()
        rows = self._find(keys)
        if rows[-1] == len(self.facts) or np.count_nonzero(self.facts.key[rows] != keys):
            self._admit(samples[run_starts(keys)])
            rows = self._find(keys)
        self.facts.heard[rows] = samples.time
        return rows

    def update(self, samples: Samples) -> tuple[Ints, Floats]:
        """Keep each link's newest of samples that have been entered.

        Return the row of each, and for how long its link had been silent, or NaN.
        """
        rows = self.rows_of(samples)
        silence = samples.time - self.samples.time[rows]
        newest = np.arange(len(rows))
        if np.count_nonzero(repeated := rows[1:] == rows[:-1]):
            newest = np.lexsort((samples.time, rows))[np.append(~repeated, True)]
        newest = newest[silence[newest] >= 0]
        self.samples[rows[newest]] = samples.view(newest)
        self._supersede()
        return rows, np.where((silence > 0) & (silence < LONGEST_PERIOD), silence, np.nan)

    def since(self, earliest: Floats) -> Ints:
        """Return the rows whose sample is no older than `earliest[slot]`."""
        return (self.samples.time >= earliest[self.samples.slot]).nonzero()[0]

    def rows_of(self, samples: Samples) -> Ints:
        """Return the row of each sample's link."""
        return self._find(samples.link_keys())

    def twins(self) -> Ints:
        """Return the rows of ranges whose anchors have also sent angles alone, in the next row."""
        key = self.facts.key
        return (key[1:] == (key[:-1] | 1)).nonzero()[0]

    def rows_of_tags(self, slots: Ints) -> Ints:
        """Return the rows of all links of the tags in `slots`."""
        return np.isin(self.samples.slot, slots).nonzero()[0]

    def drop(self, slots: Ints) -> None:
        """Drop the links of the tags in `slots`."""
        rows = ~np.isin(self.samples.slot, slots)
        self.samples, self.facts = self.samples[rows], self.facts[rows]
        self.repeats, self.errors = self.repeats[rows], self.errors[rows]

    def _supersede(self) -> None:
        """Of two twins, let only the newer keep an angle that both have."""
        if not len(ranged := self.twins()):
            return
        time, alone = self.samples.time, ranged + 1
        older, newer = np.where(time[ranged] > time[alone], [alone, ranged], [ranged, alone])
        for angle in (self.samples.azimuth, self.samples.elevation):
            angle[older[~np.isnan(angle[newer])]] = np.nan
        left = np.fmax(self.samples.azimuth[alone], self.samples.elevation[alone])
        time[alone[np.isnan(left)]] = _NEVER

    def _find(self, keys: Ints) -> Ints:
        own = self.facts.key
        if len(keys) == len(own) and not np.count_nonzero(keys != own):
            return np.arange(len(keys))
        return own.searchsorted(keys)

    def _admit(self, firsts: Samples) -> None:
        """Add rows for the links that are new, in place of their tags' long silent ones."""
        earliest = np.full(max(self.samples.slot.max(initial=0), firsts.slot[-1]) + 1, -np.inf)
        earliest[firsts.slot] = firsts.time - LONGEST_PERIOD
        kept = (self.facts.heard >= earliest[self.samples.slot]).nonzero()[0]
        keys, wanted = np.append(self.facts.key[kept], -1), firsts.link_keys()
        places = keys[:-1].searchsorted(wanted)
        unknown = keys[places] != wanted
        new, places, count = firsts[unknown], places[unknown], int(unknown.sum())
        facts = LinkFacts(wanted[unknown], new.time, np.zeros(count))
        new.time = np.full(count, _NEVER)
        old, fresh = np.insert(kept, places, 0), places + np.arange(count)

        def merged(table: Table, blank: Table) -> Table:
            """Copy a table just once: on a large site, some link is new on every tick."""
            if not len(kept):
                return blank
            table = table[old]
            table[fresh] = blank
            return table

        self.samples, self.facts = merged(self.samples, new), merged(self.facts, facts)
        self.repeats = merged(self.repeats, Repeats.blank(count))
        self.errors = merged(self.errors, LinkErrors.blank(count))
