"""Bad input on the topics of one running localizer, which all of these tests share."""

import signal

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.serialization import serialize_message
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import PointField

from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.io.sources.clouds import MAX_POINTS
from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp, stamp_from_seconds

from layouts import relaid
from sites import ANCHORS, STEADY, open_site, sightings

MAX_TARGETS = 300

# No input is known to break the pipeline, so tags with these ids do it on purpose.
SABOTAGE = """
import time
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.nodes.localizer import diagnostics
diagnostics.PERIOD = 0.25
sound_tick = Pipeline.tick
def tick(self, now):
    estimates, poses = sound_tick(self, now)
    if 'crash' in estimates.target:
        raise IndexError('on purpose')
    if 'slow' in estimates.target:
        time.sleep(0.35)
    if 'stuck' in estimates.target:
        time.sleep(0.7)
    estimates.position[estimates.target == 'poison'] = float('nan')
    return estimates, poses
Pipeline.tick = tick
"""


@pytest.fixture(scope='module')
def running():
    with (
        open_site() as site,
        site.localizer(prelude=SABOTAGE, timeout=1.0, max_targets=MAX_TARGETS) as site.node,
    ):
        site.located()
        yield site


@pytest.fixture
def site(running):
    """See after each test that the node is unharmed."""
    running.forget()
    running.probe.wait_for(lambda: running.reports)  # with the last faults of the test before
    yield running
    running.restore()
    running.check()
    assert running.node.alive


def counted(site, key):
    site.probe.wait_for(lambda: site.reports)
    return int({pair.key: pair.value for pair in site.reports[-1].status[0].values}.get(key, 0))


def changed(field=None, **values):
    def change(cloud):
        for name, value in values.items():
            setattr(cloud if field is None else cloud.fields[field], name, value)
        return [cloud]

    return change


def shifted(seconds):
    def shift(cloud):
        cloud.header.stamp = stamp_from_seconds(seconds_from_stamp(cloud.header.stamp) + seconds)
        return [cloud]

    return shift


MALFORMED = {
    'truncated': (changed(data=bytes(40)), '40 bytes of data'),
    'no data': (changed(data=b''), 'but 0 bytes of data'),
    'false width': (changed(width=7), 'width is false: 1 x 7'),
    'too large': (changed(width=MAX_POINTS + 1), f'the limits are {MAX_POINTS}'),
    'no fields': (changed(fields=[]), 'no field range, azimuth or elevation'),
    'no id': (changed(3, name='id'), "no field 'target_id'"),
    'offset outside': (changed(0, offset=2**32 - 1), 'ends outside a point'),
    'offset into another field': (changed(0, offset=4), "'range' and 'azimuth' overlap"),
    'unknown type': (changed(1, datatype=99), 'unknown type 99'),
    'false type': (changed(3, datatype=PointField.FLOAT32), "'target_id' must be a number"),
    'cut short on the wire': (lambda cloud: [serialize_message(cloud)[:50]], 'cannot read'),
}


@pytest.mark.parametrize('case', MALFORMED)
def test_a_malformed_cloud_is_dropped_and_named(site, case):
    site.tamper['2'], cause = MALFORMED[case]
    status = site.diagnosed(cause, 'anchor 2')
    assert status.level == DiagnosticStatus.WARN
    assert 'malformed message' in status.message


def test_padded_big_endian_organized_and_empty_clouds_are_sound(site):
    before = counted(site, 'malformed')
    site.tags |= {'c': (3, 4, 5), 'd': (25, 20, 1)}
    for anchor in ANCHORS.id:
        site.tamper[anchor] = lambda cloud: [
            site.cloud('', [], [], [], []),
            relaid(cloud, big_endian=True, height=2, gap=3, row_gap=5),
        ]
    site.located(times=5)
    assert counted(site, 'malformed') == before


@pytest.mark.parametrize(
    ('values', 'cause'),
    [
        ((np.nan, np.nan, np.nan), 'nothing measured'),
        ((np.inf, 0.1, 0.1), 'range infinite or over max_range'),
        ((12_000.0, 0.1, 0.1), 'millimetres instead of metres'),
        ((-3.0, 0.1, 0.1), 'zero or negative range'),
        ((0.0, 0.1, 0.1), 'zero or negative range'),
        ((5.0, -np.inf, 1e308), 'angle infinite or too large'),
        ((5.0, 45.0, 10.0), 'degrees instead of radians'),
    ],
)
def test_an_impossible_value_is_named_with_its_anchor(site, values, cause):
    site.tamper['3'] = lambda cloud: [cloud, site.cloud('3', ['odd'], *values)]
    site.diagnosed(cause, 'anchor 3')


def test_extreme_values_and_deviations_in_any_mix_give_only_finite_output(site):
    rng = np.random.default_rng(0)
    extremes = [np.nan, np.inf, -np.inf, 0, -1, 5e-324, 1e-9, 1, np.pi / 2, np.pi, 999, 1e308]
    errors, ids = counted(site, 'internal errors'), [f'wild{n}' for n in range(30)]
    # So many rounds, however slow the node is. Without an end, a busy machine would fall behind.
    left = list(rng.choice(extremes, (15 * len(ANCHORS), 5, len(ids))))

    def with_wild_ones(cloud):
        return [cloud, site.cloud('', ids, *left.pop())] if left else [cloud]

    site.tamper = dict.fromkeys(ANCHORS.id, with_wild_ones)
    site.probe.wait_for(lambda: not left)
    site.located()
    site.diagnosed('')  # a report from after the last of them
    assert counted(site, 'internal errors') == errors


def test_an_unknown_anchor_is_named(site):
    site.shared.publish(site.cloud('anchor_9', *sightings('1', STEADY)))
    site.diagnosed("unknown anchor: frame_id 'anchor_9'")


def test_duplicates_are_counted_and_a_stamp_is_never_published_twice(site):
    first = site.cloud('4', *sightings('4', STEADY))
    site.tamper['4'] = lambda cloud: [cloud, cloud, first]
    site.diagnosed('duplicate', 'anchor 4')
    site.diagnosed('stamp', 'anchor 4')


def test_a_tag_that_stands_on_an_anchor_is_located(site):
    site.tags['perched'] = ANCHORS.position[0]
    site.located()
    site.diagnosed('zero or negative range', 'anchor 1')


@pytest.mark.parametrize('seconds', [-1e9, -60, 60, 1e8])
def test_a_stray_stamp_is_dropped(site, seconds):
    before = counted(site, 'stamp')
    site.shared.publish(*shifted(seconds)(site.cloud('1', ['a', 'stray'], 3.0, 0.0, 0.0)))
    site.probe.wait_for(lambda: counted(site, 'stamp') > before)
    assert 'stamp far in the past or future' in site.reports[-1].status[1].message
    site.located()
    assert not site.frames['stray']


@pytest.mark.parametrize(
    ('anchor', 'seconds'), [('2', -1e10), ('3', -1.6e9), ('4', 3600)], ids=['zero', 'boot', 'zone']
)
def test_an_anchor_with_a_wrong_clock_is_used_at_the_time_of_receipt(site, anchor, seconds):
    tag = f'seen_by_{anchor}'
    site.tags[tag] = (15, 15, 3)
    for other in ANCHORS.id:
        site.tamper[other] = lambda _, other=other: [site.cloud(other, *sightings(other, STEADY))]
    site.tamper[anchor] = shifted(seconds)
    site.diagnosed('the time of receipt was used', f'anchor {anchor}')
    site.located(tag)
    assert site.stamps(tag)[-1] == pytest.approx(site.time, abs=5)


def test_an_anchor_that_dies_is_named_until_it_returns(site):
    site.tamper['5'] = lambda _: []
    site.diagnosed('silent anchor 5')
    site.located()
    site.restore()
    site.diagnosed('OK', 'anchor 5')


def test_a_moved_tag_is_followed_through_30_percent_loss(site):
    rng = np.random.default_rng(0)
    for anchor in ANCHORS.id:
        site.tamper[anchor] = lambda cloud: [cloud] if rng.random() > 0.3 else []
    for place in [(5, 5, 1), (25, 18, 4)]:
        site.tags['carried'] = place
        site.located(times=5)


def test_a_tag_out_of_coverage_stops_and_then_frees_its_publisher(site):
    site.tags['leaver'] = (8, 20, 1)
    poses = site.probe.record(PoseWithCovarianceStamped, 'target_leaver/pose')
    site.probe.wait_for(lambda: len(poses) > 3)  # it reports regularly
    site.restore()
    last = site.time
    site.diagnosed('leaver')
    site.probe.wait_for(lambda: not site.probe.node.count_publishers('target_leaver/pose'))
    site.located()  # the graph can be ahead of the messages that wait
    assert site.stamps('leaver').max() < last + 1e-3
    assert seconds_from_stamp(poses[-1].header.stamp) < last + 1e-3


def test_a_flood_of_ids_is_refused_and_known_tags_keep_their_place(site):
    rng = np.random.default_rng(0)

    def flood(cloud):
        ids = [rng.bytes(6).hex(':') for _ in range(500)]
        return [site.cloud('1', ids, 5.0, 0.1, 0.1), cloud]

    site.tamper['1'] = flood
    status = site.diagnosed('refused at the limit of max_targets')
    site.located()
    assert sum(int(v.value) for v in status.values if v.key.startswith('tags ')) <= MAX_TARGETS
    site.restore()
    site.tags['latecomer'] = (4, 4, 4)
    site.located()


def test_a_tick_that_overruns_is_skipped_and_leaves_no_backlog(site):
    site.tags['slow'] = (4, 9, 4)
    assert 'free a core' in site.diagnosed('tick overran its period').message  # it only sleeps
    site.located('slow', times=4)
    assert np.diff(site.stamps('slow')).min() > 0.25  # each tick took in all rounds that waited
    assert site.time - site.stamps('slow')[-1] < 1.5


def test_an_exception_in_a_tick_is_logged_once_diagnosed_and_survived(site):
    before = counted(site, 'internal errors')
    site.tags['crash'] = (4, 9, 4)
    status = site.diagnosed("internal error, so all tags were cleared: IndexError('on purpose')")
    site.probe.wait_for(lambda: counted(site, 'internal errors') > before + 2)
    assert status.level == DiagnosticStatus.ERROR
    assert site.node.output.count('on purpose') == 1
    assert 'in _tick' in site.node.output


def test_an_estimate_that_is_not_finite_is_withheld(site):
    site.tags['poison'] = (4, 9, 4)
    site.diagnosed('tag poison is not finite')
    site.located(*STEADY)
    assert not site.frames['poison']


def test_a_cloud_for_each_range_is_as_good_as_one_for_all(site):
    site.tags['c'] = (3, 4, 5)
    for anchor in ANCHORS.id:
        site.tamper[anchor] = lambda _, anchor=anchor: [
            site.cloud(anchor, *sightings(anchor, {tag: place}))
            for tag, place in site.tags.items()
        ]
    site.located(times=5)


def test_a_node_that_was_starved_reports_its_backlog_and_its_loss(site):
    cloud = serialize_message(site.cloud('1', [], []))
    site.node.process.send_signal(signal.SIGSTOP)
    for _ in range(3000):
        site.publishers['1'].publish(cloud)
    site.node.process.send_signal(signal.SIGCONT)
    site.tags['stuck'] = (4, 9, 4)
    site.diagnosed('backlog: messages waited')
    if 'cyclonedds' not in get_rmw_implementation_identifier():  # that numbers no messages
        site.probe.wait_for(lambda: counted(site, 'dropped'))


def test_a_mistake_is_named_as_the_library_names_it():
    def clockwise(anchor):
        tags, ranges, azimuths, elevations = sightings(anchor, site.tags)
        return [site.cloud(anchor, tags, ranges, -azimuths, elevations)]

    with open_site() as site, site.localizer():
        site.tags |= {'c': (3, 20, 1), 'd': (25, 12, 2), 'e': (14, 27, 3)}
        site.tamper = {anchor: lambda _, a=anchor: clockwise(a) for anchor in ANCHORS.id}
        assert site.diagnosed(str(Fault.CLOCKWISE.finding())).level == DiagnosticStatus.WARN


def test_a_range_that_freezes_is_named_as_stale():
    anchor, noise = ANCHORS.id[0], list(np.random.default_rng(0).normal(0, 0.1, 20))

    def freezing(_):
        tags, ranges, *angles = sightings(anchor, site.tags)
        error = noise.pop() if len(noise) > 1 else noise[0]
        return [site.cloud(anchor, tags, ranges + error, *angles)]

    with open_site() as site, site.localizer():
        site.probe.wait_for(lambda: site.clouds)
        site.tamper = {anchor: freezing}
        assert site.diagnosed('stale value').level == DiagnosticStatus.WARN


def test_a_second_localizer_is_reported(site):
    with site.localizer('-r', '__node:=twin', publish_tf=False):
        site.diagnosed('a second localizer publishes on')
