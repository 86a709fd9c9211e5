"""The localizer with a device of its own, in place of topics."""

import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from serial import Serial

from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp

from hardware import TAG, Broker, Dwm1001, ranges, write_anchors
from harness import NodeProcess, new_namespace, probe_in, xyz


def test_a_dwm1001_gives_poses_across_unplugging_and_is_released_when_inactive(tmp_path):
    namespace, port = new_namespace(), str(tmp_path / 'tty')
    wiring = {'device': port, 'mapping': 'dwm1001', 'anchors_file': write_anchors(tmp_path)}
    with (
        Dwm1001(tmp_path / 'tty', ranging=True) as tag,
        NodeProcess('localizer', namespace, **wiring, height=0.3) as node,
        probe_in(namespace) as probe,
    ):
        poses = probe.record(PoseWithCovarianceStamped, 'target_tag/pose')
        reports = probe.record(DiagnosticArray, '/diagnostics')
        probe.wait_for(lambda: poses and reports)

        tag.unplug()
        probe.wait_for(lambda: f'connection lost: {port}' in reports[-1].status[0].message)
        assert reports[-1].status[0].level == DiagnosticStatus.WARN
        plugged = time.time()
        tag.plug()
        probe.wait_for(lambda: plugged < seconds_from_stamp(poses[-1].header.stamp) < time.time())
        assert xyz(poses[-1].pose.pose.position) == pytest.approx(TAG, abs=0.2)
        assert tag.commands == [b'les']

        request = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_DEACTIVATE))
        assert probe.call(ChangeState, 'localizer/change_state', request).success
        Serial(port, exclusive=True).close()
        assert node.output.count(f'reading {port} as dwm1001') == 2
        assert 'nothing publishes' not in node.output


def test_a_broker_is_read_while_a_missing_port_is_named(tmp_path, monkeypatch):
    pytest.importorskip('amqtt', reason='the broker comes with `make env`')
    monkeypatch.setenv('QDSMDS_MQTT_PASSWORD', Broker.PASSWORD)
    namespace, rng = new_namespace(), np.random.default_rng(0)
    broker, anchors = Broker(tmp_path), write_anchors(tmp_path)
    devices = [f'cart=mqtt://reader@127.0.0.1:{broker.port}/uwb/#', str(tmp_path / 'tty')]
    with (
        NodeProcess(
            'localizer', namespace, cold=True, device=devices, anchors_file=anchors
        ) as node,
        broker,
        probe_in(namespace) as probe,
    ):
        poses = probe.record(PoseWithCovarianceStamped, 'target_cart/pose')
        probe.wait_for(lambda: poses or broker.publish('uwb/cart', ranges(rng)))
        assert xyz(poses[-1].pose.pose.position)[:2] == pytest.approx(TAG[:2], abs=0.2)
        probe.wait_for(lambda: f'no such port: {tmp_path}/tty; plug' in node.output)
        assert node.interrupt() == 0
        assert Broker.PASSWORD not in node.output
