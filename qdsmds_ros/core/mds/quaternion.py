"""Arrays of quaternions. The last axis, or `axis`, holds the real, i, j and k parts."""

import numpy as np
from numpy.typing import NDArray

from qdsmds_ros.core.base.arrays import Floats

Complexes = NDArray[np.complex128]

# The product of the units 1, i, j and k, numbered from 1; and as a table [part, left, right].
_UNITS = np.array([[1, 2, 3, 4], [2, -1, 4, -3], [3, -4, -1, 2], [4, 3, -2, -1]])
_TABLE = np.array([np.sign(_UNITS) * (abs(_UNITS) == part) for part in (1, 2, 3, 4)], float)


def from_vectors(vectors: Floats) -> Floats:
    """Return x + iy + jz for vectors of shape (..., 3): eq. (3) of arXiv:2504.17890."""
    return np.concatenate([vectors, np.zeros_like(vectors[..., :1])], -1)


def conjugate(q: Floats, axis: int = -1) -> Floats:
    """Return the conjugates."""
    conjugates = -q
    conjugates.swapaxes(0, axis)[0] *= -1
    return conjugates


def multiply(p: Floats, q: Floats, axis: int = -1) -> Floats:
    """Return the Hamilton products, broadcast over the other axes.

    A factor with three parts is x + iy + jz.
    """
    p, q = p[(None,) * (q.ndim - p.ndim)], q[(None,) * (p.ndim - q.ndim)]
    p, q = p.swapaxes(0, axis), q.swapaxes(0, axis)
    return from_pairs(p[:, None] * q[None]).swapaxes(0, axis)


def from_pairs(pairs: Floats) -> Floats:
    """Return the Hamilton products, (4, ...), from the products of their factors' parts.

    `pairs[a, b]` is part a of the left factor times part b of the right one, or a sum of such.
    """
    table = _TABLE[:, : len(pairs), : pairs.shape[1]].reshape(4, -1)
    return (table @ pairs.reshape(table.shape[1], -1)).reshape(4, *pairs.shape[2:])


def outer(p: Floats, q: Floats) -> Floats:
    """Return the matrix p q^H, (m, n, 4), of two quaternion vectors."""
    return multiply(p[:, None], conjugate(q)[None])


def adjoint(matrix: Floats) -> Complexes:
    """Return the complex adjoint, (2m, 2n), of a quaternion matrix A + Bj of shape (m, n, 4)."""
    (a, b), (m, n) = _halves(matrix), matrix.shape[:2]
    whole = np.empty((2 * m, 2 * n), complex)
    whole[:m, :n], whole[:m, n:] = a, b
    np.conjugate(a, out=whole[m:, n:])
    np.negative(b.conj(), out=whole[m:, :n])
    return whole


def from_adjoint(whole: Complexes) -> Floats:
    """Return the quaternion matrix that has this complex adjoint."""
    return _whole(*np.split(whole[: len(whole) // 2], 2, axis=1))


def from_adjoint_column(column: Complexes) -> Floats:
    """Return the quaternion vector, (m, 4), whose adjoint has this first column."""
    top, bottom = np.split(column, 2)
    return _whole(top, -bottom.conj())


def qsvd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Return U (m, r, 4), s (r,) and V (n, r, 4) with matrix = U diag(s) V^H, largest first.

    The adjoint has each singular value twice, and either complex vector of such a pair stands
    for the quaternion one. Values that are zero to rounding are left out, so r is the rank.
    """
    left, values, right = np.linalg.svd(adjoint(matrix), full_matrices=False)
    rank = int((values[::2] > values[0] * len(values) * np.finfo(float).eps).sum())
    left, right = left[:, : 2 * rank].copy(), right[: 2 * rank].conj().T
    u, v = np.empty((matrix.shape[0], rank, 4)), np.empty((matrix.shape[1], rank, 4))
    for k in range(rank):
        # Where values repeat, LAPACK's vectors do not come in pairs. So take one that is still
        # left, and remove its quaternion from all the others.
        lengths = np.linalg.norm(left, axis=0)
        pick = int((lengths > 0.5 / np.sqrt(rank)).argmax())
        u[:, k] = from_adjoint_column(left[:, pick] / lengths[pick])
        v[:, k] = from_adjoint_column(right[:, pick] / lengths[pick])
        pair = adjoint(u[:, k, None])
        overlap = pair.conj().T @ left
        left -= pair @ overlap
        right -= adjoint(v[:, k, None]) @ overlap
    return u, values[: 2 * rank : 2], v


def _halves(q: Floats) -> tuple[Complexes, Complexes]:
    pairs = np.ascontiguousarray(q, float).view(complex)
    return pairs[..., 0], pairs[..., 1]


def _whole(a: Complexes, b: Complexes) -> Floats:
    return np.stack([a.real, a.imag, b.real, b.imag], -1)
