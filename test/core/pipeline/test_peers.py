"""Tags that locate each other, from measurements to estimates and findings."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.random_networks import Network, Recipe, errors_of, followed
from qdsmds_ros import Anchors, ConfigurationError, Estimates, Measurements, Pipeline, Settings
from qdsmds_ros.core.base.geometry import wrap_angle
from qdsmds_ros.core.base.names import legal_name
from qdsmds_ros.core.findings.evaluation import errors_against_truth, score
from qdsmds_ros.core.network import peers
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.core.robot.rigid_bodies import Body
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.recordings import read_measurements, read_positions
from qdsmds_ros.simulation.cart import NAME, TAG_OFFSETS
from qdsmds_ros.simulation.scene import SHORT_REACH, Scene, SceneOptions

from harness import RECORDINGS

CORNERS = {'A': (0, 0), 'B': (12, 0), 'C': (12, 8), 'D': (0, 8)}
ANCHORS = Anchors.create(list(CORNERS), [(*xy, 0) for xy in CORNERS.values()])
FLAT = Settings(peers=True, height=0.0)
# The tags a, b and c hear all anchors. Each of the others has a trouble of its own, or none.
PLACES = CORNERS | {'a': (3, 2), 'b': (9, 3), 'c': (6, 7), 'far': (15, 9), 'alone': (5, 5)}
PLACES |= {'one': (2, -4), 'two': (7, -3), 'p': (0, 12), 'q': (4, 13), 'x': (40, 0), 'y': (44, 2)}
LINKS = [(anchor, tag) for anchor in CORNERS for tag in ('a', 'b', 'c', 'alone')]
LINKS += [('a', 'b'), ('b', 'c'), ('far', 'a'), ('far', 'b'), ('far', 'c'), ('one', 'a')]
LINKS += [('two', 'a'), ('two', 'b'), ('x', 'y'), ('p', 'q')]
LINKS += [(tag, post) for tag in 'pq' for post in 'ac']


def ranges(tick, links=LINKS):
    lengths = [np.linalg.norm(np.subtract(PLACES[a], PLACES[b])) for a, b in links]
    noise = np.random.default_rng(tick).normal(0, 0.05, len(links))
    return Measurements.create(tick / 10, *zip(*links, strict=True), lengths + noise)


def run(rounds, settings=FLAT, anchors=ANCHORS):
    pipeline = Pipeline(anchors, settings)
    estimates = Estimates.concatenate([Estimates.empty(), *replay(pipeline, rounds)])
    return estimates, {finding.kind: finding for finding in pipeline.findings()}


@pytest.fixture(scope='module')
def site():
    return run(map(ranges, range(12)))


def test_a_tag_that_hears_no_anchor_is_located_from_the_first_tick(site):
    far = site[0][site[0].target == 'far']
    assert len(far) == 12
    assert_allclose(far.position[-1, :2], PLACES['far'], atol=0.2)


def test_tags_that_links_do_not_determine_get_no_pose_and_are_named(site):
    estimates, findings = site
    assert set(estimates.target) == {'a', 'b', 'c', 'far', 'alone'}
    named = {kind: set(each.place[4:].split(', ')) for kind, each in findings.items()}
    assert named == {'few_links': {'one', 'two'}, 'foldable': {'p', 'q'}, 'unanchored': {'x', 'y'}}


def test_a_tag_with_no_link_to_another_gets_what_it_would_without_peers(site):
    plain, findings = run(map(ranges, range(12)), replace(FLAT, peers=False))
    own, other = (each[each.target == 'alone'] for each in (site[0], plain))
    assert_allclose(own.position, other.position, atol=1e-9)
    assert_allclose(own.covariance, other.covariance, atol=1e-9)
    assert 'far' not in plain.target
    assert 'also a tag (a, b, q)' in findings['unknown_anchor'].mend
    assert 'peers:=true' in findings['unknown_anchor'].mend


def test_a_misspelt_anchor_is_not_called_a_tag():
    rows = ranges(0, LINKS[:16])
    rows.anchor[0] = 'a1'
    assert 'peers' not in run([rows], replace(FLAT, peers=False))[1]['unknown_anchor'].mend


def test_a_range_counts_once_in_whichever_directions_it_is_sent():
    once = ranges(0, LINKS[:21])
    back = replace(once, anchor=once.target, target=once.anchor)
    expected = run([once])[0]
    for rows in (back, Measurements.concatenate([once, back[16:]])):
        found = run([rows])[0]
        order = [found.target.tolist().index(tag) for tag in expected.target]
        assert_allclose(found.position[order], expected.position, atol=0.01)
        assert_allclose(
            np.trace(found.covariance[order].T), np.trace(expected.covariance.T), rtol=0.2
        )


def test_a_tag_may_measure_under_the_name_that_its_frame_has():
    rows = ranges(0, [*LINKS[:16], ('a', 'far'), ('b', 'far'), ('far', 'c')])
    rows.anchor[rows.anchor == 'far'], rows.target[rows.target == 'far'] = legal_name('f:1'), 'f:1'
    assert set(run([rows])[0].target) == {'a', 'b', 'c', 'alone', 'f:1'}


def test_bad_rows_between_tags_are_named_and_do_no_harm(site):
    def spoilt(tick):
        bad = Measurements.create(
            tick / 10 + np.array([0, 0, 0, 0, 0, 0, np.nan]),
            ['a', 'b', 'b', 'b', 'b', '', 'b'],
            ['a', 'far', 'far', 'far', 'far', 'a', 'far'],
            [1, -1, np.inf, np.nan, np.nan, 2, 3],
            [np.nan, np.nan, np.nan, np.nan, 90, np.nan, np.nan],
        )
        return Measurements.concatenate([ranges(tick), bad])

    estimates, findings = run(map(spoilt, range(3)))
    assert_allclose(estimates.position, site[0].position[: len(estimates)], atol=1e-9)
    assert findings.keys() == {
        'own_peer',
        'range',
        'long_range',
        'empty',
        'angle',
        'no_id',
        'stamp',
    }
    assert (findings['own_peer'].place, findings['own_peer'].count) == ('tag a', 3)


def test_pictures_show_which_links_a_group_rejects():
    pipeline = Pipeline(ANCHORS, FLAT)
    for tick in range(4):
        rows = ranges(tick, LINKS[:21])
        rows.range[[LINKS.index(('B', 'c')), LINKS.index(('a', 'b'))]] += 2 * (tick == 3)
        pipeline.add(rows)
        pipeline.step(tick / 10)
    residuals, links = pipeline.residuals(), pipeline.peer_links()
    assert ANCHORS.id[residuals.anchor[residuals.rejected]].tolist() == ['B']
    assert_allclose(residuals.value[residuals.rejected, 0], 2, atol=0.2)
    [ends] = links.ends[links.rejected, :, :2]
    assert_allclose(sorted(ends.tolist()), [PLACES['a'], PLACES['b']], atol=0.2)


def test_tags_with_arrays_need_only_two_anchors_that_have_none():
    network = Network(Recipe(8, neighbours=6, anchors=2, arrays=1.0))
    errors = errors_of(network, followed(network, 1)[1])
    assert len(errors.distance) == 8
    assert errors.distance.max() < 0.6


def test_a_group_that_is_too_large_is_left_to_its_anchors(monkeypatch):
    monkeypatch.setattr(peers, 'MOST_TAGS', 3)
    estimates, findings = run([ranges(0)])
    assert set(estimates.target) == {'a', 'b', 'c', 'alone'}
    assert 'far' in findings['large_group'].place


def test_peers_cannot_be_split_into_shards():
    with pytest.raises(ConfigurationError, match="'peers' is true, and 'shards' is 2"):
        Settings(peers=True, shards=2)


def test_a_tag_goes_back_to_its_anchors_when_its_peers_fall_silent():
    estimates, _ = run(ranges(tick, LINKS if tick < 5 else LINKS[:16]) for tick in range(25))
    own = estimates[estimates.target == 'b']
    assert len(own) == 25
    assert_allclose(own.position[:, :2] - PLACES['b'], 0, atol=0.15)
    assert estimates.time[estimates.target == 'far'].max() < 0.5


def test_a_large_group_starts_over_several_ticks_and_holds_up_no_other_tag():
    network = Network(Recipe(600, neighbours=14, anchors=12))
    pipeline, counts = Pipeline(network.anchors, Settings(peers=True)), []
    lengths = np.linalg.norm(network.anchors.position - [50, 50, 0], axis=1)
    while not counts or counts[-1] < 570:
        time = len(counts) / 10
        assert time < 3
        pipeline.add(network.measure(time))
        pipeline.add(Measurements.create(time, network.anchors.id, 'other', lengths + time / 100))
        estimates = pipeline.step(time)
        assert 'other' in estimates.target
        counts.append(len(estimates))
    assert len(counts) > 2


@pytest.mark.parametrize(
    ('recipe', 'median'),
    [
        (Recipe(60, anchors=5, neighbours=14), 0.1),
        (Recipe(20, length=4, speed=1.0, heard=0.3), 0.2),
        (Recipe(30, neighbours=14, offset=0.4), 0.1),
        (Recipe(28, neighbours=20, reflected=0.3), 0.15),
        (Recipe(25, 'hall', 14, speed=0.5), 0.4),
        (Recipe(30, 'volume', 20, 6, speed=1.0), 0.15),
    ],
    ids=['far anchors', 'in turns', 'antenna delay', 'reflections', 'low hall', 'swarm'],
)
def test_a_network_is_located_with_no_first_guess_and_knows_its_error(recipe, median):
    network = Network(recipe)
    pipeline, estimates = followed(network, 15)
    scored = score(errors_of(network, estimates))
    assert len(pipeline.located()) >= 0.9 * recipe.tags
    assert scored.median < median
    assert scored.inside > 0.9


@pytest.mark.parametrize('seed', [1, 5])
def test_a_swarm_is_not_mirrored_in_the_few_tags_that_hear_anchors(seed):
    rng = np.random.default_rng(seed)
    posts = np.array([[0, 0, 0], [18, 0, 7], [18, 14, 0], [0, 14, 7], [9, 0, 0], [9, 14, 8]])
    places = np.vstack([posts, rng.uniform([1, 1, 1], [17, 13, 9], (20, 3))])
    places[6:13, 1] = rng.normal(4, 0.7, 7)  # these hear the anchors, and lie nearly in a plane
    one, other = np.triu_indices(len(places), 1)
    length = np.linalg.norm(places[one] - places[other], axis=1)
    heard = (length < 13) & (other >= 6) & ((one >= 6) | (other < 13))
    rows = Measurements.create(0.0, one, other, length + rng.normal(0, 0.1, len(one)))[heard]
    found = run([rows], Settings(peers=True), Anchors.create(range(6), posts))[0]
    assert len(found) == 20
    assert_allclose(found.position, places[found.target.astype(int)], atol=1)


def test_an_array_on_a_tag_has_its_yaw_and_other_tags_have_none():
    network = Network(Recipe(14, 'hall', 7, 3, arrays=0.6, speed=0.5))
    estimates = followed(network, 8)[1]
    last = estimates[estimates.time == 0.7]
    rows = [network.ids.tolist().index(tag) for tag in last.target]
    aims = np.isin(rows, network.ends[0]) & network.has_array[rows]
    assert len(last) == 14
    assert np.isfinite(last.yaw_std).tolist() == aims.tolist()
    error = wrap_angle(last.rpy[:, 2] - network.yaws(0.7)[rows])[aims]
    assert (abs(error) < 3 * last.yaw_std[aims]).all()
    assert np.median(abs(error)) < 0.05


@pytest.mark.parametrize('measures', SHORT_REACH)
def test_the_simulators_tags_are_located_beyond_the_anchors_reach(measures):
    scene = Scene(SceneOptions(peers=True, reach=SHORT_REACH[measures], measures=measures))
    rounds = [scene.measure(index) for index in range(6)]
    with_peers, without = (
        run(rounds, Settings(peers=on), scene.anchors)[0] for on in (True, False)
    )
    assert len(set(without.target)) < 15 == len(set(with_peers.target))
    assert np.median(scene.errors(with_peers)) < (0.7 if 'range' not in measures else 0.25)


@pytest.mark.parametrize('deaf', [False, True], ids=['with anchors', 'with peers alone'])
def test_a_robot_keeps_its_pose_when_its_tags_have_peers(deaf):
    scene = Scene(SceneOptions(tags=8, cart=True, peers=True, measures='range'))
    body = Body(NAME, dict(zip(scene.tags, np.array(TAG_OFFSETS), strict=False)))
    pipeline = Pipeline(scene.anchors, Settings(peers=True), [body])
    odometry = scene.cart.odometries(np.arange(61) / 20)
    rounds = [scene.measure(index) for index in range(30)]
    if deaf:
        rounds = [
            rows[~(np.isin(rows.anchor, scene.anchors.id) & np.isin(rows.target, scene.tags[:2]))]
            for rows in rounds
        ]
    estimates = Estimates.concatenate(list(replay(pipeline, rounds, None, odometry)))
    last = estimates[estimates.target == body.target][-1:]
    assert last.time[0] > 2.8
    assert_allclose(last.position[0, :2], scene.cart.pose(last.time[0])[0][:2], atol=0.2)
    assert set(scene.tags) < set(estimates.target)


def test_real_robots_with_long_ranges_locate_each_other():
    if not (folder := RECORDINGS / 'peers-tiers' / 'run-a').exists():
        pytest.skip('the recordings are not here')
    rows = Measurements.concatenate(list(read_measurements(folder / 'measurements.csv')))
    anchors = read_anchors(folder / 'anchors.csv')
    estimates, _ = run([rows[rows.time < 8]], Settings(peers=True), anchors)
    scored = score(errors_against_truth(estimates, read_positions(folder / 'truth.csv')))
    assert scored.median < 0.22
    assert scored.inside > 0.8
