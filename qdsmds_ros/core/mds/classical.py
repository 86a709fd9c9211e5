"""Layouts of networks and surveys from ranges alone, by classical multidimensional scaling.

Small steps cannot carry a folded part over to its right side, since the ranges resist on the way.
With a dimension to spare it can turn over, as a page of a book does. So a layout is relaxed with
extra coordinates, which a growing penalty then presses to zero.
"""

from collections.abc import Generator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints

_LANDMARKS = 60  # nodes, to which all shortest paths are found; tuned
_PENALTIES = 0.0, 1e-3, 1e-2, 1e-1, 1.0  # on the extra coordinates, where a range counts one
_ITERATIONS = 40  # under each penalty; tuned
_MOMENTUM = 0.85  # tuned
_ANCHORING = 1e-6  # the weight of each node's last place, which keeps a free layout solvable


def classical_mds(distances: Floats, size: int = 3) -> Floats:
    """Return the points, (n, size), that best have these distances, thinnest axis last."""
    centring = np.eye(len(distances)) - 1 / len(distances)
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    points = (vectors * np.sqrt(np.maximum(values, 0.1)))[:, : -size - 1 : -1]  # never quite flat
    return np.pad(points, [(0, 0), (0, size - points.shape[1])])


def landmark_mds(
    ends: Ints, length: Floats, count: int, size: int, rng: np.random.Generator
) -> Floats:
    """Return points, (count, size), whose distances are near the shortest paths of a graph.

    Classical MDS places a few landmarks, and the law of cosines all others (de Silva and
    Tenenbaum, "Sparse multidimensional scaling using landmark points", 2004).
    """
    marks = rng.permutation(count)[:_LANDMARKS]
    edges = sparse.csr_matrix((length, tuple(ends)), (count, count))
    paths = dijkstra(edges, directed=False, indices=marks)
    paths = np.minimum(paths, paths[np.isfinite(paths)].max())
    points, squares = classical_mds(paths[:, marks], size), paths**2
    inner = (squares[:, marks].mean(1, keepdims=True) - squares) / 2
    return np.linalg.lstsq(points - points.mean(0), inner - inner.mean(0), rcond=1e-6)[0].T


def pressed(
    points: Floats,
    free: Bools,
    ends: Ints,
    length: Floats,
    size: int,
    tolerance: float,
    work: float,
) -> Generator[float, None, Floats]:
    """Fit the `free` of some points, (n, more), to ranges, and return them in `size` dimensions.

    This is SMACOF (de Leeuw, 1977) with Nesterov's momentum. An edge pulls no harder than one
    that is wrong by the `tolerance`, as under Huber's loss.

    So that a caller can spread this over time, it yields the `work` of each step taken.
    """
    edge = np.tile(np.arange(len(length)), 2)
    signs = np.repeat([-1.0, 1.0], len(length))
    incidence = sparse.csr_matrix((signs, (edge, ends.ravel())), (len(length), len(points)))
    gather = incidence.T.tocsr()[np.flatnonzero(free)]
    laplacian, identity = gather @ gather.T, sparse.identity(gather.shape[0])

    def solver(penalty: float) -> splu:
        matrix = (laplacian + (penalty + _ANCHORING) * identity).tocsc()
        return splu(matrix, 'MMD_AT_PLUS_A', 0.0, options={'SymmetricMode': True})

    points, plain = points.copy(), solver(0.0)
    for penalty in _PENALTIES:
        pressing, last = solver(penalty), points[free]
        for _ in range(_ITERATIONS):
            vector = incidence @ points
            distance = np.sqrt(np.einsum('ij,ij->i', vector, vector)) + 1e-9
            stretch = (length - distance).clip(-2 * tolerance, tolerance) / distance
            force, here = gather @ (vector * stretch[:, None]), points[free]
            here[:, :size] += plain.solve(force[:, :size])
            here[:, size:] += pressing.solve(force[:, size:] - penalty * here[:, size:])
            points[free], last = here + _MOMENTUM * (here - last), here
        points[free] = last
        yield _ITERATIONS * work
    return points[:, :size]
