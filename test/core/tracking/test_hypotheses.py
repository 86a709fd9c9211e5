"""Scenes for which one track is too few."""

from functools import partial

import numpy as np
import pytest

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.tracking.hypotheses import Hypotheses
from qdsmds_ros.core.tracking.imm import Tracks

from scenes import CEILING, STAGGERED, Run, lap, polled, side_by_side

FREE = Bounds(Settings())


def test_evidence_adds_up_over_windows_until_a_rival_wins():
    here, there, rows = np.array([[3.0], [2], [1]]), np.array([[5.0], [4], [1]]), np.arange(4)
    ranges, unknown = STAGGERED.observe(rows, there.T)[0], np.full(4, np.nan)
    samples = Samples.direct(
        0.0 * rows, rows, 0 * rows, ranges, unknown, unknown, *np.full((2, 4), 0.1)
    )
    links, exact = Links.from_samples(samples, STAGGERED)[0], 0.01 * np.eye(3)[..., None]
    tracks = Hypotheses.of(Tracks.start(np.zeros(1), here, exact, FREE))
    rival = Tracks.start(np.zeros(1), there, exact, FREE)
    tracks.add(np.zeros(1, int), rival, np.full(1, 20.0), mirror=False)
    fit, promoted = Likelihood(links, here), []
    for _ in range(20):
        tracks.reweigh(fit, np.full(1, 0.1), FREE)
        promoted.append(tracks.reduce(links, exact, np.zeros(1), FREE)[0])
        if promoted[-1]:
            break
    # The running mean goes from 20 towards the track's whole cost, and must pass -5.
    assert len(promoted) == np.ceil(np.log((fit.cost() - 5) / (fit.cost() + 20)) / np.log(0.9)) > 2
    np.testing.assert_array_equal(tracks.position(FREE), there)
    assert tracks.covariance()[0, 0, 0] > 0.5  # the loser is still covered


@pytest.mark.parametrize(('repeats', 'period'), [(2, 3.5), (4, 2.0)])
def test_anchors_that_are_polled_in_bursts_give_a_pose_for_each_measurement(repeats, period):
    def mowing(time):
        return 6 * lap(time / 8) * [1, 1, 0]

    lawn = Anchors.create(list('abcd'), 6 * CEILING.position * [1, 1, 0])
    turn, repeat = np.indices((240 // repeats, repeats)).reshape(2, -1)
    time = turn * period / 4 + 0.11 * repeat
    ranges = np.random.default_rng(0).normal(lawn.observe(turn % 4, mowing(time))[0], 0.1)
    run = Run(lawn, Measurements.create(time, lawn.id[turn % 4], '0', ranges), mowing, height=0)
    assert len(run.errors) >= 0.93 * len(time)
    assert np.percentile(run.errors, 95) < 1
    assert run.inside >= 0.9


def test_a_drone_that_climbs_past_its_anchors_is_followed_or_covered():
    def climbing(top, rate, time):
        return lap(time) * [1, 1, 0] + np.outer((rate * (time - 2)).clip(0.1, top), [0, 0, 1])

    rates = {5.6: 0.5, 4.0: 0.4, 7.0: 1.0}  # by the height at which the climb ends
    paths = [partial(climbing, *climb) for climb in rates.items()]
    tracks = side_by_side(CEILING, [(polled(CEILING, path, 0.1, 25), path) for path in paths])
    for top, track in zip(rates, tracks, strict=True):
        assert track.inside >= 0.9, top
        if top > 5:  # its mirror image is under the floor
            assert track.errors[-80:].max() < 0.5, top


def test_an_aircraft_is_put_above_beacons_that_are_kilometres_apart():
    def flying(time):
        return 900 * lap(time / 25) * [1, 1, 0] + [0, 0, 400]

    places = [[0, 0, 10], [8000, 0, 50], [8000, 6000, 20], [0, 6000, 80], [4000, -2000, 0]]
    beacons = Anchors.create(list('abcde'), places)
    run = Run(beacons, polled(beacons, flying, 0.5, 100, noise=5), flying)
    assert len(run.errors) > 170
    assert np.median(run.errors) < 40
    assert run.found.position[-100:, 2].min() > 0
    assert run.inside >= 0.8


def test_an_azimuth_that_is_folded_to_the_front_is_mirrored_back_and_named():
    def around(time):
        return lap(2 * time) * [1, 1, 0]

    pair = Anchors.create(['a', 'b'], [[3, 3.5, 0], [5, -1, 0]], [[0, 0, 0], [0, 0, np.pi / 2]])
    time, anchor = np.arange(400) // 2 / 10, np.arange(400) % 2
    distance, azimuth, _ = pair.observe(anchor, around(time))
    noise = np.random.default_rng(0).normal(0, 0.05, (2, 400))
    values = distance + noise[0], np.arcsin(np.sin(azimuth + noise[1]))
    run = Run(pair, Measurements.create(time, pair.id[anchor], '0', *values), around, height=0)
    assert np.percentile(run.errors, 95) < 0.2
    assert run.inside >= 0.9
    assert [(each.kind, each.anchors) for each in run.pipeline.findings()] == [('behind', ('a',))]
