"""Checking each measurement by itself: its anchors, its stamp and its values."""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import FUTURE_TOLERANCE, Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.findings.faults import Fault

_LARGEST_AZIMUTH = 2.5 * np.pi  # either convention, and noise on top
_LARGEST_ELEVATION = np.pi
_LEAST_STD, _LARGEST_STD = 1e-6, 1e3
_DETOUR = 1.0  # m, by which a sound difference may exceed its baseline
_WORST_CLOCK = 3e5  # m, or a millisecond


def screen(
    given: Measurements,
    now: float,
    anchors: Anchors,
    settings: Settings,
    examiner: Examiner,
    *,
    synchronized: bool = True,
) -> tuple[Samples, Bools]:
    """Blank impossible values, and return all rows with a mask of those still usable.

    A bad range leaves the angles of its row in use, and the other way round. Slots are unset.
    """
    health = examiner.health
    anchor = health.receive(given.anchor, now)

    def faulty(fault: Fault, rows: Bools) -> Bools:
        health.count(fault, anchor, rows)
        return rows

    usable, placed = anchor >= 0, anchors.placed
    usable &= ~faulty(Fault.UNPLACED, usable & ~placed[anchor])
    in_time = (given.time <= now + FUTURE_TOLERANCE) & (given.time > -np.inf)
    usable &= ~faulty(Fault.STAMP, usable & ~in_time)
    paired = usable & ~np.isnan(given.range_difference)
    reference = health.references(given.reference, paired, now)
    if differences := np.count_nonzero(paired):
        health.count(Fault.UNPLACED, reference, (reference >= 0) & ~placed[reference])
        usable &= ~paired | (reference >= 0) & placed[reference]
        usable &= ~faulty(Fault.OWN_REFERENCE, usable & (reference == anchor))
    range_std = _deviation(given.range_std, anchors.range_std, settings.range_std, anchor)
    angle_std = _deviation(given.angle_std, anchors.angle_std, settings.angle_std, anchor)
    if anchors.flat.any():  # an elevation points out of the plane
        given = replace(given, elevation=np.where(anchors.flat[anchor], np.nan, given.elevation))
    as_sent = replace(given, range_std=range_std, angle_std=angle_std)
    examiner.evidence.add(as_sent, np.array([anchor, reference]), usable.nonzero()[0], now)

    no_range = faulty(Fault.RANGE, usable & (given.range <= 0))
    no_range |= faulty(Fault.LONG_RANGE, usable & (given.range > settings.max_range))
    azimuth, elevation = abs(given.azimuth), abs(given.elevation)
    absurd = (azimuth > _LARGEST_AZIMUTH) | (elevation > _LARGEST_ELEVATION)
    largest = np.fmax(azimuth, elevation)
    # Small angles of an anchor that sends degrees would pass for radians.
    absurd |= health.in_degrees(anchor, usable & absurd & (largest <= 360)) & ~np.isnan(largest)
    no_angles = faulty(Fault.ANGLE, usable & absurd)

    corrected = anchors.distances(anchor, given.range)
    if differences:
        difference = anchors.differences(anchor, reference, given.range_difference)
        baseline = anchors.position.T.take(anchor, 1) - anchors.position.T.take(reference, 1)
        longest = 1.1 * np.sqrt(dot(baseline, baseline)) + _DETOUR + 6 * range_std
        longest += 0 if synchronized else _WORST_CLOCK
        usable &= ~faulty(Fault.LONG_DIFFERENCE, usable & (abs(difference) > longest))
        corrected = np.where(paired, difference, corrected)
    samples = Samples(
        given.time,
        anchor,
        np.full(len(anchor), -1),
        np.where(no_range, np.nan, corrected),
        np.where(no_angles, np.nan, given.azimuth),
        np.where(no_angles, np.nan, given.elevation),
        range_std,
        angle_std,
        reference,
    )
    empty = np.isnan(samples.range) & (no_angles | np.isnan(largest))
    faulty(Fault.EMPTY, usable & empty & ~no_range & ~no_angles)
    usable &= ~empty
    return samples, usable


def separated(given: Measurements) -> Measurements:
    """Give a range difference a row of its own, where it came with a range or with angles."""
    if not np.count_nonzero(both := ~np.isnan(given.range_difference)):
        return given
    both &= np.isnan([given.range, given.azimuth, given.elevation]).sum(0) < 3
    if not np.count_nonzero(both):
        return given
    none = np.full(np.count_nonzero(both), np.nan)
    own = replace(given[both], range=none, azimuth=none, elevation=none)
    rest = replace(given, range_difference=np.where(both, np.nan, given.range_difference))
    return Measurements.concatenate([rest, own])


def _deviation(own: Floats, by_anchor: Floats, overall: float, anchor: Ints) -> Floats:
    """Take the most specific deviation that is positive; drivers send zero for unknown."""
    fallback = np.where(by_anchor > 0, by_anchor, overall)[anchor]
    return np.minimum(np.maximum(np.where(own > 0, own, fallback), _LEAST_STD), _LARGEST_STD)
