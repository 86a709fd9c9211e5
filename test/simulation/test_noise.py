import math

import numpy as np
import pytest

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.simulation.noise import gamma_ranges, std_from_epsilon, tikhonov_errors


@pytest.mark.parametrize(('distance', 'std'), [(20.0, 0.1), (2.0, 1.5)])
def test_ranges_are_positive_with_the_asked_mean_and_deviation(distance, std):
    ranges = gamma_ranges(np.random.default_rng(0), np.full(100_000, distance), std)
    assert ranges.min() > 0
    assert ranges.mean() == pytest.approx(distance, abs=0.02 * std)
    assert ranges.std() == pytest.approx(std, rel=0.02)


@pytest.mark.parametrize('degrees', [0.001, 1, 10, 50, 160])
def test_nine_in_ten_angle_errors_lie_within_epsilon(degrees):
    epsilon = math.radians(degrees)
    errors = tikhonov_errors(np.random.default_rng(0), epsilon, 100_000)
    assert np.mean(np.abs(errors) < epsilon) == pytest.approx(0.9, abs=0.005)
    assert errors.std() == pytest.approx(std_from_epsilon(epsilon), rel=0.01)


def test_zero_noise_is_exact():
    rng = np.random.default_rng(0)
    assert gamma_ranges(rng, [0.0, 3.0], 0.0).tolist() == [0.0, 3.0]
    assert not tikhonov_errors(rng, 0.0, (2, 3)).any()
    assert std_from_epsilon(0.0) == 0


def test_a_tag_on_an_anchor_has_a_finite_range():
    assert np.isfinite(gamma_ranges(np.random.default_rng(0), [0.0], 0.1)).all()


def test_an_epsilon_in_degrees_is_refused():
    with pytest.raises(ConfigurationError, match='epsilon is 10 rad'):
        std_from_epsilon(10)
