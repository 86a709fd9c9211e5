from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64
from visualization_msgs.msg import MarkerArray

from qdsmds_ros.io.sources.clouds import measurements_from_cloud, positions_from_cloud
from qdsmds_ros.nodes.ros.clouds import cloud_from_positions
from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp, stamp_from_seconds
from qdsmds_ros.simulation.scene import Scene, SceneOptions

from harness import NodeProcess, new_namespace, probe_in

START = 100.0


def test_the_scene_follows_a_simulated_clock_and_scores_estimates_at_their_own_time():
    options = {'tags': 3, 'seed': 4, 'moving': 1, 'take_turns': True, 'latency': 0.2}
    scene, namespace = Scene(SceneOptions(**options)), new_namespace()
    with (
        probe_in(namespace) as probe,
        NodeProcess('simulator', namespace, use_sim_time=True, duration=60, **options) as node,
    ):
        clouds = probe.record(PointCloud2, 'anchor_2/measurements')
        truths = probe.record(PointCloud2, 'truth')
        markers = probe.record(MarkerArray, 'markers')
        errors = probe.record(Float64, 'error')
        targets = probe.publisher(PointCloud2, 'targets')
        clock = probe.publisher(Clock, '/clock')
        times = iter(np.arange(START, START + 60, 0.02))
        time = START

        def advance():
            nonlocal time
            time = next(times)
            clock.publish(Clock(clock=stamp_from_seconds(time)))
            return len(clouds) > 2 and truths and markers

        probe.wait_for(advance)

        # The scene began at the first tick that the node heard.
        truth = positions_from_cloud(truths[-1])
        index = next(
            index
            for index in scene.rounds(60)
            if np.allclose(scene.truth(index / 10).position, truth.position)
        )
        start = truth.time[0] - index / 10
        stamp = seconds_from_stamp(clouds[-1].header.stamp)
        sent = scene.measure(round((stamp - start) * 10))
        sent = sent[sent.anchor == '2']
        assert_array_equal(measurements_from_cloud(clouds[-1], '2', stamp).range, sent.range)
        assert_allclose(stamp - start, sent.time, atol=1e-6)
        assert stamp <= time - 0.2 + 1e-6
        assert len(markers[-1].markers[0].points) == 3

        old = scene.truth(np.array([0.0, 0.1, 0.2]))
        old = replace(old, time=old.time + start, position=np.add(old.position, [0, 0.3, 0.4]))
        cloud = cloud_from_positions(old, 'map', stamp_from_seconds(time))
        probe.wait_for(lambda: targets.publish(PointCloud2()) or 'dropped' in node.output)
        probe.wait_for(lambda: targets.publish(cloud) or errors)
        assert errors[0].data == pytest.approx(0.5, abs=1e-6)

        end = Clock(clock=stamp_from_seconds(START + 200))
        probe.wait_for(lambda: clock.publish(end) or not node.alive)
        assert node.wait() == 0


def test_a_run_in_which_no_estimate_arrives_fails():
    with NodeProcess('simulator', new_namespace(), cold=True, duration=0.2) as node:
        assert node.wait() == 1
        assert 'no estimate arrived' in node.output
        assert 'Traceback' not in node.output
