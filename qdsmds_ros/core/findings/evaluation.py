"""How far estimates are from the truth."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Columns, Floats, Ids, Ints
from qdsmds_ros.core.base.estimates import Estimates, Positions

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
    offset = np.full((len(estimates), 3), np.nan)
    truth = truth[np.argsort(truth.time, kind='stable')]
    tracks = rows_by_target(truth.target)
    for target, rows in rows_by_target(estimates.target).items():
        if target in tracks:
            expected = _interpolate(truth[tracks[target]], estimates.time[rows], max_gap)
            offset[rows] = estimates.position[rows] - expected
    known = np.isfinite(offset).all(1)
    estimates, offset = estimates[known], offset[known]
    distance = np.linalg.norm(offset, axis=1)
    return Errors(estimates.time, estimates.target, distance, _mahalanobis(estimates, offset))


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


def _interpolate(track: Positions, time: Floats, max_gap: float) -> Floats:
    """Return one target's position at each time, or NaN where it is not known."""
    position = np.column_stack([np.interp(time, track.time, axis) for axis in track.position.T])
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
