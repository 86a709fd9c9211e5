"""A parked robot in a running node: its array, bad odometry, and anchors that change."""

import signal

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from qdsmds_ros import InputError
from qdsmds_ros.core.base.geometry import rotation_from_rpy, spherical_from_vector
from qdsmds_ros.io.anchors import write_anchors
from qdsmds_ros.nodes.localizer.odometry_input import parse
from qdsmds_ros.nodes.ros.geometry_messages import pose as pose_message
from qdsmds_ros.nodes.ros.stamps import stamp_from_seconds

from sites import ANCHORS, change, open_site, set_parameter


@pytest.mark.parametrize('frame', ['o', 'odom', 'r1/odom', '/r12/odom', 'robot_one/odom'])
def test_the_bytes_are_read_as_rclpy_wrote_them(frame):
    header = Header(stamp=stamp_from_seconds(12.25), frame_id=frame)
    message = Odometry(header=header, child_frame_id='base')
    message.pose.pose = pose_message([1, 2, 3], rotation_from_rpy([0, 0, np.pi / 3])[0])
    stamp, *frames, pose = parse(data := serialize_message(message))
    assert (stamp, frames) == (12.25, [frame.lstrip('/'), 'base'])
    assert pose == pytest.approx([1, 2, 3, 0, 0, 0.5, 0.75**0.5])
    with pytest.raises(InputError, match='40 bytes'):
        parse(data[:40])


def test_the_transform_outlasts_bad_odometry_new_anchors_and_a_whole_cycle(tmp_path):
    bodies, anchors = tmp_path / 'bodies.csv', tmp_path / 'anchors.csv'
    bodies.write_text('body,target,x,y,z,yaw_deg\nr,eye,1,0,0.5,90\n')
    write_anchors(anchors, ANCHORS)
    ahead = (ANCHORS.position - [11, 10, 0.5]) @ rotation_from_rpy([0, 0, np.pi / 2])[0]
    files = {'anchors_file': anchors, 'bodies_file': bodies, 'robot_body': 'r'}
    with open_site() as site, site.localizer(**files) as node:
        probe, site.other_frames, looking = site.probe, ('odom', 'body_r'), [True]
        wheels = probe.publisher(Odometry, 'odom')
        eye = probe.publisher(PointCloud2, 'anchor_eye/measurements')

        def send(time):
            header = Header(stamp=stamp_from_seconds(time), frame_id='odom')
            wheels.publish(Odometry(header=header, child_frame_id='base_link'))

        def report():
            send(site.time)
            if looking[0]:
                eye.publish(site.cloud('eye', list(ANCHORS.id), *spherical_from_vector(ahead)))

        def goes_on_at(x):
            frames, seen = site.frames['odom'], len(site.frames['odom'])
            probe.wait_for(lambda: len(frames) > seen + 4 and abs(frames[-1][1][0] - x) < 0.05)
            np.testing.assert_allclose(frames[-1][1], [x, 10, 0], atol=0.05)

        probe.node.create_timer(0.1, report)
        goes_on_at(10)
        looking[0] = False  # from here on, the pose can come only from memory
        send(0), send(site.time + 1000)
        site.diagnosed('2 x odometry dropped')
        goes_on_at(10)

        node.process.send_signal(signal.SIGSTOP)  # as on a machine that is overloaded
        for step in range(500):
            send(site.time + step / 5000)
        node.process.send_signal(signal.SIGCONT)
        seen, later = len(site.frames['odom']), site.time + 0.1
        probe.wait_for(lambda: site.stamps('odom')[-1] > later + 1)  # it is dated a second ahead
        assert len(site.frames['odom']) < seen + 20  # the backlog took no tick for each message

        anchors.write_text('no anchors\n')
        result = set_parameter(site, 'anchors_file', str(anchors))
        assert not result.successful and 'anchors.csv' in result.reason
        site.located()
        write_anchors(
            anchors, ANCHORS.changed(list(range(5)), position=ANCHORS.position + np.eye(3)[0])
        )
        assert set_parameter(site, 'anchors_file', str(anchors)).successful
        goes_on_at(11)
        probe.wait_for(lambda: abs(site.errors('a')[-1] - 1) < 0.01)

        for step in ('deactivate', 'cleanup', 'configure', 'activate'):
            assert change(site, step)
        goes_on_at(11)
