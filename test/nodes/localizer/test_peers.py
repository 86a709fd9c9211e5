"""Tags that measure each other, over DDS."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from qdsmds_ros.nodes.ros.clouds import measurement_cloud
from qdsmds_ros.simulation.scene import Scene, SceneOptions
from qdsmds_ros.standalone.share import config_path

from harness import NodeProcess, new_namespace, probe_in, xyz

PLACES = {'A': (0, 0), 'B': (10, 0), 'C': (5, 9), 'a': (2, 3), 'b': (8, 2), 'far': (12, 8)}


def localizer(namespace, folder, **parameters):
    rows = [f'{name},{x},{y}' for name, (x, y) in PLACES.items() if name.isupper()]
    (folder / 'anchors.csv').write_text('\n'.join(['anchor,x,y', *rows]))
    return NodeProcess('localizer', namespace, anchors_file=folder / 'anchors.csv', **parameters)


def distance(one, other):
    return np.linalg.norm(np.subtract(PLACES[one], PLACES[other])) + np.random.uniform(0, 1e-3)


def cloud(probe, frame, own, others):
    stamp = probe.node.get_clock().now().to_msg()
    return measurement_cloud(frame, stamp, others, [distance(own, other) for other in others])


def yaw(quaternion):
    return 2 * np.arctan2(quaternion.z, quaternion.w)


def test_the_simulators_tags_get_poses_with_yaws_and_their_links_are_drawn():
    options, namespace = {'peers': True, 'reach': 16, 'moving': 0}, new_namespace()
    scene = Scene(SceneOptions(**options))
    links = scene.measure(0)
    tag = min(set(scene.tags) - set(links.target[np.isin(links.anchor, scene.anchors.id)]))
    row = scene.tags.tolist().index(tag)
    with (
        probe_in(namespace) as probe,
        NodeProcess('simulator', namespace, **options),
        NodeProcess('localizer', namespace, anchors_file=config_path('anchors.yaml'), peers=True),
    ):
        poses = probe.record(Odometry, f'target_{tag}/odometry')
        frames, pictures = probe.record(TFMessage, '/tf'), probe.record(MarkerArray, 'markers')

        def drawn(ns):
            return [m for each in pictures for m in each.markers if m.ns == ns and m.points]

        probe.wait_for(lambda: len(poses) > 5 and frames and drawn('peers') and drawn('headings'))
    pose, truth = poses[-1].pose, scene.truth(0.0).position
    assert xyz(pose.pose.position) == pytest.approx(truth[row], abs=0.7)
    frame = [t for each in frames for t in each.transforms if t.child_frame_id == f'target_{tag}']
    for rotation in (pose.pose.orientation, frame[-1].transform.rotation):
        assert np.cos(yaw(rotation) - scene.yaws(0.0)[row]) > np.cos(0.2)
    assert 0 < pose.covariance[35] < 0.1**2
    lines = drawn('peers')[-1]
    ends = np.array([xyz(point) for point in lines.points]) + xyz(lines.pose.position)
    assert len(ends) > 2 * len(truth)
    assert np.linalg.norm(ends[:, None] - truth, axis=2).min(1).max() < 1


def test_a_tag_may_report_on_a_topic_of_its_own(tmp_path):
    namespace = new_namespace()
    with probe_in(namespace) as probe, localizer(namespace, tmp_path, peers=True):
        poses = probe.record(PoseWithCovarianceStamped, 'target_far/pose')
        reports = {'anchor_a': ('a', list('ABC')), 'target_b': ('b', list('ABC'))}
        reports['anchor_far'] = 'far', ['a', 'b', 'C']
        publishers = {
            name: probe.publisher(PointCloud2, f'{name}/measurements') for name in reports
        }

        def send():
            for name, publisher in publishers.items():
                publisher.publish(cloud(probe, '', *reports[name]))
            return poses

        probe.wait_for(send)
    assert xyz(poses[-1].pose.pose.position)[:2] == pytest.approx(PLACES['far'], abs=0.1)


def test_a_mapping_finds_the_topics_of_tags_that_measure(tmp_path):
    namespace, mapping = new_namespace(), tmp_path / 'mapping.yaml'
    mapping.write_text(
        "type: std_msgs/msg/String\ntopic: 'node_{anchor}/text'\n"
        "pattern: '(?P<target>\\w+) (?P<range>[\\d.]+)'\n"
    )
    with probe_in(namespace) as probe, localizer(namespace, tmp_path, peers=True, mapping=mapping):
        poses = probe.record(PoseWithCovarianceStamped, 'target_far/pose')
        heard = {'a': ['A', 'B', 'C', 'far'], 'b': ['A', 'B', 'C', 'far'], 'C': ['far']}
        publishers = {name: probe.publisher(String, f'node_{name}/text') for name in heard}

        def send():
            for name, publisher in publishers.items():
                for other in heard[name]:
                    publisher.publish(String(data=f'{other} {distance(name, other):.5f}'))
            return poses

        probe.wait_for(send)
    assert xyz(poses[-1].pose.pose.position)[:2] == pytest.approx(PLACES['far'], abs=0.1)


def test_without_peers_a_cloud_from_a_tag_gets_the_advice_to_set_it(tmp_path):
    namespace = new_namespace()
    with probe_in(namespace) as probe, localizer(namespace, tmp_path):
        reports = probe.record(DiagnosticArray, '/diagnostics')
        publisher = probe.publisher(PointCloud2, 'measurements')

        def send():
            publisher.publish(cloud(probe, 'anchor_A', 'A', ['a']))
            publisher.publish(cloud(probe, 'target_a', 'a', ['b']))
            return any('peers:=true' in str(report) for report in reports[-1:])

        probe.wait_for(send)
