"""A draft from links that are vectors, as range and angles make them.

1. Two anchors that saw the same points give their relative rotation, by Procrustes.
2. Those rotations, R_i' R_j, form a matrix that is of rank one in blocks, as the kernel of
   arXiv:2504.17890 is in quaternions. Its factor holds every orientation.
3. The oriented links are edges, and eq. (14) gives the anchors and the walk together.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.geometry import direction_from_angles, nearest_rotation, turn_angle
from qdsmds_ros.core.calibration.walk import Walk

_ROUNDS = 4  # of Cauchy weights, against reflections and pairs whose stretch misleads


def synchronised(walk: Walk, anchors: Anchors) -> Anchors:
    """Place the largest group that vectors tie together, in any frame; the others are NaN.

    Where no anchor gives elevations, all are taken as level, and lie in one plane.
    """
    level = bool(np.isnan(walk.elevation).all())
    vector = direction_from_angles(walk.azimuth, 0 * walk.azimuth if level else walk.elevation)
    vector = vector * anchors.distances(walk.anchor, walk.range)[:, None]
    # An anchor that others hear is a point too, which it sees at no distance itself.
    point, peers = walk.epochs(), np.unique(walk.other, return_index=True)[1]
    peers = peers[walk.other[peers] >= 0]
    anchor, point = np.append(walk.anchor, walk.other[peers]), np.append(point, point[peers])
    vector = np.vstack([vector, np.zeros((len(peers), 3))])
    rows = np.flatnonzero(np.isfinite(vector).all(1))
    rows = rows[np.unique(point[rows] * len(anchors) + anchor[rows], return_index=True)[1]]
    position = np.full((len(anchors), 3), np.nan)
    if not len(rows):
        return replace(anchors, position=position)

    turns, weights = _relative_turns(anchor[rows], point[rows], vector[rows], len(anchors), level)
    group = connected_components(weights > 0, directed=False)[1]
    tied: Bools = (group == np.bincount(group).argmax()) & weights.any(1)
    rotation = anchors.rotation.copy()
    if tied.any():
        rotation[tied] = _orientations(turns[np.ix_(tied, tied)], weights[np.ix_(tied, tied)])
        rows = rows[tied[anchor[rows]]]
        edges = np.einsum('nij,nj->ni', rotation[anchor[rows]], vector[rows])
        position[tied] = _coordinates(tied.cumsum()[anchor[rows]] - 1, point[rows], edges)
    return replace(anchors, position=position, rotation=rotation)


def _relative_turns(
    anchor: Ints, point: Ints, vector: Floats, count: int, level: bool
) -> tuple[Floats, Floats]:
    """Return R_i' R_j for all pairs, (n, n, 3, 3), and how firmly their shared points fix it."""
    columns = (4 * anchor[:, None] + np.arange(4)).ravel()
    values = np.column_stack([vector, np.ones(len(vector))]).ravel()
    table = sparse.csr_matrix((values, (point.repeat(4), columns)), (point.max() + 1, 4 * count))
    # Each block has the sums over the shared points of [v_i, 1] [v_j, 1]'.
    sums = (table.T @ table).toarray().reshape(count, 4, count, 4).swapaxes(1, 2)
    shared = sums[..., 3, 3] * (1 - np.eye(count))
    pairs = shared >= 3 - level
    some = sums[pairs]
    moments = some[:, :3, :3] - some[:, :3, 3:] * some[:, 3:, :3] / some[:, 3:, 3:]
    moments[:, 2, 2] += 2 * level * np.linalg.norm(moments, axis=(1, 2))
    turns, weights = np.zeros((count, count, 3, 3)), np.zeros((count, count))
    turns[pairs] = nearest_rotation(moments)
    # The turn about the longest axis of the points is the loosest, and the other two hold it.
    spreads = np.linalg.eigvalsh(moments @ turns[pairs].swapaxes(1, 2))
    weights[pairs] = np.maximum(spreads[:, :2].sum(1) - 1e-9, 0)
    return turns, np.minimum(weights, weights.T)


def _orientations(turns: Floats, weights: Floats) -> Floats:
    """Solve R_i' = (R_i' R_j) R_j' by least squares, with the best-tied anchor as the frame."""
    count, trust = len(weights), weights
    for _ in range(_ROUNDS):
        laplacian = -(turns * trust[..., None, None]).swapaxes(1, 2).reshape(3 * count, -1)
        root = np.kron(np.eye(count)[:, [weights.sum(1).argmax()]], np.eye(3)) * weights.sum()
        laplacian += np.diag(trust.sum(1).repeat(3) + root.sum(1))
        factor = np.linalg.solve(laplacian, root).reshape(count, 3, 3)
        rotation = nearest_rotation(factor).swapaxes(1, 2)
        first, second = weights.nonzero()
        left = turn_angle(rotation[first] @ turns[first, second] @ rotation[second].swapaxes(1, 2))
        trust = weights.copy()
        trust[first, second] /= 1 + left**2 / (4 * np.median(left**2) + 1e-9)
    return rotation


def _coordinates(anchor: Ints, point: Ints, edges: Floats) -> Floats:
    """Solve point - anchor = edge by least squares, with the points eliminated."""
    point, weight = np.unique(point, return_inverse=True)[1], np.ones(len(edges))
    by_anchor, by_point = (
        sparse.csr_matrix((weight, (index, np.arange(len(edges))))) for index in (anchor, point)
    )
    for _ in range(_ROUNDS):
        mean = sparse.diags(1 / (by_point @ weight)) @ by_point @ sparse.diags(weight)
        slopes, wanted = by_anchor.T - (mean @ by_anchor.T)[point], (mean @ edges)[point] - edges
        weighted = slopes.T @ sparse.diags(weight)
        position = np.linalg.lstsq((weighted @ slopes).toarray(), weighted @ wanted, rcond=None)[0]
        squares = ((slopes @ position - wanted) ** 2).sum(1)
        weight = 1 / (1 + squares / (4 * np.percentile(squares, 70) + 1e-6))
    return position
