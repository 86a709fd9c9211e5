"""What is left of each measurement, and statistics of that in which places count alike."""

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats, Ints, run_starts
from qdsmds_ros.core.base.geometry import direction_from_angles, wrap_angle
from qdsmds_ros.core.calibration.spikes import MEDIAN_SIZE
from qdsmds_ros.core.calibration.walk import Walk

QUANTITY = [0, 1, 1]  # of the three residuals, the first is a range and the others are angles

_NEAREST = 0.2  # m
_POLE = 0.05  # the cosine of the elevation past which a lone azimuth counts for no more


def compare(walk: Walk, anchors: Anchors, *, slopes: bool = True) -> tuple[Floats, Floats, Floats]:
    """Return residuals (n, 3), and slopes (n, 3, 3) by the tag's position and the anchor's turn.

    The residuals are measured minus expected: range, leftwards and upwards; NaN if not measured.
    Two angles are compared as directions, which holds at the poles too. Turns are about the
    world's axes.
    """
    distance, azimuth, elevation = anchors.observe(walk.anchor, walk.position)
    unit = direction_from_angles(azimuth, elevation)
    left = direction_from_angles(azimuth + np.pi / 2, np.zeros(len(walk)))
    axes = np.stack([unit, left, np.cross(unit, left)], 1)
    seen = np.einsum('nij,nj->ni', axes, direction_from_angles(walk.azimuth, walk.elevation))
    sine = np.hypot(seen[:, 1], seen[:, 2]) + 1e-300
    errors = seen * (np.arctan2(sine, seen[:, 0]) / sine)[:, None]
    errors[:, 0] = walk.range - anchors.readings(walk.anchor, distance)
    lone = np.isnan(sine)
    errors[lone, 1] = wrap_angle(walk.azimuth - azimuth)[lone]
    errors[lone, 2] = (walk.elevation - elevation)[lone]
    if not slopes:
        return errors, axes, axes

    by_tag = axes @ anchors.rotation[walk.anchor].swapaxes(1, 2)
    by_tag[lone, 1] /= np.maximum(np.cos(elevation[lone]), _POLE)[:, None]
    by_turn = np.cross(by_tag, by_tag[:, :1])
    by_tag[:, 1:] /= np.maximum(distance, _NEAREST)[:, None, None]
    return errors, by_tag, by_turn


def median(values: Floats, weights: Floats) -> float:
    """Return the weighted median of the values that are not NaN, or NaN."""
    given = ~np.isnan(values)
    if not given.any():
        return np.nan
    order = values[given].argsort()
    total = weights[given][order].cumsum()
    return float(values[given][order[np.searchsorted(total, total[-1] / 2)]])


def deviations(errors: Floats, weights: Floats, group: Ints, count: int) -> Floats:
    """Return each group's robust deviation from zero, (count, 2), of ranges and of angles."""
    sizes = np.full((count, 2), np.nan)
    order = group.argsort(kind='stable')
    for rows in np.split(order, run_starts(group[order])[1:]):
        number = group[rows[0]]
        size, weight = abs(errors[rows]), weights[rows]
        sizes[number] = median(size[:, 0], weight), median(size[:, 1:].ravel(), weight.repeat(2))
    return sizes / MEDIAN_SIZE


def means(values: Floats, group: Ints, count: int) -> tuple[Floats, Floats]:
    """Return each group's mean of (n, k) values that are not NaN, or zero, and their number."""
    given = ~np.isnan(values)
    totals, counts = (
        np.column_stack([np.bincount(group, column, count) for column in table.T])
        for table in (np.where(given, values, 0), given.astype(float))
    )
    return totals / np.maximum(counts, 1), counts.astype(float)


def persistence(walk: Walk, scaled: Floats) -> Floats:
    """Return the correlation between an anchor's residuals in one place: ranges, then angles."""
    link = np.unique(walk.place * (walk.anchor.max() + 1) + walk.anchor, return_inverse=True)[1]
    scaled = scaled.clip(-3, 3)
    mean, count = means(scaled, link, link.max() + 1)
    square = means(scaled**2, link, link.max() + 1)[0]
    weight = (count - 1).clip(0, np.median(count.max(1)) + 1)
    shared = (weight * (count * mean**2 - square) / np.maximum(count - 1, 1)).sum(0)
    whole = (weight * square).sum(0)
    return (np.bincount(QUANTITY, shared) / (np.bincount(QUANTITY, whole) + 1e-3)).clip(0, 1)
