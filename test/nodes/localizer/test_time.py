"""Simulated time that stops and loops, and a localizer that starts again."""

import pytest
from tf2_msgs.msg import TFMessage

from qdsmds_ros.nodes.ros.topics import TF_STATIC_QOS

from sites import open_site


@pytest.fixture(scope='module')
def running():
    with open_site(simulated=True) as site, site.localizer() as site.node:
        site.located()
        yield site


@pytest.fixture
def site(running):
    running.forget()
    yield running
    running.check()
    assert running.node.alive


def test_a_paused_clock_is_named_and_loses_no_tag(site):
    site.paused = True
    status = site.diagnosed('/clock is paused')
    assert {pair.key: pair.value for pair in status.values}['tags located'] == '2'
    site.paused = False


def test_a_looping_bag_clears_the_state_and_starts_again(site):
    site.tags['moved'], site.tags['gone'] = (5, 5, 1), (9, 9, 1)
    site.located()
    del site.tags['gone']
    site.tags['moved'] = (25, 20, 3)
    site.time -= 60
    status = site.diagnosed('time jumped back')
    site.located()
    assert 'gone' not in status.message
    assert site.errors('moved')[site.stamps('moved') <= site.time].max() < 0.05
    assert site.stamps('gone').min() > site.time
    site.forget()


def test_a_restarted_localizer_carries_on_and_tf_has_a_switch():
    with open_site() as site:
        with site.localizer() as node:
            site.located()
            node.process.kill()
        with site.localizer():
            site.located()
            site.check()
    with open_site() as site, site.localizer(publish_tf=False):
        static = site.probe.record(TFMessage, '/tf_static', TF_STATIC_QOS)
        site.probe.wait_for(lambda: len(site.poses) > 3)
        assert not site.frames
        assert not static
