"""Drafts from ranges alone, by classical MDS on the distances between anchors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.calibration.walk import Walk

_FEWEST_SHARED = 5  # epochs, for two anchors' distance to be guessed from the walk


def layouts(walk: Walk, anchors: Anchors, usual_height: float) -> Iterator[Anchors]:
    """Yield guesses at the largest group that ranges tie together; the others are NaN.

    The heights that `anchors` have are kept. Ranges say little of the other heights on a site
    that is wide and low, so those are tried as MDS gives them, upside down, and nearly level.
    """
    known = anchors.position[:, 2]
    rise = np.nan_to_num(known[:, None] - known)
    for distances in _distance_tables(walk, anchors):
        distances = np.sqrt(np.maximum(distances**2 - rise**2, 0.01))
        edges = np.nan_to_num(distances) * (1 - np.eye(len(anchors)))
        group = connected_components(edges, directed=False)[1]
        tied = (group == np.bincount(group).argmax()) & edges.any(1)
        if tied.sum() < 2:
            continue
        edges = edges[np.ix_(tied, tied)]
        points = classical_mds(np.where(edges > 0, edges, shortest_path(edges, directed=False)))
        for stretch in (0.1, 1, -1) if np.isnan(known[tied]).any() else (0,):
            position = np.full((len(anchors), 3), np.nan)
            position[tied] = points * [1, 1, stretch] + [0, 0, usual_height]
            position[:, 2] = np.where(np.isnan(known), position[:, 2], known)
            yield replace(anchors, position=position)


def classical_mds(distances: Floats) -> Floats:
    """Return the points, (n, 3), that best have these distances, with the thinnest axis last."""
    centring = np.eye(len(distances)) - 1 / len(distances)
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    points = (vectors * np.sqrt(np.maximum(values, 0.1)))[:, :-4:-1]  # never quite flat
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def _distance_tables(walk: Walk, anchors: Anchors) -> Iterator[Floats]:
    """Yield the distances between anchors: as measured, or at each bound that the walk sets.

    By the triangle inequality, two ranges to one point differ by no more than the distance
    between their anchors, and add up to no less.
    """
    count, ranges, pair = len(anchors), anchors.distances(walk.anchor, walk.range), walk.other >= 0
    measured, low, high = np.full((3, count, count), np.nan)
    measured[walk.anchor[pair], walk.other[pair]] = ranges[pair]
    measured = (np.fmin(measured, measured.T) + np.fmax(measured, measured.T)) / 2
    table = np.full((walk.epochs().max() + 1, count), np.nan)
    table[walk.epochs()[~pair], walk.anchor[~pair]] = ranges[~pair]
    for row in range(count):
        seen = table[~np.isnan(table[:, row])]
        others = (np.isfinite(seen).sum(0) >= _FEWEST_SHARED) & np.isnan(measured[row])
        others[row] = False
        if others.any():
            low[row, others] = np.nanpercentile(abs(seen[:, others] - seen[:, [row]]), 98, axis=0)
            high[row, others] = np.nanpercentile(seen[:, others] + seen[:, [row]], 2, axis=0)
    guesses = [high, (low + high) / 2, low] if np.isfinite(low).any() else [low]
    yield from np.where(np.isnan(measured), np.array(guesses), measured)
