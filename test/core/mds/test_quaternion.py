import numpy as np
import pytest
from transforms3d.quaternions import qmult

from qdsmds_ros.core.mds.quaternion import adjoint, conjugate, from_adjoint, multiply, outer, qsvd

RNG = np.random.default_rng(0)
ONE, UNIT_I, UNIT_J, UNIT_K = np.eye(4)


def matmul(a, b):
    return multiply(a[:, :, None], b[None]).sum(1)


def test_the_units_obey_hamilton():
    for unit in (UNIT_I, UNIT_J, UNIT_K):
        np.testing.assert_array_equal(multiply(unit, unit), -ONE)
    np.testing.assert_array_equal(multiply(multiply(UNIT_I, UNIT_J), UNIT_K), -ONE)
    np.testing.assert_array_equal(multiply(UNIT_J, UNIT_I), -UNIT_K)


def test_products_agree_with_transforms3d_and_conjugation_reverses_them():
    p, q = RNG.normal(size=(2, 20, 4))
    np.testing.assert_allclose(multiply(p, q), list(map(qmult, p, q)))
    np.testing.assert_allclose(conjugate(multiply(p, q)), multiply(conjugate(q), conjugate(p)))


def test_the_adjoint_keeps_products():
    a, b = RNG.normal(size=(3, 5, 4)), RNG.normal(size=(5, 2, 4))
    np.testing.assert_allclose(from_adjoint(adjoint(a) @ adjoint(b)), matmul(a, b))


@pytest.mark.parametrize(
    ('matrix', 'rank'),
    [
        (RNG.normal(size=(6, 4, 4)), 4),
        (RNG.normal(size=(3, 7, 4)), 3),
        (outer(*RNG.normal(size=(2, 5, 4))), 1),
        (np.eye(4)[..., None] * RNG.normal(size=4), 4),  # one value, four times
    ],
)
def test_the_qsvd_reconstructs_its_matrix_from_orthonormal_factors(matrix, rank):
    u, values, v = qsvd(matrix)
    assert len(values) == rank
    assert (np.diff(values) <= 0).all()
    rebuilt = matmul(u * values[:, None], conjugate(v).swapaxes(0, 1))
    np.testing.assert_allclose(rebuilt, matrix, atol=1e-12)
    for factor in map(adjoint, (u, v)):
        np.testing.assert_allclose(factor.conj().T @ factor, np.eye(2 * rank), atol=1e-12)
