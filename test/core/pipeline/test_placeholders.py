"""Values that stand for no measurement: repeats, zeros, and a fixed range for "no answer"."""

import numpy as np
import pytest

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.findings.faults import Fault

from scenes import CEILING, STAGGERED, Run, lap, polled, seen, side_by_side, standing

ARRAY = Anchors.create(['a'], [[-1, 3, 1.5]])


def warnings(run):
    return {each.kind: each.anchors for each in run.pipeline.findings() if each.warning}


def held(links, rows):
    """Repeat each link's last range in the marked rows."""
    for row in np.flatnonzero(rows):
        links.range[row] = links.range[row - len(np.unique(links.anchor))]
    return links


@pytest.mark.parametrize('decimals', [2, 3])
def test_a_stuck_range_is_named_and_its_anchor_is_not_blamed(decimals):
    links = polled(CEILING, lap, 0.1, 15)
    links.range = links.range.round(decimals)
    run = Run(CEILING, held(links, (links.anchor == 'c') & (links.time > 4)), lap, height=1)
    assert warnings(run) == {'stale': ('c',)}
    assert len(run.errors) >= 148
    assert run.errors.max() < 0.25


def test_a_tag_whose_ranges_are_all_held_has_no_pose_however_long_that_lasts():
    links = polled(CEILING, lap, 0.5, 140)
    run = Run(CEILING, held(links, (links.time > 10) & (links.time < 130)), lap, height=1)
    assert not ((run.found.time > 10.6) & (run.found.time < 130)).any()
    assert (run.found.time >= 130).sum() >= 19
    assert run.inside >= 0.9


def test_a_value_that_is_polled_faster_than_it_is_measured_counts_once():
    links = polled(STAGGERED, lap, 0.1, 25)
    repeated = np.arange(len(links)) // 4 % 5 != np.arange(len(links)) % 4
    repeated[:4] = False
    runs = side_by_side(STAGGERED, [(links[~repeated], lap), (held(links, repeated), lap)])
    once, often = (np.median(run.errors[run.found.time > 8]) for run in runs)
    assert often < 1.15 * once
    assert runs[1].inside >= 0.9


@pytest.mark.parametrize('period', [0.1, 1])
def test_a_tag_that_stops_keeps_its_poses_with_coarse_or_exact_ranges(period):
    def stopping(time):
        return lap(np.minimum(time, 40 * period))

    variants = []
    for noise, decimals in [(0, 12), (0, 3), (0.02, 1), (0.08, 1)]:
        links = polled(CEILING, stopping, period, 90 * period, noise=noise)
        links.range = links.range.round(decimals)
        variants.append((links, stopping))
    tracks = side_by_side(CEILING, variants, height=1)
    assert [len(track.errors) >= 88 for track in tracks] == [True] * 4
    assert not tracks[0].pipeline.health.has(Fault.STALE)


@pytest.mark.parametrize('noise', [0, 0.3, 1])
def test_a_tag_that_stands_keeps_its_poses_with_angles_in_whole_degrees(noise):
    links = seen(ARRAY, standing, 8, (0.03, *np.radians([noise, noise])))
    angles = np.radians(np.degrees([links.azimuth, links.elevation]).round()).round(4)
    links.azimuth, links.elevation = angles
    run = Run(ARRAY, links, standing)
    assert len(run.errors) >= 78
    assert not warnings(run)


def test_runs_of_zero_angles_are_named_and_move_no_pose():
    links = seen(ARRAY, lap, 20)
    blind = links.time % 5 > 3.5
    links.azimuth[blind] = links.elevation[blind] = 0
    run = Run(ARRAY, links, lap)
    assert warnings(run)['zero_angle'] == ('a',)
    assert len(run.errors) >= 0.95 * (~blind).sum()
    assert run.inside >= 0.97


def test_an_elevation_that_is_always_zero_does_not_contradict_the_height():
    turns = np.outer([0.6, 2.5, -2.5, -0.6], [0, 0, 1])
    walls = Anchors.create(CEILING.id, CEILING.position, turns)
    links = seen(walls, lap, 10)
    links.range[:], links.elevation[:] = np.nan, 0
    run = Run(walls, links, lap, height=1)
    assert warnings(run) == {'zero_angle': tuple('abcd')}
    assert np.median(run.errors) < 0.15


def test_azimuths_alone_give_a_place_in_plan_until_elevations_come():
    def path(time):
        return lap(time) * [1, 1, 0.3]

    turns = np.outer([0.6, 2.5, -2.5, -0.6], [0, 0, 1])
    walls = Anchors.create(CEILING.id, CEILING.position, turns)
    links = seen(walls, path, 10)
    links.range[:], links.elevation[links.time < 7] = np.nan, 0
    run = Run(walls, links, path)
    assert len(run.errors) >= 95
    assert run.inside > 0.85
    assert np.median(np.linalg.norm(run.offsets[:70, :2], axis=1)) < 0.2
    assert run.found.covariance[50, 2, 2] >= 1 > 10 * run.found.covariance[-1, 2, 2]
    assert 'no_height' in {each.kind for each in run.pipeline.findings()}


@pytest.mark.parametrize('value', [65.535, 99.99, 4_294_967.295])
def test_one_fixed_range_for_no_answer_is_no_disagreement(value):
    six = Anchors.create(list('abcdef'), [*CEILING.position, [4, -2, 2.5], [4, 8, 2.5]])
    links = polled(six, lap, 0.2, 15)
    links.range[(links.anchor == 'f') | (np.random.default_rng(1).random(len(links)) < 0.2)] = (
        value
    )
    run = Run(six, links, lap, height=1)
    assert list(warnings(run)) == ['no_answer' if value < 1000 else 'long_range']
    assert len(run.errors) >= 70
    assert np.percentile(run.errors, 95) < 0.2


def test_a_range_that_is_dead_from_its_first_line_is_named_and_left_out():
    links = polled(CEILING, lap, 0.1, 5)
    links.range = np.where(links.anchor == 'c', 9.43, links.range.round(2))
    run = Run(CEILING, links, lap, height=1)
    assert warnings(run) == {'stale': ('c',)}
    assert run.errors[20:].max() < 0.25


def test_an_azimuth_that_is_clipped_in_spells_is_named_and_believed_only_at_first():
    links = seen(ARRAY, lap, 7)
    links.azimuth, links.elevation = np.round([links.azimuth, links.elevation], 4)
    clipped = (links.time % 2.5 > 0.25) & (links.time % 2.5 < 1.3)
    links.azimuth[clipped] = np.where(links.time[clipped] < 5, 1.0472, -1.0472)
    run = Run(ARRAY, links, lap)
    assert warnings(run) == {'clipped': ('a',)}
    later = run.errors[run.found.time > 2]
    assert len(later) >= 27
    assert later.max() < 0.7


def test_a_range_that_has_neighbours_is_never_taken_for_no_answer():
    links = polled(CEILING, standing, 0.2, 3)
    links.range[links.anchor == 'c'] = np.tile([26.8, 27.9, 27.2, 27.9, 27.5], 3)
    assert 'no_answer' not in warnings(Run(CEILING, links, standing, height=1))
