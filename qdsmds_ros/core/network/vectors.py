"""Layouts from arrays, by super MDS over a whole network whose yaws are unknown.

An array's edges have the paper's kernel among themselves. Its complex part, which holds the edges'
level projections, does not change with the array's yaw, and gives those projections but for one
unit factor: the heading. Each edge is then its array's heading times a measured vector, which is
linear in places and headings alike.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.linalg import apply
from qdsmds_ros.core.network.graph import Graph

_RIDGE = 1e-6  # the weight of a first guess, which places what the vectors leave open
_ROUNDS = 3  # in which the headings are scaled to length one, and outliers lose weight


def measured_vectors(graph: Graph) -> tuple[Ints, Floats]:
    """Return both ends of each azimuth that has a range, and its vector before any yaw, (3, n)."""
    seen, ranges = graph.sightings, graph.ranges
    lengths = sparse.csr_matrix((ranges.length, tuple(ranges.ends)), (len(graph), len(graph)))
    seen = seen[~np.isnan(seen.azimuth)]
    length = np.ravel((lengths + lengths.T)[seen.anchor, seen.slot]) if len(seen) else np.zeros(0)
    seen, length = seen[length > 0], length[length > 0]
    local = direction_from_angles(seen.azimuth, np.nan_to_num(seen.elevation)).T * length
    return np.array([seen.anchor, seen.slot]), apply(graph.nodes.rotation[..., seen.anchor], local)


def super_mds(graph: Graph, guess: Floats) -> Floats:
    """Return the positions that the measured vectors give. Fixed nodes stay at their `guess`."""
    (observer, target), vector = measured_vectors(graph)
    count, level, rows = len(graph), vector[0] + 1j * vector[1], np.arange(len(observer))
    weight = 1 / np.maximum(np.linalg.norm(vector, axis=0), 1.0)  # an angle's error grows so

    def by(nodes: Ints, values: Floats) -> sparse.csr_matrix:
        return sparse.csr_matrix((values, (rows, nodes)), (len(rows), count))

    structure = by(target, weight) - by(observer, weight)  # C of eq. (7)
    system = sparse.hstack([structure, -by(observer, level * weight)])
    free, place = ~graph.nodes.fixed, guess[0] + 1j * guess[1]
    unknown = np.append(free, graph.turning)
    heading = _solved(system, 0 * level, np.append(place, ~graph.turning), unknown)[count:]
    for _ in range(_ROUNDS):
        edges = level * np.exp(1j * np.angle(heading))[observer]
        place = _solved(structure, edges * weight, place, free)  # eq. (14)
        found = by(observer, weight**2 * level.conj()).T @ (place[target] - place[observer])
        heading = np.where(graph.turning, found, 1)
    return np.array(
        [place.real, place.imag, _solved(structure, vector[2] * weight, guess[2], free)]
    )


def _solved(matrix: sparse.spmatrix, wanted: Floats, guess: Floats, unknown: Bools) -> Floats:
    """Change the `unknown` entries of a `guess` to bring matrix times it near the `wanted`."""
    columns, solution = matrix.tocsc()[:, np.flatnonzero(unknown)], guess.copy()
    normal = columns.conj().T @ columns + _RIDGE * sparse.identity(columns.shape[1])
    change = columns.conj().T @ (wanted - matrix @ guess)
    solution[unknown] += spsolve(normal.astype(change.dtype).tocsc(), change)
    return solution
