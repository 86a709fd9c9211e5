from dataclasses import replace
from statistics import geometric_mean

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import differences as benchmark
from benchmarks.pairings import draw_with_differences
from benchmarks.sites import evaluate
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.pairs import as_stars
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.solver.likelihood import Likelihood

from harness import RECORDINGS
from scenes import CEILING, STAGGERED, Run, lap, locate, only, random_anchors, sightings, standing

HALL = benchmark.LAYOUTS['eight corners']
ROWS = np.arange(6)
PAIRS = {  # anchors, and their references
    'star': (ROWS[1:], 0 * ROWS[1:]),
    'star turned round': (0 * ROWS[1:], ROWS[1:]),
    'chain': (ROWS[1:], ROWS[:-1]),
    'ring': (ROWS, np.roll(ROWS, 1)),
    'all': np.triu_indices(6, 1),
}
ALONE = {'refine': False, 'tracking': False}


def differences(anchors, path, pairs, times=(0.0,), noise=0.0, target='0'):
    """Return the differences of each time's one signal."""
    times, (anchor, reference) = np.asarray(times), pairs
    arrival = np.linalg.norm(path(times)[:, None] - anchors.position, axis=2)
    arrival += np.random.default_rng(0).normal(0, noise, arrival.shape)
    return Measurements.create(
        times.repeat(len(anchor)),
        np.tile(anchors.id[anchor], len(times)),
        target,
        reference=np.tile(anchors.id[reference], len(times)),
        range_difference=(arrival[:, anchor] - arrival[:, reference]).ravel(),
    )


def star(anchors):
    return np.arange(1, len(anchors)), np.zeros(len(anchors) - 1, int)


def at(position):
    return lambda times: np.tile(position, (len(times), 1))


def samples_of(pairs, values, std=0.1):
    (anchor, reference), ones = pairs, np.ones(len(values))
    none = np.nan * ones
    samples = Samples(
        0 * ones, anchor, 0 * anchor, values, none, none, std * ones, ones, reference
    )
    return samples[samples.link_keys().argsort()]


def fit_of(errors, position=(4.0, 3, 1)):
    """Return the fit of the hall's star at the truth, with `errors` on its arrivals."""
    arrival = np.linalg.norm(HALL.position - position, axis=1) + errors
    samples = samples_of(star(HALL), arrival[1:] - arrival[0])
    return Likelihood(Links.from_samples(samples, HALL)[0], np.array(position)[:, None])


def test_a_star_is_weighed_as_generalized_least_squares_weighs_it():
    errors, position = np.random.default_rng(0).normal(0, 0.01, 8), np.array([4.0, 3, 1])
    subtract = np.hstack([-np.ones((7, 1)), np.eye(7)])
    expected = [
        subtract @ np.linalg.norm(HALL.position - position - step, axis=1)
        for step in 1e-6 * np.eye(4, 3, -1)
    ]
    jacobian = (np.array(expected[1:]) - expected[0]) / 1e-6
    precision, residual = np.linalg.inv(0.1**2 * subtract @ subtract.T), subtract @ errors
    fit = fit_of(errors)
    assert_allclose(fit.cost(), residual @ precision @ residual, rtol=1e-3)
    assert_allclose(fit.score()[:, 0], jacobian @ precision @ residual, rtol=1e-3)
    assert_allclose(fit.information()[..., 0], jacobian @ precision @ jacobian.T, rtol=1e-3)


@pytest.mark.parametrize('late', [0, 3], ids=['the reference', 'another anchor'])
def test_one_late_arrival_costs_one_outlier_and_does_not_pull(late):
    fit = fit_of(3.0 * (np.arange(8) == late))
    assert fit.cost() < 25
    assert np.linalg.norm(np.linalg.solve(fit.information()[..., 0], fit.score())) < 0.01


@pytest.mark.parametrize('pairs', ['star turned round', 'ring', 'all'])
def test_pairs_of_one_signal_become_a_star_unless_their_cycles_do_not_close(pairs):
    arrival, (anchor, reference) = np.random.default_rng(0).uniform(0, 9, 6), PAIRS[pairs]
    values = arrival[anchor] - arrival[reference]
    found = as_stars(samples_of(PAIRS[pairs], values))
    assert (found.anchor.tolist(), set(found.reference)) == ([1, 2, 3, 4, 5], {0})
    assert_allclose(found.range, arrival[1:] - arrival[0], atol=1e-6)
    values[0] += 0.2
    assert (as_stars(samples_of(PAIRS[pairs], values)) is None) == (len(values) > 5)


@pytest.mark.parametrize('method', ['qdsmds', 'smds'])
@pytest.mark.parametrize('pairs', PAIRS)
def test_qdsmds_is_exact_on_exact_differences(pairs, method):
    for seed in range(4):
        rng, origin = np.random.default_rng(seed), np.array([4.5e5, 5.4e6, 0]) * (seed == 3)
        anchors = random_anchors(rng, 6, coplanar=seed == 2, origin=origin)
        truth = rng.uniform([-20, -20, 0], [40, 40, 3]) + origin
        links = differences(anchors, at(truth), PAIRS[pairs])
        found = locate(anchors, links, method=method, range_std=1e-3, **ALONE)
        assert_allclose(found.position, [truth], atol=1e-5, rtol=0)


@pytest.mark.parametrize('beside', ['range', 'azimuth', 'azimuth elevation'])
def test_too_few_differences_are_made_up_by_ranges_or_angles(beside):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        anchors, truth = random_anchors(rng, 4), rng.uniform([3, 3, 0], [17, 17, 3])
        own = only(sightings(anchors, truth), *beside.split())[1:]
        links = Measurements.concatenate([differences(anchors, at(truth), ([1, 2], [0, 0])), own])
        assert_allclose(locate(anchors, links, **ALONE).position, [truth], atol=1e-5)


def test_a_row_may_hold_a_difference_with_a_range_and_angles():
    truth, anchors = np.array([5.0, 7, 1]), random_anchors(np.random.default_rng(0), 4)
    own, paired = sightings(anchors, truth)[1:], differences(anchors, at(truth), star(anchors))
    joined = replace(own, reference=paired.reference, range_difference=paired.range_difference)
    one, two = (
        locate(anchors, each) for each in (joined, Measurements.concatenate([own, paired]))
    )
    assert_allclose(one.covariance, two.covariance)
    assert np.trace(one.covariance[0]) < np.trace(locate(anchors, own).covariance[0])


def test_pairs_that_have_no_anchor_in_common_locate_a_tag():
    links = differences(HALL, lap, ([0, 1, 2, 3], [7, 6, 5, 4]), np.arange(50) / 10, 0.03)
    assert np.median(Run(HALL, links, lap).errors) < 0.1


def test_tags_with_differences_and_tags_with_ranges_do_not_move_each_other():
    times = np.arange(30) / 10
    paired = differences(HALL, lap, star(HALL), times, 0.1, target='1')
    rng = np.random.default_rng(0)
    ranged = [only(sightings(HALL, [3, 3, 1], time, rng=rng), 'range') for time in times]
    links = Measurements.concatenate([paired, *ranged])
    both = locate(HALL, links[links.time.argsort(kind='stable')])
    assert_allclose(both.position[1::2], locate(HALL, paired).position, atol=1e-6)
    assert_allclose(both.position[::2], locate(HALL, *ranged).position, atol=1e-6)


@pytest.mark.parametrize('ring', [False, True], ids=['star', 'ring'])
@pytest.mark.parametrize('layout', benchmark.LAYOUTS)
def test_qdsmds_is_near_the_bound_inside_the_hull(layout, ring):
    anchors = benchmark.LAYOUTS[layout]
    assert 0.8 < benchmark.over_the_bound(anchors, 0.1, ring=ring, refine=False, count=300) < 1.3


def test_the_offsets_of_both_anchors_are_taken_off():
    links, offset = differences(HALL, standing, star(HALL)), np.linspace(-0.5, 0.9, 8)
    links.range_difference += offset[1:] - offset[0]
    assert_allclose(
        locate(replace(HALL, range_offset=offset), links).position, [[3, 2, 1]], atol=1e-5
    )


def test_a_tag_under_a_ceiling_of_anchors_is_put_below_them():
    more = Anchors.create(['e', 'f'], [[4, 1, 2.5], [3, 4, 2.5]])
    anchors = Anchors.concatenate([CEILING, more])
    links = differences(anchors, lap, star(anchors), np.arange(100) / 10, 0.05)
    assert Run(anchors, links, lap).errors.max() < 0.6


def test_four_corners_of_a_ceiling_give_no_height_and_the_covariance_says_so():
    links = differences(CEILING, lap, star(CEILING), np.arange(100) / 10, 0.02)
    assert np.median(Run(CEILING, links, lap, height=1.0).errors) < 0.05
    assert Run(CEILING, links, lap).inside > 0.9


@pytest.mark.parametrize('away', [20, 60, 300])
@pytest.mark.parametrize('anchors', [HALL, STAGGERED], ids=['eight', 'four'])
def test_outside_the_hull_the_covariance_says_how_little_is_known(anchors, away):
    path = at([6 + away * 0.8, 4 + away * 0.6, 1])
    run = Run(anchors, differences(anchors, path, star(anchors), np.arange(80) / 10, 0.1), path)
    assert run.inside > 0.8 or (away > 20 and not len(run.found))
    assert run.errors.max(initial=0) < 3 * away


def test_a_fast_vehicle_is_picked_up_as_it_passes_from_anchor_to_anchor():
    def path(time):
        return np.column_stack([28 * time - 10, 1 + 0 * time, 1 + 0 * time])

    posts = [[20 * row, 4 * (-1) ** row, 3] for row in range(8)]
    anchors, parts = Anchors.create(range(8), posts), []
    for time in np.arange(150) / 30:
        distance = np.linalg.norm(anchors.position - path(np.array([time])), axis=1)
        nearest, *others = distance.argsort()[: 2 + (round(time * 30) % 3 == 0)]
        parts.append(differences(anchors, path, (others, [nearest] * len(others)), [time]))
    links = Measurements.concatenate(parts)
    links.range_difference += np.random.default_rng(0).normal(0, 0.1, len(links))
    run = Run(anchors, links, path, height=1.0)
    assert len(run.found) > 40
    assert np.percentile(run.errors, 75) < 0.3
    assert run.inside > 0.8


@pytest.mark.parametrize(
    ('kind', 'change'),
    [
        ('unknown_reference', {'reference': 'nobody'}),
        ('unknown_reference', {'reference': ''}),
        ('own_reference', {'reference': 'B'}),
        ('long_difference', {'range_difference': 30.0}),
        ('long_difference', {'range_difference': -np.inf}),
    ],
)
def test_an_impossible_difference_is_named_and_the_rest_are_used(kind, change):
    links = differences(HALL, standing, star(HALL), np.arange(5) / 10)
    for name, value in change.items():
        getattr(links, name)[14] = value
    run = Run(HALL, links, standing)
    assert [(each.kind, each.count) for each in run.pipeline.findings()] == [(kind, 1)]
    assert run.errors.max() < 1e-3


@pytest.mark.parametrize('seed', [0, 1, 6])
def test_a_site_drawn_at_random_does_as_well_as_least_squares(seed):
    outcome = evaluate(draw_with_differences(seed), epochs=30)
    assert outcome.sound, outcome


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason='the public recordings are not here')
def test_the_recordings_are_as_good_as_their_better_baseline():
    ratios = []
    for name, run in benchmark.RUNS.items():
        median, p95, inside = benchmark.evaluate(RECORDINGS, name)
        assert median <= 1.05 * run.baseline_median, name
        assert inside >= 0.8, name
        if (RECORDINGS / name / 'angles.csv').exists():
            assert benchmark.evaluate(RECORDINGS, name, angles=True)[0] <= median, name
        ratios.append(p95 / run.baseline_p95)
    assert geometric_mean(ratios) <= 1.1
