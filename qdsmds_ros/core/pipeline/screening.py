"""Checking each measurement by itself: its anchors, its stamp and its values."""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, with_columns
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import FUTURE_TOLERANCE, Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.evidence import Evidence
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.health import Health

_LARGEST_AZIMUTH = 2.5 * np.pi  # either convention, and noise on top
_LARGEST_ELEVATION = np.pi
_LEAST_STD, _LARGEST_STD = 1e-6, 1e3
_DETOUR = 1.0  # m, by which a sound difference may exceed its baseline
_WORST_CLOCK = 3e5  # m, or a millisecond
_RANGE, _ANGLES = slice(1), slice(1, 3)


def screen(
    given: Measurements,
    now: float,
    anchors: Anchors,
    settings: Settings,
    health: Health,
    evidence: Evidence | None = None,
    *,
    synchronized: bool = True,
) -> tuple[Samples, Bools]:
    """Blank impossible values, and return all rows with a mask of those still usable.

    A bad range leaves the angles of its row in use, and the other way round. Slots are unset.
    """
    anchor = health.receive(given.anchor, given.target, now)
    usable, unplaced = anchor >= 0, ~anchors.placed

    def reject(fault: Fault, rows: Bools) -> None:
        if np.count_nonzero(rows):
            health.count(fault, anchor, usable & rows)
            usable[rows] = False

    def blank(fault: Fault, rows: Bools, quantities: slice) -> None:
        if np.count_nonzero(rows):
            health.count(fault, anchor, usable & rows)
            values[quantities, rows] = np.nan
            usable[np.isnan(values).all(0)] = False

    reject(Fault.UNPLACED, unplaced[anchor])
    reject(Fault.STAMP, ~np.isfinite(given.time) | (given.time > now + FUTURE_TOLERANCE))
    paired = usable & ~np.isnan(given.range_difference)
    reference = health.references(given.reference, paired, now)
    if differences := np.count_nonzero(paired):
        health.count(Fault.UNPLACED, reference, (reference >= 0) & unplaced[reference])
        usable[paired & ((reference < 0) | unplaced[reference])] = False
        reject(Fault.OWN_REFERENCE, reference == anchor)
    usual = np.array([[settings.range_std], [settings.angle_std]])
    usual = deviation(np.array([anchors.range_std, anchors.angle_std]), usual).take(anchor, 1)
    range_std, angle_std = deviation(np.array([given.range_std, given.angle_std]), usual)
    values = np.array([anchors.distances(anchor, given.range), given.azimuth, given.elevation])
    elevation = given.elevation
    if np.count_nonzero(anchors.flat):  # an elevation points out of the plane
        values[2] = elevation = np.where(anchors.flat[anchor], np.nan, elevation)
    as_sent = with_columns(given, elevation=elevation, range_std=range_std, angle_std=angle_std)
    if evidence:
        evidence.add(as_sent, np.array([anchor, reference]), usable.nonzero()[0], now)

    if differences:
        difference = anchors.differences(anchor, reference, given.range_difference)
        np.copyto(values[0], difference, where=paired)
        longest = _longest_differences(anchors, anchor, reference, range_std)
        longest += 0 if synchronized else _WORST_CLOCK
        reject(Fault.LONG_DIFFERENCE, abs(difference) > longest)
    sizes = abs(values)
    largest = np.fmax(sizes[1], sizes[2])
    reject(Fault.EMPTY, np.isnan(np.fmax(sizes[0], largest)))
    if np.count_nonzero(negative := given.range <= 0):
        health.count_early(anchor, given.range)
        blank(Fault.RANGE, negative, _RANGE)
    blank(Fault.LONG_RANGE, given.range > settings.max_range, _RANGE)
    absurd = absurd_angles(values[1], values[2])
    # Small angles of an anchor that sends degrees would pass for radians.
    if np.count_nonzero(degrees := health.in_degrees(anchor, usable & absurd & (largest <= 360))):
        absurd |= degrees[anchor] & ~np.isnan(largest)
    blank(Fault.ANGLE, absurd, _ANGLES)
    slot, columns = np.full(len(anchor), -1), (values[0], values[1], values[2])
    return Samples(given.time, anchor, slot, *columns, range_std, angle_std, reference), usable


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


def _longest_differences(anchors: Anchors, anchor: Ints, reference: Ints, std: Floats) -> Floats:
    """Return the size of each difference beyond which no place, and no noise, could give it."""
    baseline = anchors.position.T.take(anchor, 1) - anchors.position.T.take(reference, 1)
    return 1.1 * np.sqrt(dot(baseline, baseline)) + _DETOUR + 6 * std


def absurd_angles(azimuth: Floats, elevation: Floats) -> Bools:
    """Mark the angles that cannot be in radians."""
    return (abs(azimuth) > _LARGEST_AZIMUTH) | (abs(elevation) > _LARGEST_ELEVATION)


def deviation(own: Floats, fallback: Floats | float) -> Floats:
    """Take the more specific deviation if it is positive; drivers send zero for unknown."""
    return np.minimum(np.maximum(np.where(own > 0, own, fallback), _LEAST_STD), _LARGEST_STD)
