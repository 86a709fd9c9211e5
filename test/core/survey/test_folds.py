import numpy as np
import pytest

from benchmarks import wide_sites
from benchmarks.survey import errors, random_survey, surveyed
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.calibration.fit import Fit
from qdsmds_ros.core.calibration.walk import Walk
from qdsmds_ros.core.survey.folds import rigid_anchors

# Two halls with a corridor along y = 0 between them, which no anchor hears from end to end.
WEST = [[-36, -6], [-36, 6], [-30, 7], [-24, -6], [-24, 6]]
CORRIDOR = [[-14, 3], [-10, -3], [-4, 3], [0, -3], [4, 3], [10, -3], [14, 3]]
EAST = [[24, -6], [24, 6], [36, -6], [36, 6]]
LOOP = 5 * np.exp(1j * np.linspace(0, 7, 30))


def true_fit(ground, points=None, reach=16.0, pairs=None):
    """Return the exact fit to the ranges of a walk through `points`, or between `pairs`."""
    places = np.column_stack([ground, np.full(len(ground), 2.5)])
    if pairs is None:
        targets = np.column_stack([points.real, points.imag, np.ones(len(points))])
        slot, anchor = (np.linalg.norm(targets[:, None] - places, axis=2) < reach).nonzero()
    else:
        targets, (slot, anchor) = places, pairs.nonzero()
    ones, other = np.ones(len(slot)), 0 * slot - 1 if pairs is None else slot
    ranges = np.linalg.norm(targets[slot] - places[anchor], axis=1)
    samples = ones, anchor, slot, ranges, ones * np.nan, ones * np.nan, ones, ones
    walk = Walk(*samples, 0 * slot - 1, targets[slot], other, slot, slot)
    anchors = Anchors.create(range(len(places)), places)
    return Fit(anchors, walk, np.full((len(places), 2), 0.05), np.zeros(2))


def halls(sway):
    along = np.linspace(-25, 25, 80)
    points = np.concatenate([LOOP - 30, along + 1j * sway * np.sin(along / 2), LOOP + 30])
    return true_fit([*WEST, *CORRIDOR, *EAST], points)


def rigid(fit, known=()):
    return rigid_anchors(fit, np.isin(np.arange(len(fit.anchors)), known))


def test_a_walk_that_weaves_holds_two_halls_together():
    assert rigid(halls(sway=2)).all()


def test_a_hall_can_fold_over_a_straight_walk_so_only_the_larger_is_kept():
    found = rigid(halls(sway=0))
    assert found[:5].all() and not found[7:].any()


def test_the_hall_with_the_known_anchors_is_kept_instead():
    found = rigid(halls(sway=0), known=[12, 13, 14])
    assert found[12:].all() and not found[:10].any()


def test_an_anchor_that_fits_its_ranges_only_on_the_other_side_is_not_kept():
    fit = halls(sway=2)
    fit.anchors.position[8, 1] *= -1
    assert np.flatnonzero(~rigid(fit)).tolist() == [8]


@pytest.mark.parametrize(('wall', 'kept'), [(False, 8), (True, 6)])
def test_peers_can_fold_over_two_of_them_if_walls_could_explain_the_silence(wall, kept):
    ground = np.array([[0, 0], [0, 8], [2, 4], [4, 3], [8, 0], [8, 8], [17, 1], [17, 7]])
    pairs = np.zeros((8, 8), bool)
    pairs[:6, :6] = pairs[4:, 4:] = True
    pairs[2, 3] = pairs[3, 2] = not wall
    found = rigid(true_fit(ground, pairs=pairs & ~np.eye(8, dtype=bool)))
    assert np.flatnonzero(found).tolist() == list(range(kept))


def test_a_peer_that_reflections_have_trapped_in_a_wrong_place_is_left_out():
    site = wide_sites.draw('peers', 7011)
    result = surveyed(site.links, site.listed)
    assert result.determined.sum() >= len(site.anchors) - 1
    assert errors(result, site.anchors)[0].max() < 0.3


def test_an_anchor_that_a_fit_has_left_on_the_wrong_side_of_a_narrow_walk_is_moved_over():
    result, site = random_survey('walk: range, heights known', 8008)
    assert result.determined.sum() >= len(site) - 1
    assert errors(result, site)[0].max() < 0.3


def test_a_short_walk_through_a_wide_site_does_not_fold_it():
    rng = np.random.default_rng(5)  # laid out at one stroke, this site comes out 30 m wrong
    site = wide_sites.grid(rng, 24, 4, 10.0)
    path = wide_sites.curves(rng, np.array([50.0, 30.0]), 130)
    result = surveyed(wide_sites.ranges(rng, site, 'T', path, 20), wide_sites.heights(site), 1.0)
    assert result.determined.sum() >= 18
    assert errors(result, site)[0].max() < 0.2
