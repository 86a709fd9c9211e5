"""A slice of the benchmark of random sites."""

import pytest

from benchmarks.random_sites import draw
from benchmarks.sites import evaluate, located
from benchmarks.troubles import draw_with_trouble


@pytest.mark.parametrize('seed', range(8))
def test_a_site_drawn_at_random_does_as_well_as_least_squares_and_knows_its_error(seed):
    outcome = evaluate(draw(seed), epochs=40)
    assert outcome.sound, outcome
    assert outcome.located > 0.9


@pytest.mark.parametrize('seed', range(8, 12))
def test_a_site_with_a_trouble_is_near_least_squares_and_knows_its_error(seed):
    outcome = evaluate(draw_with_trouble(seed), epochs=40)
    assert outcome.near, outcome
    assert outcome.inside >= 0.8


@pytest.mark.parametrize('seed', [20027, 20257])
def test_a_delay_on_four_ranges_with_none_to_spare_is_not_taken_for_one_bad_link(seed):
    assert evaluate(draw(seed), epochs=20).median < 0.5


def test_a_known_height_stays_known_however_long_the_reports_take():
    site = draw(20295)
    assert located(site, site.settings).covariance[:, 2, 2].max() < 0.011**2
