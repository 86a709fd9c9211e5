"""Small linear algebra on batches: vectors are (k, ...) and matrices (k, k, ...)."""

import inspect
from collections.abc import Callable

import numpy as np

from qdsmds_ros.core.base.arrays import Floats

IDENTITY = np.eye(3)[..., None]
# Without numpy's wrappers, which take half the time of a small call.
_unwrapped = inspect.unwrap(np.einsum)
einsum: Callable[..., Floats] = _unwrapped.__globals__.get('c_einsum', _unwrapped)

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])
_RIDGE = 1e-12  # of the trace, which makes a singular matrix invertible


def dot(a: Floats, b: Floats) -> Floats:
    """Return the inner products of vectors."""
    return einsum('i...,i...->...', a, b)


def cross(a: Floats, b: Floats) -> Floats:
    """Return the cross products of vectors."""
    return a.take(_NEXT, 0) * b.take(_LAST, 0) - a.take(_LAST, 0) * b.take(_NEXT, 0)


def outer(a: Floats, b: Floats) -> Floats:
    """Return the outer products of vectors."""
    return a[:, None] * b[None]


def apply(matrix: Floats, vector: Floats) -> Floats:
    """Return the products of matrices and vectors."""
    return einsum('ij...,j...->i...', matrix, vector)


def product(a: Floats, b: Floats) -> Floats:
    """Return the products of matrices."""
    return einsum('ij...,jk...->ik...', a, b)


def quadratic(matrix: Floats, vector: Floats) -> Floats:
    """Return vector' matrix vector."""
    return dot(vector, apply(matrix, vector))


def trace(matrix: Floats) -> Floats:
    """Return the traces of 3 x 3 matrices."""
    return matrix[0, 0] + matrix[1, 1] + matrix[2, 2]


def diagonal(matrix: Floats) -> Floats:
    """Return the diagonals of matrices, as a view that can be written to."""
    return einsum('ii...->i...', matrix)


def whitening(matrix: Floats, ridge: float = 0.0, extra: Floats | float = 1e-30) -> Floats:
    """Return the lower triangular W with W' W = inverse(matrix), for semidefinite 3 x 3.

    First `ridge` times the trace, and `extra`, are added to the diagonal.
    """
    l10, l20, l21, pivots = _factors(matrix, ridge, extra)
    w = np.zeros(matrix.shape)  # D^-1/2 L^-1
    w[0, 0], w[1, 1], w[2, 2] = root = np.sqrt(np.reciprocal(pivots))
    w[1, 0], w[2, 0], w[2, 1] = -l10 * root[1], (l10 * l21 - l20) * root[2], -l21 * root[2]
    return w


def inverse(matrix: Floats) -> Floats:
    """Invert semidefinite 3 x 3 matrices, with a slight ridge."""
    w = whitening(matrix, _RIDGE)
    return einsum('ki...,kj...->ij...', w, w)


def solve(matrix: Floats, vector: Floats, extra: Floats | float = 1e-30) -> Floats:
    """Return inverse(matrix) times vector, with `extra` added to the diagonal."""
    l10, l20, l21, (d0, d1, d2) = _factors(matrix, _RIDGE, extra)
    y0 = vector[0]  # L y = vector, and then D L' x = y
    y1 = vector[1] - l10 * y0
    x2 = (vector[2] - l20 * y0 - l21 * y1) / d2
    x1 = y1 / d1 - l21 * x2
    return np.array([y0 / d0 - l10 * x1 - l20 * x2, x1, x2])


def _factors(
    matrix: Floats, ridge: float, extra: Floats | float
) -> tuple[Floats, Floats, Floats, tuple[Floats, Floats, Floats]]:
    """Return the entries of L and the diagonal of D, where matrix = L D L'.

    This is Cholesky's method, written out: unlike cofactors, it stays accurate when the
    matrix is nearly singular, and unlike LAPACK, it takes a whole batch at once.
    """
    m00, m10, m20, m11, m22 = matrix[0, 0], matrix[1, 0], matrix[2, 0], matrix[1, 1], matrix[2, 2]
    added = (ridge + 1e-15) * (m00 + m11 + m22) + extra  # no pivot is less, but for rounding
    d0 = m00 + added
    l10, l20 = m10 / d0, m20 / d0
    d1 = np.maximum(m11 - l10 * m10 + added, added)
    rest = matrix[2, 1] - l20 * m10
    l21 = rest / d1
    return l10, l20, l21, (d0, d1, np.maximum(m22 - l20 * m20 - l21 * rest + added, added))


def mahalanobis(offset: Floats, covariance: Floats) -> Floats:
    """Return the squared Mahalanobis lengths of vectors."""
    white = apply(whitening(covariance), offset)
    return dot(white, white)


def longest_axis(matrix: Floats) -> Floats:
    """Return the unit eigenvector of each semidefinite matrix's largest eigenvalue."""
    matrix = matrix / diagonal(matrix).sum(0)
    for _ in range(4):  # the 16th power
        matrix = product(matrix, matrix)
    column = diagonal(matrix).argmax(0) * matrix.shape[2] + np.arange(matrix.shape[2])
    axis = matrix.reshape(len(matrix), -1).take(column, 1)
    for _ in range(3):  # the 64th, of that column
        axis = apply(matrix, axis)
    return axis / np.sqrt(dot(axis, axis))


def perpendicular(unit: Floats) -> Floats:
    """Return a unit vector at right angles to each unit vector, (3, n)."""
    other = cross(unit, np.eye(3)[:, abs(unit).argmin(0)])
    return other / np.sqrt(dot(other, other))
