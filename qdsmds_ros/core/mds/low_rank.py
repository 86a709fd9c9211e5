"""The dominant part of a kernel, and the entries of one that has gaps.

A quaternion kernel of rank one is handled as its complex adjoint, which has rank two.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.sparse.linalg import eigsh

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.mds import quaternion

_Matrix = NDArray[Any]  # real or complex

_DENSE_SIZE = 24  # of a matrix for which iterating does not pay
_SPREAD = 1e-4  # the least ratio of eigenvalues at which edges count as spanning space
_ROUNDS = 500
_SETTLED = 1e-10


def dominant_pair(kernel: Floats) -> tuple[float, Floats]:
    """Return the largest value of a Hermitian quaternion kernel, and its unit vector (M, 4).

    Krylov iteration needs about ten products with the kernel, where a QSVD is cubic in M.
    """
    matrix = quaternion.adjoint(kernel)
    if len(matrix) <= _DENSE_SIZE:
        values, vectors = eigh(matrix)
    else:
        start = matrix[:, matrix.diagonal().real.argmax()]
        values, vectors = eigsh(matrix, 1, which='LA', v0=start, ncv=6, tol=1e-12)
    return float(values[-1]), quaternion.from_adjoint_column(vectors[:, -1])


def dominant_edges(kernel: Floats) -> Floats:
    """Return the V, (M, 3), for which V V' comes nearest a real kernel."""
    values, vectors = eigh(kernel, subset_by_index=[len(kernel) - 3, len(kernel) - 1])
    return vectors * np.sqrt(np.maximum(values, 0))


def complete(kernel: Floats, known_edges: Floats) -> tuple[Floats, Bools]:
    """Fill the NaNs of a real or quaternion kernel from the low-rank one that fits the rest.

    Edges that the measured entries do not tie to the first, known ones are left out. Return
    the kernel of the others, and which they are.
    """
    missing = np.isnan(kernel)
    if not missing.any():
        return kernel, np.ones(len(kernel), bool)
    given = np.where(missing, 0, kernel)
    if kernel.ndim == 2:
        factor, tied = _tie(given, ~missing, np.arange(len(known_edges)), known_edges)
        rows = np.ix_(tied, tied)
        return _fill(given[rows], missing[rows], factor[tied]), tied
    count, first = len(kernel), np.arange(len(known_edges))
    factor, tied = _tie(
        quaternion.adjoint(given),
        np.tile(~missing.any(-1), (2, 2)),
        np.concatenate([first, count + first]),
        quaternion.adjoint(quaternion.from_vectors(known_edges)[:, None]),
    )
    rows = np.ix_(tied[:count], tied[:count])
    gaps = quaternion.adjoint(missing[rows].astype(float)).view(float) != 0
    filled = _fill(quaternion.adjoint(given[rows]), gaps, factor[tied])
    return quaternion.from_adjoint(filled), tied[:count]


def _tie(matrix: _Matrix, measured: Bools, seeds: Ints, rows: _Matrix) -> tuple[_Matrix, Bools]:
    """Grow an F with matrix = F F^H from the given rows, each from its entries with those."""
    factor = np.zeros((len(matrix), rows.shape[1]), matrix.dtype)
    tied = np.zeros(len(matrix), bool)
    factor[seeds], tied[seeds] = rows, True
    while True:
        usable = measured & tied
        gram = np.einsum('mp,pi,pj->mij', usable, factor, factor.conj(), optimize=True)
        values = np.linalg.eigvalsh(gram)
        new = ~tied & (values[:, 0] > _SPREAD * values[:, -1])
        if not new.any():
            return factor, tied
        sums = (matrix * usable)[new] @ factor
        factor[new] = np.linalg.solve(gram[new], sums[..., None])[..., 0]
        tied |= new


def _fill(matrix: _Matrix, gaps: Bools, factor: _Matrix) -> _Matrix:
    """Fill the gaps from F F^H, and move F towards the filled matrix's own, until it rests.

    `gaps` marks real numbers, so the parts of a complex entry count separately.
    """
    matrix = matrix.copy()
    for _ in range(_ROUNDS):
        np.copyto(matrix.view(float), (factor @ factor.conj().T).view(float), where=gaps)
        step = matrix @ np.linalg.pinv(factor).conj().T - factor
        factor = factor + step / 2
        if np.linalg.norm(step) < _SETTLED * np.linalg.norm(factor):
            break
    return matrix
