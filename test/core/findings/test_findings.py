"""What `Pipeline.findings` says of a site with one mistake, and of sound ones."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.mistakes import outcome
from qdsmds_ros import Anchors, Measurements, Pipeline, Settings
from qdsmds_ros.core.pipeline.replay import replay

from scenes import CEILING, STAGGERED, lap, only, polled, sightings, standing

ROOM = Anchors.create(
    list('abcdef'),
    [[0, 0, 2.8], [9, 0, 2.2], [9, 7, 2.8], [0, 7, 2.2], [4, -1, 0.5], [5, 8, 2.6]],
    np.outer([0.6, 2.5, -2.5, -0.6, 1.5, -1.7], [0, 0, 1]),
)


def walk():
    rng, times = np.random.default_rng(0), np.arange(0, 20, 0.4)
    return Measurements.concatenate(
        [sightings(ROOM, place, t, rng=rng) for t, place in zip(times, lap(times), strict=True)]
    )


WALK = walk()
SYMPTOMS = {'underdetermined', 'ambiguous'}  # which stand where no cause is known
RANGES = only(WALK, 'range')


def findings(links, anchors=ROOM, **settings):
    pipeline = Pipeline(anchors, Settings(**settings))
    list(replay(pipeline, [links]))
    return [finding for finding in pipeline.findings() if finding.warning]


def of_anchor(name, **factors):
    own = WALK.anchor == name
    return replace(WALK, **{k: getattr(WALK, k) * np.where(own, f, 1) for k, f in factors.items()})


@pytest.mark.parametrize(
    ('links', 'anchors', 'settings', 'kind', 'words'),
    [
        (replace(RANGES, range=RANGES.range * 100), ROOM, {}, 'range_unit', 'centimetres'),
        (replace(WALK, range=WALK.range * 1000), ROOM, {}, 'range_unit', 'millimetres'),
        (replace(RANGES, range=RANGES.range / 0.3048), ROOM, {}, 'range_unit', 'feet'),
        (WALK, replace(ROOM, position=ROOM.position * 100), {}, 'anchor_unit', 'centimetres'),
        (RANGES, replace(ROOM, position=ROOM.position / 1e5 + 47), {}, 'geographic', 'latitude'),
        (of_anchor('c', azimuth=57.3, elevation=57.3), ROOM, {}, 'degrees', '(anchor c)'),
        (replace(WALK, azimuth=-WALK.azimuth), ROOM, {}, 'clockwise', 'sign: -1'),
        (RANGES, ROOM.changed(1, position=[9, 2, 2.2]), {}, 'moved', 'anchor b has moved'),
        (WALK, ROOM.changed(0, rotation=ROOM.rotation[4]), {}, 'turned', 'anchor a is turned'),
        (RANGES, ROOM.changed([1, 4], position=ROOM.position[[4, 1]]), {}, 'swapped', 'b and e'),
        (RANGES, ROOM, {'height': 10}, 'height', "contradict 'height'"),
        (WALK, ROOM, {'bounds': (20, 20, 0, 30, 30, 3)}, 'bounds', "contradict 'bounds'"),
        (replace(RANGES, range=RANGES.range * 1.8), ROOM, {}, 'disagreement', 'ranges by'),
    ],
    ids=lambda value: value if isinstance(value, str) else '',
)
def test_a_mistake_is_named_and_its_symptoms_are_not(links, anchors, settings, kind, words):
    found = [
        f
        for f in findings(links, anchors, **settings)
        if f.kind not in SYMPTOMS or kind != 'disagreement'
    ]
    assert [finding.kind for finding in found] == [kind]
    assert words in str(found[0])


def test_the_small_angles_of_an_anchor_that_sends_degrees_are_not_used_either():
    pipeline = Pipeline(ROOM)
    for time, azimuth in enumerate([40, 35, 30, 0.5]):
        pipeline.add(Measurements.create(time, 'a', 'tag', 3, azimuth, 0.1))
        assert not len(pipeline.step(time))


def test_clocks_that_never_overlap_and_a_stray_stamp_are_named():
    links = polled(STAGGERED, standing, 0.1, 3)
    apart = replace(links, time=links.time + 100 * (np.arange(len(links)) % 4))
    [finding] = findings(apart[apart.time.argsort()], STAGGERED)
    assert finding.kind == 'separate_clocks'
    links.time[-1] = 1e9
    assert 'stray_stamp' in [finding.kind for finding in findings(links, STAGGERED)]


@pytest.mark.parametrize('seed', range(6))
def test_a_sound_site_stays_quiet(seed):
    assert outcome(seed, 'none') == 'quiet'


def test_slow_tags_and_anchors_with_no_tag_in_view_are_no_fault():
    site = Anchors.concatenate([STAGGERED, Anchors.create(['hall'], [[60, 0, 2]])])
    assert not findings(polled(STAGGERED, standing, 30, 300, in_turn=True), site)


def test_a_dead_anchor_that_tags_should_reach_is_a_fault():
    links = polled(CEILING, lap, 0.2, 10)
    [finding] = findings(links[(links.anchor != 'c') | (links.time < 4)], CEILING, height=1)
    assert (finding.kind, finding.anchors) == ('silent', ('c',))


def test_anchors_that_hand_a_tag_on_are_too_few_and_have_no_clocks_of_their_own():
    links = polled(CEILING, lap, 0.5, 20)
    [finding] = findings(links[links.anchor == CEILING.id[links.time.astype(int) // 7]], CEILING)
    assert 'too few anchors at a time' in finding.cause


def test_false_early_edges_are_named_and_no_unit_is():
    hall = Anchors.create(range(5), [[0, 0, 0], [90, 0, 0], [90, 30, 0], [0, 30, 0], [45, 0, 0]])
    links = polled(hall, lambda time: lap(time) * [3, 2, 0] + [30, 5, 0], 0.5, 10)
    steps = np.random.default_rng(0).choice(3, len(links), p=[0.2, 0.3, 0.5])
    links.range -= 41 * steps * (links.range > 30)
    assert {each.kind for each in findings(links, hall, height=0)} - SYMPTOMS == {'early'}


def test_a_knock_is_not_blamed_on_a_sound_anchor_alone():
    hall = Anchors.create(list('abcd'), CEILING.position * [2, 1.7, 1])
    knocked = hall.changed(0, position=[0.4, 0, 2.5])
    links = polled(knocked, lambda time: lap(2 * time) * [2, 1.7, 1], 0.4, 40)
    [finding] = findings(links, hall, height=1)
    assert 'a' in finding.anchors
