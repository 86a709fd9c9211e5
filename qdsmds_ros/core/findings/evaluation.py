"""How far estimates are from the truth."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Columns, Floats, Ids, Ints
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.base.geometry import wrap_angle

MAX_GAP = 1.0  # seconds
_SAME_INSTANT = 1e-6  # seconds; a double holds an epoch time to a quarter of this
_CHI_SQUARED_95 = 7.814727903251179  # for three degrees of freedom


@dataclass(eq=False)
class Errors(Columns):
    """One row for each estimate at whose time the truth is known."""

    time: Floats
    target: Ids
    distance: Floats
    mahalanobis_squared: Floats  # NaN without a covariance, infinite with an invalid one
    yaw: Floats  # its size; NaN unless both have one


@dataclass(frozen=True)
class Score:
    """Statistics of errors, in metres."""

    count: int
    median: float
    rmse: float
    p95: float
    max: float
    inside: float  # the share inside their 95 % ellipsoid; NaN without covariances


def errors_against_truth(
    estimates: Positions, truth: Positions, max_gap: float = MAX_GAP
) -> Errors:
    """Compare estimates with the truth, interpolated between rows at most `max_gap` apart.

    A target whose truth is a single row stands still.
    """
    expected = np.full((len(estimates), 5), np.nan)
    values, truth = _values(estimates), truth[np.argsort(truth.time, kind='stable')]
    tracks = rows_by_target(truth.target)
    for target, rows in rows_by_target(estimates.target).items():
        if target in tracks:
            expected[rows] = _interpolate(truth[tracks[target]], estimates.time[rows], max_gap)
    known = np.isfinite(values - expected)[:, :3].all(1)
    estimates, values, expected = estimates[known], values[known], expected[known]
    offset = values[:, :3] - expected[:, :3]
    yaw = abs(wrap_angle(np.arctan2(*values.T[3:]) - np.arctan2(*expected.T[3:])))
    distance, squared = np.linalg.norm(offset, axis=1), _mahalanobis(estimates, offset)
    return Errors(estimates.time, estimates.target, distance, squared, yaw)


def score(errors: Errors) -> Score:
    """Summarise one or more errors."""
    median, p95, largest = np.percentile(errors.distance, [50, 95, 100]).tolist()
    rmse = float(np.sqrt(np.mean(errors.distance**2)))
    squared = errors.mahalanobis_squared[~np.isnan(errors.mahalanobis_squared)]
    inside = float(np.mean(squared <= _CHI_SQUARED_95)) if len(squared) else np.nan
    return Score(len(errors), median, rmse, p95, largest, inside)


def rows_by_target(target: Ids) -> dict[str, Ints]:
    """Return the rows of each id, with tag9 before tag10."""
    rows = defaultdict(list)
    for row, name in enumerate(target.tolist()):
        rows[name].append(row)
    return {name: np.array(rows[name]) for name in sorted(rows, key=lambda id: (len(id), id))}


def _values(rows: Positions) -> Floats:
    """Return x, y and z, and the sine and cosine of the yaw, which can be interpolated."""
    yaw = rows.rpy[:, 2] if isinstance(rows, Estimates) else np.full(len(rows), np.nan)
    return np.column_stack([rows.position, np.sin(yaw), np.cos(yaw)])


def _interpolate(track: Positions, time: Floats, max_gap: float) -> Floats:
    """Return one target's `_values` at each time, or NaN where they are not known."""
    position = np.column_stack([np.interp(time, track.time, axis) for axis in _values(track).T])
    if len(track) > 1:
        knots = np.concatenate([[-np.inf], track.time, [np.inf]])
        after = np.searchsorted(knots, time)
        since, until = time - knots[after - 1], knots[after] - time
        bridged = np.isfinite(since + until) & (since + until <= max_gap + _SAME_INSTANT)
        position[~bridged & (np.minimum(since, until) > _SAME_INSTANT)] = np.nan
    return position


def _mahalanobis(estimates: Positions, offset: Floats) -> Floats:
    squared = np.full(len(offset), np.nan)
    if isinstance(estimates, Estimates):
        given = np.isfinite(estimates.covariance).all((1, 2))
        variance, axes = np.linalg.eigh(estimates.covariance[given])
        along = np.einsum('nji,nj->ni', axes, offset[given])
        terms = np.divide(along**2, variance, out=np.full_like(along, np.inf), where=variance > 0)
        squared[given] = terms.sum(1)
    return squared
