import pytest

from qdsmds_ros.nodes.localizer.overruns import Overruns


def overran(durations, period):
    overruns = Overruns()
    return [n for n, took in enumerate(durations) if overruns.add(took, took, period)]


def test_at_the_default_rate_every_long_tick_is_an_overrun():
    assert overran([0.02, 0.11, 0.02, 0.3, 0.09], 0.1) == [1, 3]


def test_fast_ticks_overrun_only_if_they_do_not_make_up_for_the_slow_ones():
    assert overran([0.025, *[0.004] * 9] * 20, 0.01) == []
    assert overran([0.014] * 50, 0.01) == [22, 45]


@pytest.mark.parametrize(
    ('costs', 'tags', 'ending'),
    [
        ([0.002] * 20, 1, "free a core; 'rate' is not too high"),
        ([0.2, *[0.002] * 20], 1, "free a core; 'rate' is not too high"),
        ([0.012] * 20, 1, "lower 'rate' to about 40"),
        ([0.15] * 20, 5000, "lower 'rate' to about 3, or split the tags into shards"),
    ],
)
def test_the_advice_fits_what_ticks_cost_and_names_shards_only_for_a_fleet(costs, tags, ending):
    overruns = Overruns()
    for cost in costs:
        overruns.add(0.2, cost, 0.01)
    assert overruns.advice(0.01, tags).endswith(ending)
