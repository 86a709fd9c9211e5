"""Small linear algebra on batches: vectors are (k, ...) and matrices (k, k, ...)."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats

IDENTITY = np.eye(3)[..., None]


def dot(a: Floats, b: Floats) -> Floats:
    """Return the inner products of vectors."""
    return np.einsum('i...,i...->...', a, b)


def cross(a: Floats, b: Floats) -> Floats:
    """Return the cross products of vectors."""
    return a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]


def outer(a: Floats, b: Floats) -> Floats:
    """Return the outer products of vectors."""
    return a[:, None] * b[None]


def apply(matrix: Floats, vector: Floats) -> Floats:
    """Return the products of matrices and vectors."""
    return np.einsum('ij...,j...->i...', matrix, vector)


def product(a: Floats, b: Floats) -> Floats:
    """Return the products of matrices."""
    return np.einsum('ij...,jk...->ik...', a, b)


def trace(matrix: Floats) -> Floats:
    """Return the traces of 3 x 3 matrices."""
    return matrix[0, 0] + matrix[1, 1] + matrix[2, 2]


def whitening(matrix: Floats) -> Floats:
    """Return the lower triangular W with W' W = inverse(matrix), for positive definite 3 x 3.

    This is Cholesky's method, written out: unlike cofactors, it stays accurate when the
    matrix is nearly singular, and unlike LAPACK, it takes a whole batch at once.
    """
    floor = 1e-15 * trace(matrix)  # rounding must not make a pivot negative
    w = np.zeros(matrix.shape)
    w[0, 0] = a = 1 / np.sqrt(matrix[0, 0])
    l10, l20 = matrix[1, 0] * a, matrix[2, 0] * a
    w[1, 1] = b = 1 / np.sqrt(np.maximum(matrix[1, 1] - l10 * l10, floor))
    l21 = (matrix[2, 1] - l20 * l10) * b
    w[2, 2] = c = 1 / np.sqrt(np.maximum(matrix[2, 2] - l20 * l20 - l21 * l21, floor))
    w[1, 0] = w10 = -l10 * a * b
    w[2, 1] = -l21 * b * c
    w[2, 0] = -(l20 * a + l21 * w10) * c
    return w


def inverse(matrix: Floats, ridge: float = 1e-12) -> Floats:
    """Invert semidefinite 3 x 3 matrices, adding `ridge` times their trace to the diagonal."""
    w = whitening(matrix + IDENTITY * (ridge * trace(matrix) + 1e-30))
    return np.einsum('ki...,kj...->ij...', w, w)


def mahalanobis(offset: Floats, covariance: Floats) -> Floats:
    """Return the squared Mahalanobis lengths of vectors."""
    white = apply(whitening(covariance), offset)
    return dot(white, white)


def longest_axis(matrix: Floats) -> Floats:
    """Return the unit eigenvector of each semidefinite matrix's largest eigenvalue."""
    matrix = matrix / trace(matrix)
    for _ in range(6):  # the 64th power
        matrix = product(matrix, matrix)
    column = np.einsum('iin->in', matrix).argmax(0)
    axis = matrix[:, column, np.arange(len(column))]
    return axis / np.sqrt(dot(axis, axis))


def perpendicular(unit: Floats) -> Floats:
    """Return a unit vector at right angles to each unit vector, (3, n)."""
    other = cross(unit, np.eye(3)[:, abs(unit).argmin(0)])
    return other / np.sqrt(dot(other, other))
