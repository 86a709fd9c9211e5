import signal

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from rcl_interfaces.srv import DescribeParameters
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage
from transforms3d.quaternions import quat2mat
from visualization_msgs.msg import Marker, MarkerArray

from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.evaluation import errors_against_truth, score
from qdsmds_ros.io.sources.clouds import positions_from_cloud
from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp
from qdsmds_ros.nodes.ros.topics import TF_STATIC_QOS
from qdsmds_ros.simulation.scene import paper_anchors
from qdsmds_ros.standalone.share import config_path

from harness import PATIENT, NodeProcess, new_namespace, probe_in, xyz

ANCHORS_FILE = config_path('anchors.yaml')


def localizer(namespace, **parameters):
    return NodeProcess('localizer', namespace, **{'anchors_file': ANCHORS_FILE, **parameters})


def stamped(header, target, point):
    time = seconds_from_stamp(header.stamp)
    return Positions(np.array([time]), np.array([target], object), xyz(point)[None])


def heard_from_all(report):
    counts = [
        int(v.value) for status in report.status for v in status.values if v.key == 'samples'
    ]
    return min(counts) > 0


def test_an_outside_subscriber_gets_poses_and_tf_that_match_the_truth():
    """The tags stand, so that a busy node may merge rounds. A lone round keeps its own stamp."""
    namespace = new_namespace()
    with (
        localizer(namespace, prelude=PATIENT, range_std=0.01, angle_std=0.01),
        NodeProcess('simulator', namespace, tags=3, moving=0, range_std=0.01, epsilon_deg=1),
        probe_in(namespace) as probe,
    ):
        truth, targets = (probe.record(PointCloud2, topic) for topic in ('truth', 'targets'))
        poses = probe.record(PoseWithCovarianceStamped, 'target_1/pose')
        arrays, tf = probe.record(PoseArray, 'poses'), probe.record(TFMessage, '/tf')
        static = probe.record(TFMessage, '/tf_static', TF_STATIC_QOS)
        reports = probe.record(DiagnosticArray, '/diagnostics')
        # Anchors are discovered one by one, and a fix from the first alone is coarse.
        probe.wait_for(lambda: reports and heard_from_all(reports[-1]))
        complete = seconds_from_stamp(reports[-1].header.stamp)
        probe.wait_for(lambda: poses and seconds_from_stamp(poses[-1].header.stamp) > complete)
        for record in (poses, targets, tf):
            record.clear()
        probe.wait_for(lambda: min(map(len, (truth, targets, poses, arrays, tf))) > 15 and static)
        probe.wait_for(lambda: reports and reports[-1].status[0].message == '3 tags located')

    frames = [frame for message in tf for frame in message.transforms]
    assert {(frame.header.frame_id, frame.child_frame_id) for frame in frames} == {
        ('map', f'target_{tag}') for tag in '123'
    }
    outputs = [
        [stamped(pose.header, '1', pose.pose.pose.position) for pose in poses],
        [stamped(f.header, f.child_frame_id[-1], f.transform.translation) for f in frames],
        [positions_from_cloud(cloud) for cloud in targets],
    ]
    truth = Positions.concatenate([positions_from_cloud(cloud) for cloud in truth])
    for output in outputs:
        errors = errors_against_truth(Positions.concatenate(output), truth)
        result = score(errors[errors.time > complete])
        assert result.count >= 10
        assert result.rmse < 0.05
        assert abs(np.subtract.outer(errors.time, truth.time)).min() < 1e-6
    assert len(arrays[-1].poses) == 3
    stamps = [seconds_from_stamp(pose.header.stamp) for pose in poses]
    assert (np.diff(stamps) > 0).all()
    variances = np.linalg.eigvalsh(poses[-1].pose.covariance.reshape(6, 6))
    assert 0 < variances.min() < variances.max() < 10

    anchors = paper_anchors()
    for row, frame in enumerate(static[0].transforms):
        q = frame.transform.rotation
        assert frame.child_frame_id == f'anchor_{anchors.id[row]}'
        np.testing.assert_allclose(xyz(frame.transform.translation), anchors.position[row])
        np.testing.assert_allclose(
            quat2mat([q.w, q.x, q.y, q.z]), anchors.rotation[row], atol=1e-6
        )


def test_markers_show_the_scene_and_vanish_with_their_tag():
    namespace = new_namespace()
    with localizer(namespace, timeout=0.5), probe_in(namespace) as probe:
        arrays = probe.record(MarkerArray, 'markers')

        def shown():
            latest = {(m.ns, m.id): m.action for array in arrays for m in array.markers}
            return {ns for (ns, _), action in latest.items() if action == Marker.ADD}

        site = {'anchors', 'boresights', 'anchor_labels', 'floor', 'outline', 'legend'}
        site |= {'truth', 'error'}
        with NodeProcess('simulator', namespace, tags=2, measures='range', reflected=0.1):
            moving = {'tags', 'labels', 'ellipsoids', 'trails', 'drop_lines'}
            probe.wait_for(lambda: shown() == site | moving | {'rays', 'distrusted'})
        probe.wait_for(lambda: shown() == site)


def test_parameters_are_described_and_ctrl_c_twice_exits_cleanly():
    namespace = new_namespace()
    with localizer(namespace, cold=True, rate=10) as node, probe_in(namespace) as probe:
        request = DescribeParameters.Request(names=list(Settings.declared()))
        answer = probe.call(DescribeParameters, 'localizer/describe_parameters', request)
        node.process.send_signal(signal.SIGINT)
        assert node.interrupt() == 0
        assert 'Traceback' not in node.output
    described = {descriptor.name: descriptor for descriptor in answer.descriptors}
    assert all(described[name].description for name in Settings.declared())
    assert described['rate'].floating_point_range[0].to_value == 1000


@pytest.mark.parametrize(
    ('parameters', 'line'),
    [
        ({'rate': -5}, "parameter 'rate' is -5; use a number from 0.01 to 1000"),
        ({'anchors_file': ''}, "parameter 'anchors_file' is ''; give a CSV or YAML file"),
        ({'anchors_file': '/none.csv'}, "'anchors_file' is '/none.csv'"),
    ],
)
def test_a_bad_configuration_stops_the_node_with_one_line(parameters, line):
    with localizer(new_namespace(), cold='rate' in parameters, **parameters) as node:
        assert node.wait() == 1
        [output] = node.output.splitlines()
        assert line in output
