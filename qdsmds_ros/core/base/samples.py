"""Measurements that have been checked, with numbers in place of ids."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Columns, Floats, Ints

FUTURE_TOLERANCE = 0.25  # s, by which a stamp may be ahead of the clock
LONGEST_WAIT = 2.0  # s, for the clock to reach a stamp that is further ahead

_BITS = 20  # of a link's key, for each of its anchors
MOST_ANCHORS = (1 << _BITS) - 1  # that those keys tell apart


@dataclass(eq=False)
class Samples(Columns):
    """One row for each usable measurement. NaN means not measured.

    A range difference has a row of its own, in which it stands as the range.
    """

    time: Floats
    anchor: Ints  # row of the anchors
    slot: Ints  # row of the tags
    range: Floats  # less the anchor's offset
    azimuth: Floats
    elevation: Floats
    range_std: Floats
    angle_std: Floats
    reference: Ints  # the anchor whose distance a difference has had taken off; otherwise -1

    @classmethod
    def direct(cls, time: Floats, anchor: Ints, slot: Ints, *values: Floats) -> 'Samples':
        """Return samples of which none is a difference, from the other columns."""
        columns = (*values, np.full(len(time), -1))
        return cls(time, anchor, slot, *columns)

    def link_keys(self) -> Ints:
        """Return the key of each sample's link.

        Angles that come without a range are a link of their own, whose key is the next, and odd.
        So neither hides the other, where a device reports them apart.
        """
        return link_keys(self.slot, self.anchor, self.reference) * 2 + np.isnan(self.range)


def link_keys(slot: Ints | int, anchor: Ints | int, reference: Ints) -> Ints:
    """Return one number for each link, which sorts by tag, then by reference, then by anchor."""
    return (((slot << _BITS) + reference + 1) << _BITS) + anchor
