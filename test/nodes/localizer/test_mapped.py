import json
import math
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from qdsmds_ros.io.sources.detections import decoder
from qdsmds_ros.io.sources.mapping_files import read_mapping

from harness import PATIENT, NodeProcess, new_namespace, probe_in, xyz
from vendors import AZIMUTH, CASES, ELEVATION, POINT, RANGE, vendor_environment


def localizer(namespace, folder, mapping):
    (folder / 'anchors.csv').write_text('anchor,x,y,z\nA1,0,0,0\n')
    (folder / 'mapping.yaml').write_text(mapping)
    files = {'anchors_file': folder / 'anchors.csv', 'mapping': folder / 'mapping.yaml'}
    return NodeProcess('localizer', namespace, **files)


def test_each_preset_reads_its_drivers_message_over_dds(tmp_path):
    began = time.time()
    code = f'import vendors; vendors.drive({new_namespace()!r}, {str(tmp_path)!r})'
    environment, folder = {**os.environ, **vendor_environment()}, Path(__file__).parents[2]
    output = subprocess.check_output([sys.executable, '-c', code], env=environment, cwd=folder)
    received = json.loads(output.splitlines()[-1])
    assert received.keys() == CASES.keys()
    for preset, rows in received.items():
        expected = [RANGE, math.radians(AZIMUTH), math.radians(ELEVATION)]
        measured = {'range': 1, 'nooploop_tag': 1, 'nooploop_aoa': 2}.get(preset, 3)
        expected[measured:] = [math.nan] * (3 - measured)
        assert (rows['anchor'], rows['target']) == (['1'], ['7']), preset
        assert began < rows['time'][0] < time.time(), preset
        values = rows['range'] + rows['azimuth'] + rows['elevation']
        np.testing.assert_allclose(values, expected, err_msg=preset)


def test_a_bad_message_is_counted_and_good_ones_give_poses(tmp_path):
    mapping = (
        'type: sensor_msgs/JointState\ntopic: fixes\ntime: header.stamp\n'
        'anchor: header.frame_id\ntarget: name[]\nx: position[]\ny: velocity[]\nz: effort[]\n'
    )
    namespace = new_namespace()
    with localizer(namespace, tmp_path, mapping), probe_in(namespace) as probe:
        poses = probe.record(PoseWithCovarianceStamped, 'target_cart/pose')
        reports = probe.record(DiagnosticArray, '/diagnostics')
        publisher = probe.publisher(JointState, 'fixes')

        def send(*names):
            x, y, z = ([value] for value in POINT.values())
            message = JointState(name=names, position=x, velocity=y, effort=z)
            message.header.frame_id = 'anchor_A1'
            message.header.stamp = probe.node.get_clock().now().to_msg()
            publisher.publish(message)

        probe.wait_for(lambda: send('cart', 'extra') or 'one common length' in str(reports))
        assert not poses
        probe.wait_for(lambda: send('cart') or poses)
    np.testing.assert_allclose(xyz(poses[0].pose.pose.position), list(POINT.values()), atol=0.05)


@pytest.mark.parametrize(
    ('change', 'words'),
    [
        ('x: point.w', "line 2: x is 'point.w', but geometry_msgs/msg/Point has no field 'w'; it"),
        ('type: geometry_msgs/Pointy', 'PointStamped'),
        ('type: absent_msgs/Fix', 'sensor_msgs'),
    ],
)
def test_a_wrong_path_or_type_stops_the_node_and_lists_what_exists(tmp_path, change, words):
    with localizer(new_namespace(), tmp_path, f'preset: point\n{change}\n') as node:
        assert node.wait() == 1
        assert words in node.output
        assert node.output.count('\n') == 1


def test_lines_from_a_serial_bridge_give_poses_and_chatter_is_no_fault(tmp_path):
    (tmp_path / 'anchors.csv').write_text('anchor,x,y\n1A01,0,0\n0B02,3,0\n4C03,0,4\n')
    line = '1A01[0.00,0.00,0.00]=5.00 0B02[3.00,0.00,0.00]=4.00 4C03[0.00,4.00,0.00]=3.00'
    namespace, given = new_namespace(), {'anchors_file': tmp_path / 'anchors.csv'}
    with (
        NodeProcess('localizer', namespace, prelude=PATIENT, mapping='dwm1001', **given),
        probe_in(namespace) as probe,
    ):
        poses = probe.record(PoseWithCovarianceStamped, 'target_tag/pose')
        reports = probe.record(DiagnosticArray, '/diagnostics')
        publisher = probe.publisher(String, 'serial')
        probe.node.create_timer(0.1, lambda: publisher.publish(String(data=f'dwm> les\r\n{line}')))

        def noted_and_fine():
            summaries = [report.status[0] for report in reports]
            return any("skipped: 'dwm> les'" in s.message and s.level == s.OK for s in summaries)

        probe.wait_for(lambda: poses and noted_and_fine())
    np.testing.assert_allclose(xyz(poses[0].pose.pose.position), [3, 4, 0], atol=0.01)


def test_a_range_outside_its_own_limits_or_a_failed_ranging_is_left_out():
    def ranges(preset, fields, **common):
        mapping = read_mapping(preset)
        schema = dict.fromkeys([*fields[0], *common], ('float', False))
        timeless = replace(
            mapping, fields={k: v for k, v in mapping.fields.items() if k != 'time'}
        )
        decode = decoder(timeless, 'some/msg/Type', lambda _: schema)
        ids = {'anchor': 'a', 'target': 'b'}
        found = [decode(SimpleNamespace(**each, **common), ids)[0] for each in fields]
        return timeless.joined(found)[0].range.tolist()

    values = [{'range': value} for value in (0.1, 0.2, 5, 9, 10, math.inf, -math.inf)]
    assert ranges('range', values, min_range=0.2, max_range=9) == [0.2, 5, 9]
    assert ranges('range', values, min_range=0, max_range=0) == [0.1, 0.2, 5, 9, 10]
    reports = [{'distance': 1, 'status': 0}, {'distance': 2, 'status': 33}]
    assert ranges(
        'px4_uwb', reports, mac=1, mac_dest=2, aoa_azimuth_dev=0, aoa_elevation_dev=0
    ) == [1]
