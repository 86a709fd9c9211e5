"""Four range-only modules, as most sites have, with nothing tuned."""

import numpy as np
import pytest

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.findings.faults import Fault

from scenes import CEILING, STAGGERED, Run, lap, polled, side_by_side, standing


@pytest.mark.parametrize('height', [0.3, np.nan])
def test_a_creeping_tag_is_followed_without_lag(height):
    def creeping(time):
        return np.array([1, 3, 0.3]) + np.outer(time, [0.1, 0, 0])

    run = Run(CEILING, polled(CEILING, creeping, 0.5, 40), creeping, height=height)
    assert np.median(run.errors) < 0.06
    assert run.errors[-1] < 0.12
    assert not any(finding.warning for finding in run.pipeline.findings())


@pytest.mark.parametrize('period', [15, 30])
@pytest.mark.parametrize('settings', [{}, {'window': 60, 'timeout': 120}], ids=['default', 'wide'])
def test_a_still_tag_that_is_polled_slowly_is_located(period, settings):
    links = polled(STAGGERED, standing, period, 12 * period, in_turn=True)
    run = Run(STAGGERED, links, standing, **settings)
    assert len(run.errors) >= 0.75 * len(links)
    assert np.median(run.errors) < 0.15
    assert run.inside >= 0.85


def test_stale_ranges_of_a_fast_tag_are_not_taken_for_fresh_ones():
    def driving(time):
        return 15 * lap(time) * [1, 1, 0]

    field = Anchors.create(list('abcd'), 15 * CEILING.position * [1, 1, 0.1])
    run = Run(field, polled(field, driving, 0.5, 30, in_turn=True), driving, height=0)
    assert np.median(np.linalg.norm(run.found.velocity, axis=1)) > 10  # 5 m from turn to turn
    assert np.median(run.errors) < 0.25
    assert run.inside >= 0.85


def test_noise_that_is_told_wrong_is_learnt():
    links = polled(CEILING, lap, 0.2, 60)
    right = Run(CEILING, links, lap, range_std=0.05, height=1)
    for told in (1 / 3, 5):
        wrong = Run(CEILING, links, lap, range_std=0.05 * told, height=1)
        assert np.median(wrong.errors[150:]) < 1.15 * np.median(right.errors[150:]), told
        assert wrong.inside >= 0.85, told


@pytest.mark.parametrize('delays', [[0.5] * 4, [0.6, 0.45, 0.7, 0.55], [-0.4] * 4])
def test_an_antenna_delay_is_learnt_and_reported_and_is_no_outlier(delays):
    links = polled(CEILING, lap, 0.3, 60)
    links.range += np.tile(delays, len(links) // 4)
    run = Run(CEILING, links, lap, height=1)
    assert np.median(run.errors[100:]) < 0.15
    assert run.inside >= 0.85
    assert run.pipeline.health.has(Fault.OFFSET)
    assert run.pipeline.health.rejected.sum() < 0.03 * len(links)


def test_sound_ranges_are_not_said_to_have_a_delay():
    assert not Run(CEILING, polled(CEILING, lap, 0.3, 60), lap, height=1).pipeline.health.faults


@pytest.mark.parametrize(
    'heights', [[2.5] * 4, [2.8, 2.5, 2.1, 2.3], [0, 0.1, 0, 0.05]], ids=['level', 'uneven', 'low']
)
def test_the_plausible_side_is_taken_and_that_is_said(heights):
    anchors = Anchors.create(list('abcd'), np.column_stack([CEILING.position[:, :2], heights]))
    links = polled(anchors, lap, 0.1, 10, noise=0.1)
    run = Run(anchors, links, lap)
    assert len(run.errors) == 100
    assert np.percentile(run.errors, 95) < 0.6
    assert run.inside >= 0.85
    floor = heights[0] > 0  # anchors at about z = 0 leave the side open, which is a warning
    assert run.pipeline.health.faults[Fault.ASSUMED, -1] == floor
    assert floor or run.pipeline.health.has(Fault.AMBIGUOUS)


def test_bounds_overrule_the_plausible_side():
    def above(time):
        return lap(time) + np.array([0, 0, 3])

    run = Run(CEILING, polled(CEILING, above, 0.1, 3), above, bounds=(0, 0, 2.5, 8, 6, 6))
    assert run.errors.max() < 0.4


def test_around_a_line_of_anchors_the_covariance_covers_the_ring():
    def along(time):
        return np.array([8, 1.2, 1]) + np.outer(time, [1, 0, 0])

    wobble = np.random.default_rng(0).normal(0, 0.03, (4, 3))
    line = Anchors.create(list('abcd'), [[x, 0, 2.6] for x in (0, 10, 20, 30)] + wobble)
    run = Run(line, polled(line, along, 0.1, 10), along)
    assert abs(run.offsets[:, 0]).max() < 0.3
    assert run.inside >= 0.95
    assert any("'bounds'" in finding.mend for finding in run.pipeline.findings())


def test_long_ranges_from_the_floor_below_do_not_lift_a_tag_through_the_roof():
    def upstairs(time):
        return lap(time) + np.array([0, 0, 3.5])

    floors = np.vstack([CEILING.position, CEILING.position + np.array([0, 0, 3.5])])
    anchors, rng = Anchors.create(list('abcdefgh'), floors), np.random.default_rng(1)
    links = polled(anchors, upstairs, 0.2, 20)
    below = np.isin(links.anchor, list('abcd'))
    links.range += below * rng.normal(1.2, 0.3, len(links))
    run = Run(anchors, links[~below | (rng.random(len(links)) < 0.4)], upstairs)
    assert np.percentile(run.errors, 95) < 0.5


def test_a_lone_anchor_with_loose_angles_keeps_its_track():
    lone, rng = Anchors.create(['a'], [[0, 0, 2.5]]), np.random.default_rng(2)
    time = np.arange(300) / 10
    values = np.array(lone.observe(np.zeros(300, int), lap(time)))
    values += rng.normal(size=values.shape) * [[0.03], [0.15], [0.15]]
    run = Run(lone, Measurements.create(time, 'a', '0', *values), lap)
    assert np.median(run.errors) < 0.5  # a single fix is 0.9 m off
    assert run.inside >= 0.85


def test_one_tags_trouble_moves_no_other_tag():
    links, noisy = polled(CEILING, lap, 0.1, 5), polled(CEILING, standing, 0.1, 5, noise=1)
    noisy.target[:], noisy.range = '1', noisy.range + 2
    both = Measurements.concatenate([links, noisy])
    alone = Run(CEILING, links, lap).found
    beside = Run(CEILING, both[both.time.argsort(kind='stable')], lap).found
    beside = beside[beside.target == '0']
    np.testing.assert_allclose(beside.position, alone.position, atol=1e-9)
    np.testing.assert_allclose(beside.covariance, alone.covariance, atol=1e-9)


def test_the_covariance_allows_that_one_spare_range_shows_little_of_unequal_delays():
    variants = []
    for seed in range(8):
        links = polled(STAGGERED, lap, 0.1, 15, seed=seed)
        links.range += np.tile(np.random.default_rng(seed).normal(0, 0.15, 4), len(links) // 4)
        variants.append((links, lap))
    assert np.mean([track.inside for track in side_by_side(STAGGERED, variants)]) > 0.85
