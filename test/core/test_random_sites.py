"""A slice of the benchmark of random sites."""

import pytest

from benchmarks.sites import evaluate


@pytest.mark.parametrize('seed', range(8))
def test_a_site_drawn_at_random_does_as_well_as_least_squares_and_knows_its_error(seed):
    outcome = evaluate(seed, epochs=40)
    assert outcome.sound, outcome
    assert outcome.located > 0.9
