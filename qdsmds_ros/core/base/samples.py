"""Measurements that have been checked, with numbers in place of ids."""

from dataclasses import dataclass

from qdsmds_ros.core.base.arrays import Columns, Floats, Ints

FUTURE_TOLERANCE = 0.25  # s, by which a stamp may be ahead of the clock


@dataclass(eq=False)
class Samples(Columns):
    """One row for each usable measurement. NaN means not measured."""

    time: Floats
    anchor: Ints  # row of the anchors
    slot: Ints  # row of the tags
    range: Floats  # less the anchor's offset
    azimuth: Floats
    elevation: Floats
    range_std: Floats
    angle_std: Floats

    def link_keys(self) -> Ints:
        """Return the key of each sample's link."""
        return link_keys(self.slot, self.anchor)


def link_keys(slot: Ints, anchor: Ints) -> Ints:
    """Return one number for each pair of tag and anchor, which sorts by tag first."""
    return (slot << 32) + anchor
