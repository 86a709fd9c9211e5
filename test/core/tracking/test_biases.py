from dataclasses import replace

import numpy as np
import pytest

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.core.tracking.biases import Evidence, Spots

from scenes import CEILING, STAGGERED, Run, lap, polled, side_by_side, standing


def test_the_posterior_is_that_of_a_grid():
    rng = np.random.default_rng(0)
    design, values = rng.normal(0, 2, (6, 2)), rng.normal(size=6)
    values += design @ [0.4, 1.5]
    (by_delay, shared), (_, by_excess) = design.T @ design
    scores = values @ design
    sums = [values @ values, scores[0], by_delay], [shared, scores[1], by_excess]
    found = Evidence(np.zeros(1), *np.array(sums)[..., None]).posterior(np.ones(1))

    axis = np.linspace(-4, 4, 801)
    grid = np.array(np.meshgrid(axis, axis[axis >= 0]))
    prior = np.exp(-2 * grid[0] ** 2) / np.exp(-2 * axis**2).sum() + (abs(grid[0]) < 1e-9)
    prior *= np.exp(-(grid[1] ** 2) / 2) / np.exp(-(axis[axis >= 0] ** 2) / 2).sum()
    chi2 = np.square(values[:, None, None] - np.tensordot(design, grid, 1)).sum(0)
    weight, points = (prior * np.exp(-chi2 / 2)).ravel(), grid.reshape(2, -1)
    assert found.cost[0] == pytest.approx(-2 * np.log(weight.sum()), abs=0.05)
    np.testing.assert_allclose(found.mean[:, 0], np.average(points, 1, weight), atol=0.005)
    np.testing.assert_allclose(
        found.covariance[..., 0], np.cov(points, aweights=weight), atol=2e-3
    )


def test_standing_adds_no_evidence_and_walking_does():
    spots = Spots.blank(2)
    for step in range(20):
        spots.visit(np.outer([step, 0, 0], [0, 1.0]), np.array([0, 1.0]), np.ones(2))
    np.testing.assert_allclose(spots.weight * spots.worth(), [1, 20])


def test_a_track_moves_at_once_with_a_delay_that_is_learnt():
    links = polled(STAGGERED, standing, 0.1, 4, noise=0.02)
    links.range += 0.5
    pipeline = Pipeline(STAGGERED, Settings(height=1))
    for found in replay(pipeline, [links]):
        delay = pipeline._roster.errors.biases.delay[0]
        exact = polled(STAGGERED, standing, 0.1, 0.1, noise=0)
        exact.range += 0.5 - delay
        [expected] = replay(Pipeline(STAGGERED, Settings(height=1, range_std=1)), [exact])
        assert abs(found.position - expected.position).max() < 0.05
    assert delay > 0.3


@pytest.mark.parametrize(('anchor', 'excess'), [('d', 0.9), ('a', 0.6), ('b', 1.5)])
def test_one_long_link_among_four_is_covered_and_then_named(anchor, excess):
    links = polled(STAGGERED, lap, 0.2, 40)
    links.range[links.anchor == anchor] += excess
    run = Run(STAGGERED, links, lap)
    assert run.inside >= 0.9
    assert np.median(run.errors[100:]) < 0.2
    [finding] = [each for each in run.pipeline.findings() if each.warning]
    assert (finding.kind, finding.anchors) == ('biased', (anchor,))


@pytest.mark.parametrize('step', [2.0, 1.0])
def test_a_step_in_one_anchors_ranges_is_followed_and_reported_at_its_size(step):
    links = polled(STAGGERED, lap, 0.1, 35)
    links.range[(links.anchor == 'b') & (links.time > 15)] += step
    run = Run(STAGGERED, links, lap)
    assert run.inside >= 0.9
    assert np.percentile(run.errors, 95) < 0.4
    [finding] = [each for each in run.pipeline.findings() if each.warning]
    assert finding.anchors == ('b',)
    assert float(finding.cause.split()[-2]) == pytest.approx(step, rel=0.2)


def test_a_new_tag_inherits_nothing_from_the_one_whose_slot_it_takes():
    first, second = polled(CEILING, lap, 0.1, 8, noise=0.3), polled(CEILING, lap, 0.1, 2, seed=1)
    first.range += 0.6
    second.target[:], second.time = '1', second.time + 500
    alone = Run(CEILING, second, lap, max_targets=1).found
    after = Run(CEILING, Measurements.concatenate([first, second]), lap, max_targets=1).found
    after = after[after.target == '1']
    np.testing.assert_allclose(after.position, alone.position, atol=1e-9)
    np.testing.assert_allclose(after.covariance, alone.covariance, atol=1e-9)


def test_a_wrong_height_leaves_nothing_behind_once_it_is_corrected():
    links, pipeline = polled(CEILING, lap, 0.1, 18), Pipeline(CEILING, Settings(height=2.4))
    list(replay(pipeline, [links[links.time < 15]]))
    assert pipeline._roster.errors.biases.delay[0] > 0.1
    pipeline.settings, later = Settings(height=1), links[links.time >= 15]
    found = np.vstack([each.position for each in replay(pipeline, [later])])
    fresh = Run(CEILING, later, lap, height=1).found.position
    np.testing.assert_allclose(found, fresh, atol=0.005)


def test_a_range_scale_is_learnt_and_reported_as_no_delay():
    def path(time):
        return lap(3 * time) * [3, 3, 1]

    hall = Anchors.create(STAGGERED.id, STAGGERED.position * [3, 3, 1])
    links = polled(hall, path, 0.5, 30)
    run = Run(hall, replace(links, range=links.range * 1.05), path, height=1)
    assert np.median(run.errors[30:]) < 0.1
    [finding] = run.pipeline.findings()
    assert finding.kind == 'scale'
    assert float(finding.cause.split()[-2]) == pytest.approx(5, abs=1)


def test_a_scale_and_a_delay_are_kept_while_a_tag_passes_from_anchor_to_anchor():
    def path(time):
        return np.column_stack([5 + 2 * time, 4 + 2.5 * np.sin(time / 2), 1 + 0 * time])

    places = [[10 * (row // 2), 8 * (row % 2), 2.5 + row % 3 * 0.3] for row in range(14)]
    links = polled(corridor := Anchors.create(range(14), places), path, 0.5, 25)
    links = links[links.range < 15]
    variants = [(replace(links, range=r), path) for r in (links.range * 1.05, links.range + 0.5)]
    tracks = side_by_side(corridor, variants, height=1)
    assert max(track.errors[25:].max() for track in tracks) < 0.25
