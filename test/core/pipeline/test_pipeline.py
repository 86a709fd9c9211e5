import numpy as np
import pytest

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.tracking.tags import Status
from qdsmds_ros.simulation.scene import paper_anchors

from scenes import by_number, only, random_anchors, sightings

ANCHORS = paper_anchors()
TAGS = np.array([[10.0, 12, 2], [20, 7, 5], [4, 25, 1]])


def step(pipeline, now, *tables):
    for table in tables:
        pipeline.add(table)
    return by_number(pipeline.step(now))


def faults(pipeline):
    return {fault for fault, _ in pipeline.health.faults}


def test_a_tag_is_published_from_its_first_tick_and_only_with_new_measurements():
    pipeline = Pipeline(ANCHORS)
    first = step(pipeline, 1.05, sightings(ANCHORS, TAGS, 1.0))
    np.testing.assert_allclose(first.position, TAGS, atol=1e-6)
    assert (first.time == 1.0).all()
    assert not len(step(pipeline, 1.15))
    assert step(pipeline, 1.25, sightings(ANCHORS, TAGS[:1], 1.2)).target.tolist() == ['0']


def test_the_buffer_joins_ranges_that_arrive_late_and_out_of_order():
    pipeline, links = Pipeline(ANCHORS), only(sightings(ANCHORS, TAGS[0]), 'range')
    links.time = np.array([1.0, 1.04, 1.01, 1.03, 1.02])
    assert not len(step(pipeline, 1.1, links[1:3]))
    assert pipeline.tags()[Status.UNDERDETERMINED] == ['0']
    found = step(pipeline, 1.4, links[3:], links[:1])
    np.testing.assert_allclose(found.position, TAGS[:1], atol=1e-6)


def test_samples_outside_the_window_are_not_joined():
    pipeline, links = Pipeline(ANCHORS, Settings(window=0.5)), sightings(ANCHORS, TAGS[0])
    for row in range(5):
        links.time[row] = row
        assert not len(step(pipeline, row, only(links, 'range')[row : row + 1]))


def test_a_sample_older_than_the_window_is_counted_and_moves_nothing():
    pipeline = Pipeline(ANCHORS)
    step(pipeline, 5, sightings(ANCHORS, TAGS[0], 5))
    assert not len(step(pipeline, 5.1, sightings(ANCHORS, TAGS[1], 3)))
    assert faults(pipeline) == {Fault.LATE}
    np.testing.assert_allclose(pipeline.located().position, TAGS[:1], atol=1e-6)


@pytest.mark.parametrize('tracking', [True, False])
def test_the_same_message_again_gives_no_pose_and_no_confidence(tracking):
    pipeline, links = Pipeline(ANCHORS, Settings(tracking=tracking)), sightings(ANCHORS, TAGS, 1)
    first = step(pipeline, 1.0, links, links)
    assert not len(step(pipeline, 1.1, links))
    assert faults(pipeline) == {Fault.DUPLICATE}
    np.testing.assert_allclose(first.covariance, step(Pipeline(ANCHORS), 1, links).covariance)


def test_a_silent_tag_is_lost_then_forgotten_and_can_return():
    pipeline = Pipeline(ANCHORS, Settings(timeout=1))
    step(pipeline, 0, sightings(ANCHORS, TAGS[0]))
    step(pipeline, 1.5)
    assert pipeline.tags()[Status.LOST] == ['0']
    assert not len(pipeline.located())
    step(pipeline, 5)
    assert not any(pipeline.tags().values())
    found = step(pipeline, 6, sightings(ANCHORS, TAGS[1], 6))
    np.testing.assert_allclose(found.position, TAGS[1:2], atol=1e-6)


def test_time_that_jumps_back_starts_all_tags_anew():
    pipeline = Pipeline(ANCHORS)
    step(pipeline, 100, sightings(ANCHORS, TAGS, 100))
    found = step(pipeline, 1, sightings(ANCHORS, TAGS[2], 1))
    np.testing.assert_allclose(found.position, TAGS[2:], atol=1e-6)
    assert pipeline.tags()[Status.LOCATED] == ['0']
    assert faults(pipeline) == {Fault.TIME_JUMP}


@pytest.mark.parametrize(
    ('column', 'value', 'fault'),
    [
        ('range', -1, Fault.RANGE),
        ('range', 0, Fault.RANGE),
        ('range', np.inf, Fault.LONG_RANGE),
        ('range', 12_000, Fault.LONG_RANGE),
        ('azimuth', 45, Fault.ANGLE),
        ('elevation', -np.inf, Fault.ANGLE),
        ('time', np.nan, Fault.STAMP),
        ('time', 1e9, Fault.STAMP),
        ('anchor', 'nobody', Fault.UNKNOWN_ANCHOR),
        ('target', '', Fault.NO_ID),
    ],
)
def test_an_impossible_value_is_counted_and_the_rest_still_locate(column, value, fault):
    pipeline, links = Pipeline(ANCHORS), sightings(ANCHORS, TAGS)
    getattr(links, column)[4] = value
    np.testing.assert_allclose(step(pipeline, 0, links).position, TAGS, atol=1e-6)
    assert faults(pipeline) == {fault}


def test_known_tags_keep_their_place_in_a_flood_of_new_ids():
    pipeline = Pipeline(ANCHORS, Settings(max_targets=5))
    step(pipeline, 0, sightings(ANCHORS, TAGS))
    flood = Measurements.create(0.1, '1', np.arange(100, 400), 5.0, 0.0, 0.0)
    found = step(pipeline, 0.1, flood, sightings(ANCHORS, TAGS, 0.1))
    assert found.target.tolist() == ['0', '1', '2', '100', '101']
    assert str(pipeline.findings()[0]).startswith('298 x new tag refused')


def test_a_site_without_anchors_is_refused():
    with pytest.raises(ConfigurationError, match='no anchors'):
        Pipeline(ANCHORS[:0])


@pytest.mark.filterwarnings('error::RuntimeWarning')
@pytest.mark.parametrize('seed', range(25))
def test_whatever_comes_in_what_goes_out_is_finite_and_positive_definite(seed):
    rng = np.random.default_rng(seed)
    anchors = random_anchors(rng, rng.integers(1, 7), coplanar=rng.random() < 0.3)
    refine, tracking = (rng.random(2) < 0.7).tolist()
    noise = {'range_std': 10 ** rng.uniform(-6, 2), 'angle_std': 10 ** rng.uniform(-6, 0)}
    pipeline = Pipeline(anchors, Settings(refine=refine, tracking=tracking, **noise))
    places = np.vstack([anchors.position[0], rng.uniform(0, 6, (3, 3))])
    absurd, published = [np.nan, np.nan, np.inf, 0, -1, 1e-300, 1e300, 999, np.pi / 2], 0
    for now in rng.choice([1e-9, 0.1, 0.1, 2.5], 12).cumsum():
        links = sightings(anchors, places, now, rng=rng)
        for name in ('range', 'azimuth', 'elevation', 'range_std', 'angle_std'):
            spoilt = rng.random(len(links)) < rng.choice([0, 0.1, 0.5])
            getattr(links, name)[spoilt] = rng.choice(absurd, spoilt.sum())
        found = step(pipeline, now, links)
        assert np.isfinite([found.position, found.velocity]).all()
        assert (np.linalg.eigvalsh(found.covariance) > 0).all()
        published += len(found)
    assert published
