import numpy as np
import pytest

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.core.tracking.tags import Status
from qdsmds_ros.simulation.scene import paper_anchors

from scenes import by_number, locate, only, random_anchors, sightings

ROOM = paper_anchors()
CEILING = ROOM[:4]
TAGS = np.random.default_rng(0).uniform([2, 2, 0], [28, 28, 7], (100, 3))
RANGE, ANGLES = ('range',), ('azimuth', 'elevation')
MIXES = {  # anchors take these in turn
    'all three': [RANGE + ANGLES],
    'range only': [RANGE],
    'angles only': [ANGLES],
    'range and azimuth': [('range', 'azimuth')],
    'mixed anchors': [RANGE, ANGLES, ('range', 'azimuth'), RANGE + ANGLES],
}


def mixed(anchors, links, mix):
    kinds = MIXES[mix]
    return Measurements.concatenate(
        [
            only(links[links.anchor == name], *kinds[row % len(kinds)])
            for row, name in enumerate(anchors.id)
        ]
    )


def unlocated(anchors, links):
    """Return the statuses of tags of which no estimate may appear."""
    pipeline = Pipeline(anchors)
    assert not len(Estimates.concatenate([Estimates.empty(), *replay(pipeline, [links])]))
    return {status for status, tags in pipeline.tags().items() if tags}


@pytest.mark.parametrize('mix', MIXES)
@pytest.mark.parametrize('seed', range(3))
def test_exact_links_of_any_mix_give_exact_positions(mix, seed):
    rng = np.random.default_rng(seed)
    anchors, tags = random_anchors(rng, 8), rng.uniform(0, [20, 20, 6], (50, 3))
    links = mixed(anchors, sightings(anchors, tags), mix)
    found = locate(anchors, links, range_std=0.01, angle_std=0.01)
    np.testing.assert_allclose(found.position, tags, atol=1e-5)


@pytest.mark.parametrize('mix', MIXES)
def test_noisy_links_of_any_mix_give_errors_that_their_covariance_holds(mix):
    rng = np.random.default_rng(1)
    anchors, tags = random_anchors(rng, 8), rng.uniform(0, [20, 20, 6], (500, 3))
    links = mixed(anchors, sightings(anchors, tags, rng=rng), mix)
    found = locate(anchors, links, angle_std=0.05)
    offset = found.position - tags[found.target.astype(int)]
    squared = np.einsum('ni,nij,nj->n', offset, np.linalg.inv(found.covariance), offset)
    assert len(found) >= 0.95 * len(tags)
    assert np.median(np.linalg.norm(offset, axis=1)) < 0.5
    assert 0.9 <= np.mean(squared < 7.815) <= 0.98


@pytest.mark.parametrize(('count', 'quantities'), [(1, RANGE + ANGLES), (2, ANGLES)])
def test_the_fewest_links_that_fix_a_point_are_enough(count, quantities):
    found = locate(ROOM, only(sightings(ROOM[:count], TAGS), *quantities), angle_std=0.01)
    np.testing.assert_allclose(found.position, TAGS, atol=1e-5)


@pytest.mark.parametrize(
    ('count', 'quantities'), [(1, RANGE), (2, RANGE), (1, ANGLES), (1, ('range', 'azimuth'))]
)
def test_too_few_links_are_reported_and_not_guessed_from(count, quantities):
    links = only(sightings(ROOM[:count], TAGS), *quantities)
    assert unlocated(ROOM, links) == {Status.UNDERDETERMINED}


@pytest.mark.parametrize('rng', [None, np.random.default_rng(2)], ids=['exact', 'noisy'])
def test_ranges_from_one_ceiling_are_taken_to_be_from_below_and_that_is_said(rng):
    pipeline, tags = Pipeline(CEILING), TAGS * [1, 1, 0.7]
    [found] = replay(pipeline, [only(sightings(CEILING, tags, rng=rng), *RANGE)])
    np.testing.assert_allclose(by_number(found).position, tags, atol=1 if rng else 1e-6)
    [finding] = map(str, pipeline.findings())
    assert 'the side was assumed' in finding


@pytest.mark.parametrize('azimuth', [0, np.pi / 2], ids=['side by side', 'along one line'])
def test_parallel_rays_locate_nothing(azimuth):
    anchors = Anchors.create(['a', 'b'], [[0, 0, 0], [0, 5, 0]])
    links = Measurements.create(0, ['a', 'b'], '0', azimuth=azimuth, elevation=0)
    assert not unlocated(anchors, links) & {Status.LOCATED}


def test_rays_that_barely_meet_send_no_estimate_far_away():
    anchors, rng = Anchors.create(['a', 'b'], [[0, 0, 0], [0, 1, 0]]), np.random.default_rng(3)
    tags = rng.uniform([5, -3, -1], [15, 3, 1], (50, 3))
    rounds = [only(sightings(anchors, tags, k / 10, rng=rng), *ANGLES) for k in range(30)]
    found = locate(anchors, *rounds, angle_std=0.05)
    assert len(found)
    assert np.linalg.norm(found.position, axis=1).max() < 50


def test_a_moving_tag_that_is_left_with_one_range_does_not_run_away():
    times, rng = np.arange(100) / 10, np.random.default_rng(4)
    path = [5, 10, 3] + np.minimum(times, 2)[:, None] * [2, 0, 0]  # it stops as the links go
    rounds = [sightings(ROOM, at, time, rng=rng) for at, time in zip(path, times, strict=True)]
    rounds[20:] = [only(links[:1], *RANGE) for links in rounds[20:]]
    found = locate(ROOM, *rounds, angle_std=0.05)
    assert 1.8 < found.time.max() < 6
    assert np.linalg.norm(found.position[found.time > 1.8] - path[-1], axis=1).max() < 5


@pytest.mark.parametrize(('z_min', 'z_max', 'mirrored'), [(0, 10, False), (10, 20, True)])
def test_bounds_settle_a_mirror_image(z_min, z_max, mirrored):
    links = only(sightings(CEILING, TAGS), *RANGE)
    found = locate(CEILING, links, bounds=(0, 0, z_min, 30, 30, z_max))
    expected = TAGS * [1, 1, -1] + [0, 0, 20] if mirrored else TAGS
    np.testing.assert_allclose(found.position, expected, atol=1e-4)


@pytest.mark.parametrize(('count', 'quantities'), [(4, RANGE), (3, RANGE), (1, ANGLES)])
def test_a_known_height_settles_a_mirror_image_or_a_single_ray(count, quantities):
    tags = TAGS * [1, 1, 0] + [0, 0, 1.2]
    links = only(sightings(CEILING[:count], tags), *quantities)
    found = locate(CEILING, links, height=1.2, angle_std=0.02)
    np.testing.assert_allclose(found.position, tags, atol=1e-4)
