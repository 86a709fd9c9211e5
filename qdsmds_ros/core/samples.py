"""Measurements that have been checked, with numbers in place of ids."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.anchors import Anchors
from qdsmds_ros.core.arrays import Bools, Columns, Floats, Ints
from qdsmds_ros.core.health import Fault, Health
from qdsmds_ros.core.measurements import Measurements
from qdsmds_ros.core.settings import Settings

FUTURE_TOLERANCE = 0.25  # s, by which a stamp may be ahead of the clock

_SHORTEST_RANGE = 1e-3  # m
_LARGEST_AZIMUTH = 2.5 * np.pi  # either convention, and noise on top
_LARGEST_ELEVATION = np.pi
_DEVIATIONS = (1e-6, 1e3)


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


def screen(
    given: Measurements, now: float, anchors: Anchors, settings: Settings, health: Health
) -> tuple[Samples, Bools]:
    """Blank impossible values, and return all rows with a mask of those still usable.

    A bad range leaves the angles of its row in use, and the other way round. Slots are unset.
    """
    anchor = health.anchor_rows(given.anchor)

    def faulty(fault: Fault, rows: Bools) -> Bools:
        health.count(fault, anchor, rows)
        return rows

    usable = anchor >= 0
    in_time = (given.time <= now + FUTURE_TOLERANCE) & (given.time > -np.inf)
    usable &= ~faulty(Fault.STAMP, usable & ~in_time)
    no_range = faulty(Fault.RANGE, usable & (given.range <= 0))
    no_range |= faulty(Fault.LONG_RANGE, usable & (given.range > settings.max_range))
    absurd = (abs(given.azimuth) > _LARGEST_AZIMUTH) | (abs(given.elevation) > _LARGEST_ELEVATION)
    no_angles = faulty(Fault.ANGLE, usable & absurd)

    corrected = np.maximum(given.range - anchors.range_offset[anchor], _SHORTEST_RANGE)
    samples = Samples(
        given.time,
        anchor,
        np.full(len(anchor), -1),
        np.where(no_range, np.nan, corrected),
        np.where(no_angles, np.nan, given.azimuth),
        np.where(no_angles, np.nan, given.elevation),
        _deviation(given.range_std, anchors.range_std, settings.range_std, anchor),
        _deviation(given.angle_std, anchors.angle_std, settings.angle_std, anchor),
    )
    missing = np.isnan([samples.range, samples.azimuth, samples.elevation])
    empty = missing.all(0)
    faulty(Fault.EMPTY, usable & empty & ~no_range & ~no_angles)
    usable &= ~empty
    if not settings.refine:
        usable &= ~faulty(Fault.PARTIAL, usable & missing.any(0))
    return samples, usable


def _deviation(own: Floats, by_anchor: Floats, overall: float, anchor: Ints) -> Floats:
    """Take the most specific deviation that is positive; drivers send zero for unknown."""
    fallback = np.where(by_anchor > 0, by_anchor, overall)[anchor]
    return np.where(own > 0, own, fallback).clip(*_DEVIATIONS)
