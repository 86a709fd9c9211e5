import numpy as np
import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from qdsmds_ros import estimates_from_cloud
from qdsmds_ros.core.base.geometry import rigid, rotation_from_rpy
from qdsmds_ros.nodes.ros.geometry_messages import pose as pose_message
from qdsmds_ros.nodes.ros.geometry_messages import rigid_from_message, transform
from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp
from qdsmds_ros.nodes.ros.topics import TF_STATIC_QOS
from qdsmds_ros.simulation.scene import Scene, SceneOptions
from qdsmds_ros.standalone.share import config_path

from harness import NodeProcess, new_namespace, probe_in, xyz
from sites import ANCHORS, open_site

FILES = {'anchors_file': config_path('anchors.yaml'), 'bodies_file': config_path('bodies.csv')}


def as_matrix(frame):
    return rigid_from_message(frame.transform.translation, frame.transform.rotation)


def stamps(messages):
    return np.array([seconds_from_stamp(each.header.stamp) for each in messages])


def catch_up(probe, message, *records):
    """Wait until records of other topics reach the time of `message`, as each lags on its own."""
    [time] = stamps([message])
    probe.wait_for(lambda: all(each and stamps(each[-1:])[0] >= time for each in records))
    return message


def median_twist(odometries):
    twists = [each.twist.twist for each in odometries]
    return np.median([xyz(t.linear) for t in twists], 0), np.median([t.angular.z for t in twists])


def test_the_corrected_pose_of_a_cart_does_not_drift_as_its_odometry_does():
    namespace, scene = new_namespace(), {'cart': True, 'tags': 2, 'speed': 4.0}
    cart = Scene(SceneOptions(**scene)).cart
    with (
        NodeProcess('localizer', namespace, robot_body='cart', range_std=0.02, **FILES),
        NodeProcess('simulator', namespace, range_std=0.02, **scene),
        probe_in(namespace) as probe,
    ):
        tf, odometry = probe.record(TFMessage, '/tf'), probe.record(Odometry, 'odom')
        poses = probe.record(PoseWithCovarianceStamped, 'body_cart/pose')
        twists = probe.record(Odometry, 'body_cart/odometry')
        probe.wait_for(lambda: len(poses) > 50 and twists)
        twist = catch_up(probe, twists[-1], poses)

        def corrections():
            return [f for message in tf for f in message.transforms if f.child_frame_id == 'odom']

        def post_dated():
            """Count those that are a second after a pose. If poses are late, the others coast."""
            apart = np.subtract.outer(stamps(corrections()) - 1.0, stamps(poses))
            return np.count_nonzero(abs(apart) < 1e-5)

        probe.wait_for(lambda: post_dated() > 40)

    assert (twists[-1].header.frame_id, twists[-1].child_frame_id) == ('map', 'body_cart')
    assert twist.pose.pose in [pose.pose.pose for pose in poses]
    velocity, turning = median_twist(twists[-20:])
    np.testing.assert_allclose(velocity, [4, 0, 0], atol=1)  # in a turn, it lags
    assert turning == pytest.approx(cart.pose(1)[1], abs=0.2)

    frames = [frame for message in tf for frame in message.transforms]
    children = {'target_1', 'target_2', 'body_cart', 'odom'}
    tree = {(frame.header.frame_id, frame.child_frame_id) for frame in frames}
    assert tree == {('odom', 'base_link'), *[('map', child) for child in children]}

    first = odometry[0].pose.pose.orientation  # its yaw tells when the cart set off
    start = seconds_from_stamp(odometry[0].header.stamp)
    start -= 2 * np.arctan2(first.z, first.w) % (2 * np.pi) / cart.twist()[1]
    sent, times = corrections(), stamps(corrections()) - 1.0

    def error(correction, time):
        (place, yaw), (true_place, true_yaw) = cart.odometry(time - start), cart.pose(time - start)
        pose = correction @ rigid(place, rotation_from_rpy([0, 0, yaw])[0])
        turn = np.angle((pose[0, 0] + 1j * pose[1, 0]) * np.exp(-1j * true_yaw))
        return np.linalg.norm(pose[:3, 3] - true_place), abs(turn)

    errors = [error(as_matrix(f), t) for f, t in zip(sent[-30:], times[-30:], strict=True)]
    assert len(errors) == 30
    assert (np.median(errors, 0) < [0.1, 0.05]).all()
    assert error(as_matrix(sent[10]), times[-1])[0] > 1  # left uncorrected from then on
    assert np.linalg.eigvalsh(poses[-1].pose.covariance.reshape(6, 6)).min() > 0


@pytest.mark.parametrize(
    ('parameters', 'line'),
    [
        ({'robot_body': 'crat'}, "'crat'; use a body of 'bodies_file' (cart)"),
        ({'shards': 2}, 'use 1'),
    ],
)
def test_a_body_that_cannot_be_served_stops_the_node_with_one_line(parameters, line):
    with NodeProcess('localizer', new_namespace(), **FILES, **parameters) as node:
        assert node.wait() == 1
        [output] = node.output.splitlines()
        assert line in output


def test_missing_or_looping_odometry_is_diagnosed_and_the_body_is_still_published(tmp_path):
    file = tmp_path / 'bodies.csv'
    file.write_text('body,target,x,y,z\nr,a,0,2,2\nr,b,11,-3,5\ns,A,0,0,0\ns,B,1,0,0\n')
    with open_site() as site, site.localizer(bodies_file=file, robot_body='r', publish_tf=False):
        poses = site.probe.record(PoseWithCovarianceStamped, 'body_r/pose')
        site.diagnosed("no usable odometry: nothing on 'odom'")
        site.diagnosed('body never located: s')
        site.probe.wait_for(lambda: poses)
        pose = rigid_from_message(poses[-1].pose.pose.position, poses[-1].pose.pose.orientation)
        np.testing.assert_allclose(pose, rigid([10, 10, 0], np.eye(3)), atol=1e-3)
        site.tags, publisher = {}, site.probe.publisher(Odometry, 'odom')
        message = Odometry(child_frame_id='base_link')
        message.header.frame_id = 'map'
        site.probe.node.create_timer(0.1, lambda: publisher.publish(message))
        site.diagnosed('it needs frames of its own')


def test_anchors_without_a_pose_take_it_from_tf_and_are_not_published_again(tmp_path):
    file = tmp_path / 'anchors.yaml'
    file.write_text(
        'anchors: [1, 2, 3, 4, {anchor: 5, x: 0, y: 0, z: 0, rpy_deg: [0, -13.262676, 45]}]'
    )
    world = rigid([3, -1, 2], rotation_from_rpy([0.1, 0.2, 1])[0])  # both hang from 'site'
    frames = [transform('site', 'map', Time(), world[:3, 3], world[:3, :3])]
    for row, name in enumerate(['anchor_1', 'anchor_2', 'anchor_3', '4']):
        pose = world @ rigid(ANCHORS.position[row], ANCHORS.rotation[row])
        frames.append(transform('site', name, Time(), pose[:3, 3], pose[:3, :3]))
    with open_site() as site, site.localizer(anchors_file=file):
        static = site.probe.record(TFMessage, '/tf_static', TF_STATIC_QOS)
        site.diagnosed('no frame on /tf_static (anchor 1, 2, 3, 4)')
        site.probe.publisher(TFMessage, '/tf_static', TF_STATIC_QOS).publish(
            TFMessage(transforms=frames)
        )
        site.tamper['5'] = lambda cloud: []
        site.tags['new'] = (5.0, 20.0, 3.0)
        site.located()
    ours = [f.child_frame_id for m in static for f in m.transforms if f.header.frame_id == 'map']
    assert ours == ['anchor_5']


def test_a_robot_with_one_tag_gets_its_transform_its_pose_and_its_picture():
    namespace, files = new_namespace(), FILES | {'bodies_file': config_path('one_tag_cart.csv')}
    with (
        NodeProcess('localizer', namespace, robot_body='cart', **files),
        NodeProcess('simulator', namespace, cart=True, tags=1, speed=3.0),
        probe_in(namespace) as probe,
    ):
        tf, targets = probe.record(TFMessage, '/tf'), probe.record(PointCloud2, 'targets')
        poses, pictures = (
            probe.record(PoseWithCovarianceStamped, 'body_cart/pose'),
            probe.record(MarkerArray, 'markers'),
        )
        own, twists = (probe.record(Odometry, f'{n}/odometry') for n in ('target_1', 'body_cart'))
        probe.wait_for(lambda: len(poses) > 30)
        chosen = catch_up(probe, poses[-1], targets, own, twists)
    velocity, turning = median_twist(twists[-10:])
    np.testing.assert_allclose(velocity, [3, 0, 0], atol=1)  # in a turn, it lags
    assert turning == pytest.approx(0.4, abs=0.15)
    assert 'odom' in {frame.child_frame_id for message in tf for frame in message.transforms}
    assert {'bodies', 'headings', 'tracks', 'odometry'} <= {
        m.ns for p in pictures for m in p.markers
    }
    time, pose = seconds_from_stamp(chosen.header.stamp), chosen.pose.pose
    tag = min(map(estimates_from_cloud, targets), key=lambda each: abs(each.time[0] - time))
    body = rigid_from_message(pose.position, pose.orientation)
    assert tag.target.tolist() == ['1']
    assert np.linalg.eigvalsh(tag.covariance[0]).min() > 0
    same = min(own, key=lambda each: abs(seconds_from_stamp(each.header.stamp) - time))
    assert (same.header.frame_id, same.child_frame_id) == ('map', 'target_1')
    np.testing.assert_array_equal(xyz(same.pose.pose.position), tag.position[0])
    np.testing.assert_array_equal(xyz(same.twist.twist.linear), tag.velocity[0])
    variances = np.linalg.eigvalsh(same.twist.covariance.reshape(6, 6))
    assert 0 < variances[0] < variances[2] < 1 < variances[3]  # it knows no rate of turn
    assert body[:2, 0] @ tag.velocity[0, :2] > 2.4  # it heads where its tag is going
    assert np.linalg.eigvalsh(poses[-1].pose.covariance.reshape(6, 6)).min() > 0


def test_initialpose_gives_a_robot_at_rest_its_transform_and_a_bad_one_is_refused(tmp_path):
    (file := tmp_path / 'bodies.csv').write_text('body,target,x,y,z\nr,a,1,0,2\n')
    with open_site() as site, site.localizer(bodies_file=file, robot_body='r') as node:
        probe, site.other_frames = site.probe, ('odom', 'body_r')
        wheels = probe.publisher(Odometry, 'odom')
        arrows = probe.publisher(PoseWithCovarianceStamped, 'initialpose')
        standing = Odometry(header=Header(frame_id='odom'), child_frame_id='base_link')

        def stand():
            standing.header.stamp = probe.node.get_clock().now().to_msg()
            wheels.publish(standing)

        def point(frame='map', x=0.0, variance=0.07):
            arrow = PoseWithCovarianceStamped(header=Header(frame_id=frame))
            arrow.pose.pose = pose_message([x, 0, 0], rotation_from_rpy([0, 0, np.pi / 2])[0])
            arrow.pose.covariance[35] = variance
            arrows.publish(arrow)

        probe.node.create_timer(0.05, stand)
        for bad, reason in [
            ({'frame': 'odom'}, "initialpose refused: it is in the frame 'odom', not in 'map'"),
            ({'x': np.nan}, 'initialpose refused: the position is not finite'),
            ({'variance': np.inf}, 'initialpose refused: the covariance is not finite'),
        ]:
            point(**bad)
            probe.wait_for(lambda reason=reason: reason in node.output)
        site.diagnosed('initialpose refused')
        assert not site.frames['odom']
        point()
        probe.wait_for(lambda: site.frames['odom'])
    np.testing.assert_allclose(site.frames['odom'][0][1], [10, 11, 0], atol=0.01)  # behind its tag
