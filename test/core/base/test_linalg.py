import numpy as np
import pytest

from qdsmds_ros.core.base.linalg import inverse, solve, whitening


def matrices(rank, count=50):
    factors = np.random.default_rng(rank).normal(size=(count, 3, rank))
    return factors @ factors.transpose(0, 2, 1)


@pytest.mark.parametrize('scale', [1e-6, 1, 1e9])
def test_batches_agree_with_lapack_at_any_scale(scale):
    stack = scale * matrices(6)
    vectors = np.random.default_rng(0).normal(size=(3, len(stack)))
    expected = np.linalg.inv(stack)
    assert inverse(stack.T).T * scale == pytest.approx(expected * scale, abs=1e-8)
    solved = (expected @ vectors.T[..., None])[..., 0]
    assert solve(stack.T, vectors).T * scale == pytest.approx(solved * scale, abs=1e-8)
    white = whitening(stack.T).transpose(2, 0, 1)
    assert abs(white @ stack @ white.transpose(0, 2, 1) - np.eye(3)).max() < 1e-8


@pytest.mark.parametrize('rank', [0, 1, 2])
def test_a_singular_system_that_has_a_solution_gets_one(rank):
    stack = matrices(rank)
    vectors = stack @ np.random.default_rng(0).normal(size=(len(stack), 3, 1))
    solved = solve(stack.T, vectors[..., 0].T).T
    assert stack @ solved[..., None] == pytest.approx(vectors, abs=1e-6)
