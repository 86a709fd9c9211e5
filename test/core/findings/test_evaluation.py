from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.findings.evaluation import errors_against_truth, score


def track(time, x, target='a'):
    position = np.outer(x, [1.0, 0, 0])
    return Positions(np.array(time, float), np.full(len(time), target, object), position)


@pytest.mark.parametrize('start', [0, 1745499605.1])
@pytest.mark.parametrize(('gap', 'scored'), [(0, [0, 1, 5]), (1, [0, 0.25, 1, 5]), (4, None)])
def test_truth_is_interpolated_across_short_gaps_and_never_beyond_its_ends(start, gap, scored):
    time, knots = np.array([-0.1, 0, 0.25, 1, 3, 5, 5.1]), np.array([5, 0, 1])
    truth = track(start + knots, 2 * knots)
    errors = errors_against_truth(track(start + time, 2 * time + 0.5), truth, gap)
    assert_allclose(errors.time - start, scored or time[1:-1], atol=1e-6)
    assert_allclose(errors.distance, 0.5, atol=1e-5)


def test_a_single_row_of_truth_stands_still_and_other_targets_are_left_out():
    estimates = Positions.concatenate([track([-9, 0, 9], [1, 2, 7]), track([0], [0], 'b')])
    result = score(errors_against_truth(estimates, track([0], [0])))
    assert_allclose(astuple(result), [3, 2, np.sqrt(18), 6.5, 7, np.nan])


@pytest.mark.parametrize(('scale', 'inside'), [(1, 0.95), (0, 0)])
def test_the_ellipsoid_of_a_true_covariance_holds_95_percent(scale, inside):
    random, count = np.random.default_rng(0), 5000
    root = random.normal(size=(count, 3, 3))
    offset = np.einsum('nij,nj->ni', root, random.normal(size=(count, 3)))
    covariance = scale * root @ root.transpose(0, 2, 1)
    estimates = Estimates(np.zeros(count), np.full(count, 'a', object), offset, covariance, offset)
    result = score(errors_against_truth(estimates, track([0], [0])))
    assert result.inside == pytest.approx(inside, abs=0.01)
