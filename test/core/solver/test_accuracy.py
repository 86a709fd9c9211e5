import math

import numpy as np
import pytest

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.geometry import direction_from_angles, spherical_from_vector
from qdsmds_ros.core.findings.evaluation import errors_against_truth, score
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.simulation.bound import bound_rmse
from qdsmds_ros.simulation.noise import std_from_epsilon
from qdsmds_ros.simulation.scene import Scene, SceneOptions, paper_anchors

from scenes import by_number, locate, only, sightings

ROOM = paper_anchors()
SITES = {'room': ROOM, 'ceiling': ROOM[:4]}
TAGS = np.random.default_rng(0).uniform([2, 2, 0], [28, 28, 8], (400, 3))


def scored(scene, links):
    """Locate one snapshot with the true noise figures."""
    angle_std = std_from_epsilon(math.radians(scene.options.epsilon_deg))
    found = locate(scene.anchors, links, range_std=scene.options.range_std, angle_std=angle_std)
    return score(errors_against_truth(found, scene.truth(0.0)))


def offsets(found, truth=TAGS):
    return found.position - truth[found.target.astype(int)]


def rmse(found):
    return np.sqrt(np.mean(np.sum(offsets(found) ** 2, 1)))


def inside(found, truth=TAGS):
    offset = offsets(found, truth)
    return np.mean(
        np.einsum('ni,nij,nj->n', offset, np.linalg.inv(found.covariance), offset) < 7.815
    )


def size(found):
    return np.median(np.sqrt(np.trace(found.covariance, axis1=1, axis2=2)))


@pytest.mark.parametrize('site', SITES)
@pytest.mark.parametrize('range_std', [0.1, 1.0])
@pytest.mark.parametrize(('epsilon', 'target'), [(5, 1.1), (30, 1.1), (50, 1.2)])
def test_a_snapshot_is_near_the_bound_with_a_true_covariance(site, range_std, epsilon, target):
    options = SceneOptions(1000, moving=0, range_std=range_std, epsilon_deg=epsilon)
    scene = Scene(options, SITES[site])
    ours = scored(scene, scene.measure(0))
    bound = bound_rmse(scene.anchors, scene.truth(0.0).position, range_std, math.radians(epsilon))
    assert ours.rmse <= target * bound
    assert ours.count >= 0.99 * options.tags
    assert 0.9 <= ours.inside <= 0.98


def test_reflections_cost_little_more_than_losing_those_links():
    scene = Scene(SceneOptions(1000, moving=0, reflected=0.1))
    links, reflected = scene.measure_with_reflections(0)
    ours = scored(scene, links)
    assert ours.count >= 990
    assert ours.p95 <= 1.25 * scored(scene, links[~reflected]).p95


@pytest.mark.parametrize('wild', [45, 100, 255])
@pytest.mark.parametrize('anchor', [0, 2])
def test_a_wild_range_is_rejected_and_counted_for_its_anchor(anchor, wild):
    pipeline, links = Pipeline(ROOM), sightings(ROOM, TAGS[:50])
    links.range[links.anchor == ROOM.id[anchor]] = wild
    [found] = replay(pipeline, [links])
    np.testing.assert_allclose(by_number(found).position, TAGS[:50], atol=0.05)
    assert pipeline.health.rejected.tolist() == [50 * (row == anchor) for row in range(5)]


@pytest.mark.parametrize('level', ['anchor', 'measurement'])
@pytest.mark.parametrize('quantities', [('range',), ('azimuth', 'elevation')])
def test_noise_that_is_declared_for_some_links_is_weighed(level, quantities):
    rng, anchors = np.random.default_rng(1), Anchors.concatenate([ROOM, ROOM])
    anchors.id = np.array(list('abcdefghij'), object)  # a good and a poor one in each place
    good = sightings(anchors[:5], TAGS, rng=rng, noise=(0.02, 0.005))
    poor = sightings(anchors[5:], TAGS, rng=rng, noise=(0.2, 0.05))
    good, poor = only(good, *quantities), only(poor, *quantities)
    settings = {'range_std': 0.2, 'angle_std': 0.05}
    undeclared = locate(anchors, good, poor, **settings)
    if level == 'anchor':
        anchors.range_std[:5], anchors.angle_std[:5] = 0.02, 0.005
    else:
        anchors.range_std[:5], anchors.angle_std[:5] = 1.0, 0.5  # which the measurement overrules
        good.range_std[:], good.angle_std[:] = 0.02, 0.005
    declared = locate(anchors, good, poor, **settings)
    assert len(declared) >= 0.99 * len(TAGS)
    assert rmse(declared) < 0.4 * rmse(undeclared)
    assert 0.9 <= inside(declared) <= 0.99


@pytest.mark.parametrize('up', [-1, 1])
@pytest.mark.parametrize('azimuth', [0.0, 2.0, -math.pi])
def test_at_a_pole_any_azimuth_means_the_same_direction(up, azimuth):
    anchors = Anchors.create(list('abc'), [[0, 0, 0], [6, 0, 0], [0, 6, 0]])
    pipeline, tag = Pipeline(anchors), [0, 0, 3.0 * up]
    links = sightings(anchors, tag)
    links.azimuth[0] = azimuth
    [found] = replay(pipeline, [links])
    np.testing.assert_allclose(found.position, [tag], atol=1e-5)
    assert not pipeline.health.rejected.any()


def test_noisy_directions_around_a_pole_do_as_well_as_on_boresight():
    corners, rng = [[0, 0, 5], [1, 0, 5], [0, 1, 5]], np.random.default_rng(2)
    level = Anchors.create(list('abc'), corners)
    down = Anchors.create(list('abc'), corners, [0, math.pi / 2, 0])
    tags = rng.uniform([0, 0, 0], [1, 1, 0], (400, 3))
    aimed = sightings(down, tags, rng=rng)
    polar = sightings(level, tags)  # the same rays, as level anchors report them
    rays = direction_from_angles(aimed.azimuth, aimed.elevation) @ down.rotation[0].T
    polar.range, (_, polar.azimuth, polar.elevation) = aimed.range, spherical_from_vector(rays)
    found = [locate(*site, angle_std=0.05) for site in ((down, aimed), (level, polar))]
    errors = [np.sqrt(np.mean(offsets(each, tags) ** 2)) for each in found]
    assert len(found[1]) == len(tags)
    assert errors[1] < 1.1 * errors[0]
    assert inside(found[1], tags) >= 0.9


def test_a_tracks_covariance_widens_when_the_configured_noise_is_too_small():
    def settled(noise):
        rng = np.random.default_rng(3)
        rounds = [sightings(ROOM, TAGS[:100], k / 10, rng=rng, noise=noise) for k in range(20)]
        found = locate(ROOM, *rounds, range_std=0.05, angle_std=0.02)
        return found[found.time > 1.5]

    as_told, noisier = settled((0.05, 0.02)), settled((0.2, 0.08))
    assert size(noisier) > 2.5 * size(as_told)
    assert inside(noisier) >= 0.85


def test_without_tracking_too_the_covariance_comes_to_hold_noise_that_was_understated():
    rng = np.random.default_rng(3)
    rounds = [sightings(ROOM, TAGS[:100], k / 10, rng=rng, noise=(0.2, 0.08)) for k in range(20)]
    found = locate(ROOM, *rounds, range_std=0.05, angle_std=0.02, tracking=False)
    assert inside(found[found.time > 1.5]) >= 0.85
