"""Drafts from ranges alone, by classical MDS on the distances between anchors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.calibration.walk import Walk
from qdsmds_ros.core.mds.classical import classical_mds

LARGEST_PATCH = 8  # anchors; so few are laid out well at one stroke

_FEWEST_SHARED = 5  # epochs, for two anchors' distance to be guessed from the walk
_PATCH = (4, 6)  # anchors: the fewest of a patch, and the fewest that are preferred
_PATCH_EPOCHS = 12  # at least, in which all of those heard the tag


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


def patches(walk: Walk, anchors: Anchors) -> list[Bools]:
    """Return small groups of a wide site's anchors that are easy to lay out, the easiest first."""
    squares = _range_table(walk, anchors) ** 2
    there = np.flatnonzero(np.isfinite(squares).any(0)).tolist()
    groups = [each for first in there for each in _heard_together(squares, first)]
    groups.sort(key=lambda patch: (patch.sum() >= _PATCH[1], _breadth(squares[:, patch])))
    chosen: list[Bools] = []
    for patch in reversed(groups):
        if all((patch & other).sum() < patch.sum() / 2 for other in chosen):
            chosen.append(patch)
    return chosen


def _heard_together(table: Floats, first: int) -> Iterator[Bools]:
    """Yield ever larger groups around the `first` anchor, each with most epochs in common."""
    heard, columns = np.isfinite(table[np.isfinite(table[:, first])]), np.arange(table.shape[1])
    patch = columns == first
    while patch.sum() < LARGEST_PATCH and (shared := heard.sum(0) * ~patch).max() >= _PATCH_EPOCHS:
        heard, patch = heard[heard[:, shared.argmax()]], patch | (columns == shared.argmax())
        if patch.sum() >= _PATCH[0]:
            yield patch


def _breadth(squares: Floats) -> float:
    """Say how far both walk and anchors are from lying on a line, beside the ranges' errors.

    Squared distances in a plane, centred as in MDS, have rank two; a third value is error.
    """
    squares = squares[np.isfinite(squares).all(1)]
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    values = np.linalg.svd(centred, compute_uv=False)
    return float(values[1] / (values[2] + 1e-9))


def _range_table(walk: Walk, anchors: Anchors) -> Floats:
    """Return the distance of the tag from each anchor, (epochs, anchors), or NaN."""
    table, tags = np.full((walk.epochs().max() + 1, len(anchors)), np.nan), walk.other < 0
    ranges = anchors.distances(walk.anchor, walk.range)
    table[walk.epochs()[tags], walk.anchor[tags]] = ranges[tags]
    return table


def _distance_tables(walk: Walk, anchors: Anchors) -> Iterator[Floats]:
    """Yield the distances between anchors: as measured, or at each bound that the walk sets.

    By the triangle inequality, two ranges to one point differ by no more than the distance
    between their anchors, and add up to no less.
    """
    count, ranges, pair = len(anchors), anchors.distances(walk.anchor, walk.range), walk.other >= 0
    measured, low, high = np.full((3, count, count), np.nan)
    measured[walk.anchor[pair], walk.other[pair]] = ranges[pair]
    measured = (np.fmin(measured, measured.T) + np.fmax(measured, measured.T)) / 2
    table = _range_table(walk, anchors)
    for row in range(count):
        seen = table[~np.isnan(table[:, row])]
        others = (np.isfinite(seen).sum(0) >= _FEWEST_SHARED) & np.isnan(measured[row])
        others[row] = False
        if others.any():
            low[row, others] = np.nanpercentile(abs(seen[:, others] - seen[:, [row]]), 98, axis=0)
            high[row, others] = np.nanpercentile(seen[:, others] + seen[:, [row]], 2, axis=0)
    guesses = [high, (low + high) / 2, low] if np.isfinite(low).any() else [low]
    yield from np.where(np.isnan(measured), np.array(guesses), measured)
