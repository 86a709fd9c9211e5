"""Small formulas of the tracker, each against a case that can be worked out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros import Anchors, Settings
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.mirrors import Planes, rings
from qdsmds_ros.core.tracking.biases import Spots
from qdsmds_ros.core.tracking.correction import Correction
from qdsmds_ros.core.tracking.hypotheses import Hypotheses
from qdsmds_ros.core.tracking.imm import Tracks

BOUNDS = Bounds(Settings())
LINE = Anchors.create(list('abcd'), [[x, 0, 2] for x in (0, 3, 6, 9)])


def exact_ranges(places, times):
    """Return one tag's links, of which each was taken at its own place and time."""
    rows, none, std = np.arange(4), np.full(4, np.nan), np.full(4, 0.05)
    ranges = LINE.observe(rows, places)[0]
    return Links.from_samples(
        Samples.direct(times, rows, 0 * rows, ranges, none, none, std, std), LINE
    )[0]


def track_at(position):
    covariance = 1e-4 * np.eye(3)[..., None]
    return Tracks.start(np.zeros(1), np.reshape(position, (3, 1)), covariance, BOUNDS, speed=0.01)


def test_older_ranges_are_carried_along_the_velocity_to_the_time_of_the_track():
    start, velocity, times = (
        np.array([4.0, 3, 1]),
        np.array([2.0, -1, 0]),
        np.array([0.1, 0.2, 0.3, 0.4]),
    )
    track = track_at(start)
    track.probability[:], track.model_state[3:] = np.eye(5)[1, :, None], velocity[:, None, None]
    track.state[3:, 0] = velocity
    links = exact_ranges(start + np.outer(times, velocity), times)
    carried = Correction(Hypotheses.of(track), links, Settings(), BOUNDS).carried(links)
    now = start + (0.4 - 0.05) * velocity  # a track lags its newest range by at most 0.05 s
    assert_allclose(Likelihood(carried, now[:, None]).residual, 0, atol=0.005)


@pytest.mark.parametrize(('probability', 'weight'), [(0.01, 0.04), (0.05, 0.2), (0.5, 0.5)])
def test_a_rival_widens_the_covariance_by_four_times_its_probability(probability, weight):
    tracks, cost = Hypotheses.of(track_at([0, 0, 1])), 2 * np.log(1 / probability - 1)
    tracks.add(np.zeros(1, int), track_at([0, 0, 4]), np.array([cost]), mirror=True)
    assert_allclose(tracks.covariance()[..., 0], np.diag([0, 0, 9 * weight]) + 1e-4 * np.eye(3))


def test_a_ring_is_sampled_evenly_around_its_line_of_anchors():
    place = np.array([[4.0], [1.2], [1.1]])
    links = exact_ranges(place.T, np.zeros(4))
    planes = Planes.of(Likelihood(links, place), BOUNDS)
    points, chance = rings(links, place, planes, planes.lines()[0], BOUNDS)
    x, y, z = points[..., 0]
    around = y + 1j * (z - 2)
    assert_allclose(x, 4, atol=1e-6)
    assert_allclose(abs(around), 1.5)
    assert_allclose(abs(np.angle(around[1:] / around[:-1])), 2 * np.pi / len(x))
    assert chance.sum() == pytest.approx(1)


def test_the_spots_of_a_tag_have_the_mean_and_the_scatter_of_its_places():
    places, spots = np.random.default_rng(0).normal(0, 2, (6, 3, 1)), Spots.blank(1)
    for place in places:
        spots.visit(place, travel=np.full(1, 100.0), new=np.ones(1))
    assert_allclose(spots.centre, places.mean(0))
    assert_allclose(spots.scatter, places.var(0).sum())
