import math
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from qdsmds_ros.cli.main import main
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.findings.evaluation import errors_against_truth, score
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.sources.clouds import measurements_from_cloud, positions_from_cloud
from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp

from harness import RECORDINGS, NodeProcess, new_namespace, probe_in

STARLOC = RECORDINGS / 'starloc' / 'run-d'
HEADER = 'time,anchor,target,range,azimuth,elevation\n'


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / 'measurements.csv'
    path.write_text(
        HEADER + '-2,a,007,1,0.1,\n-2,b,007,9,0,0\n-2,a,8,2,0.2,\n-1,a,8,3,0,0\n7200,a,8,4,0,0\n'
    )
    return path


def stamps(clouds):
    return np.array([seconds_from_stamp(cloud.header.stamp) for cloud in clouds])


def test_a_late_subscriber_gets_every_row_stamped_now_and_no_long_silence(recording, tmp_path):
    truth_file = tmp_path / 'truth.csv'
    truth_file.write_text('time,target,x,y,z\n-1,8,1,2,3\n')
    namespace = new_namespace()
    files = {'measurements_file': recording, 'truth_file': truth_file}
    with probe_in(namespace) as probe, NodeProcess('player', namespace, speed=20, **files) as node:
        probe.wait_for(lambda: 'waiting for a subscriber' in node.output)
        began = time.time()
        truths = probe.record(PointCloud2, 'truth')
        clouds = probe.record(PointCloud2, 'anchor_a/measurements', qos_profile_sensor_data)
        probe.wait_for(lambda: len(clouds) == 3 and truths)
        assert node.wait() == 0
    reports = [measurements_from_cloud(cloud, 'a', 0) for cloud in clouds]
    assert [report.range.tolist() for report in reports] == [[1, 2], [3], [4]]
    assert reports[0].target.tolist() == ['007', '8']
    assert np.isnan(reports[0].elevation).all()
    first, second, third = stamps(clouds)
    assert began < first < second < third < time.time()
    assert second - first == pytest.approx(1 / 20, abs=0.01)
    truth = positions_from_cloud(truths[0])
    assert_allclose(truth.position, [[1, 2, 3]])
    assert truth.time[0] == pytest.approx(second, abs=0.01)


def test_with_simulated_time_it_drives_the_clock_keeps_the_times_and_loops(recording):
    namespace = new_namespace()
    parameters = {'measurements_file': recording, 'speed': 20, 'loop': True, 'use_sim_time': True}
    with (
        probe_in(namespace) as probe,
        NodeProcess('player', namespace, cold=True, **parameters) as node,
    ):
        ticks = probe.record(Clock, '/clock')
        clouds = probe.record(PointCloud2, 'anchor_a/measurements')
        probe.wait_for(lambda: len(clouds) >= 4)
        probe.wait_for(lambda: any(tick.clock.sec >= 7203 for tick in ticks))
        assert node.interrupt() == 0
    assert_allclose(stamps(clouds)[:4], [1, 2, 7203, 1])


@pytest.mark.parametrize(
    ('text', 'cause'), [(None, "'measurements_file' is ''"), (HEADER, 'measurements.csv')]
)
def test_nothing_to_play_is_one_line_of_error(tmp_path, text, cause):
    path = tmp_path / 'measurements.csv'
    path.write_text(text or '')
    with NodeProcess('player', new_namespace(), measurements_file=path if text else '') as node:
        assert node.wait() == 1
        assert cause in node.output
        assert len(node.output.splitlines()) == 1


def played(site, tape):
    """Return what a localizer with the parameters `site` makes of a player's `tape`."""
    namespace = new_namespace()
    with (
        probe_in(namespace) as probe,
        NodeProcess('localizer', namespace, use_sim_time=True, **site),
    ):
        clouds = probe.record(PointCloud2, 'targets')
        probe.wait_for(lambda: probe.node.count_publishers(f'{namespace}/targets'))
        with NodeProcess('player', namespace, use_sim_time=True, **tape) as player:
            probe.wait_for(lambda: not player.alive, timeout=120)
            assert player.wait() == 0
    return Positions.concatenate([positions_from_cloud(cloud) for cloud in clouds])


def test_range_differences_through_the_nodes_give_what_locate_gives(tmp_path):
    """The tags stand and have no noise, so a busy node may skip ticks."""
    scene = ['-p', 'tags:=2', '-p', 'measures:=tdoa', '-p', 'moving:=0', '-p', 'range_std:=0']
    assert main(['simulate', '-o', str(tmp_path), '--duration', '4', *scene]) == 0
    recording, anchors, out = (tmp_path / f'{n}.csv' for n in ('measurements', 'anchors', 'out'))
    assert main(['locate', str(recording), '--anchors', str(anchors), '-o', str(out)]) == 0
    estimates = played({'anchors_file': anchors}, {'measurements_file': recording, 'speed': 4})
    estimates.time -= 1  # the player starts no recording at zero
    result = score(errors_against_truth(estimates, read_positions(out)))
    assert set(estimates.target) == {'1', '2'}
    assert result.median < 0.01


@pytest.mark.skipif(not STARLOC.is_dir(), reason=f'the recording is not in {STARLOC}')
def test_a_real_recording_through_the_localizer_has_a_median_error_under_10_cm(tmp_path):
    header, *rows = (STARLOC / 'measurements.csv').read_text().splitlines(keepends=True)
    first_minute = [row for row in rows if float(row.partition(',')[0]) < 60]
    (recording := tmp_path / 'measurements.csv').write_text(''.join([header, *first_minute]))
    site = {
        'anchors_file': STARLOC / 'anchors.csv',
        'range_std': 0.1,
        'angle_std': math.radians(1),
    }
    estimates = played(site, {'measurements_file': recording, 'speed': 8})
    truth = read_positions(STARLOC / 'truth.csv')
    # This recording has truth at the instant of each measurement.
    expected = [np.interp(estimates.time, truth.time, axis) for axis in truth.position.T]
    errors = np.linalg.norm(estimates.position - np.column_stack(expected), axis=1)
    print(f'{len(errors)} estimates, median error {np.median(errors):.3f} m')
    seconds = np.unique(truth.time[truth.time < 60].astype(int))
    assert len(np.unique(estimates.time.astype(int))) > 0.85 * len(seconds)
    assert np.median(errors) < 0.1
