"""Arrays of quaternions. The last axis holds the real, i, j and k parts."""

import numpy as np
from numpy.typing import NDArray

from qdsmds_ros.core.base.arrays import Floats

Complexes = NDArray[np.complex128]


def from_vectors(vectors: Floats) -> Floats:
    """Return x + iy + jz for vectors of shape (..., 3): eq. (3) of arXiv:2504.17890."""
    return np.concatenate([vectors, np.zeros_like(vectors[..., :1])], -1)


def conjugate(q: Floats) -> Floats:
    """Return the conjugates."""
    return q * np.array([1, -1, -1, -1])


def multiply(p: Floats, q: Floats) -> Floats:
    """Return the Hamilton products, broadcast over the leading axes."""
    (a, b), (c, d) = _halves(p), _halves(q)
    return _whole(a * c - b * d.conj(), a * d + b * c.conj())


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
