"""A fleet through the real localizer over DDS, with a TF subscriber: rate, load and delay."""

import argparse
import contextlib
import os
import tempfile
import time
from collections import Counter

import numpy as np
from rclpy.serialization import deserialize_message
from tf2_msgs.msg import TFMessage

from benchmarks.common import print_table, warehouse
from benchmarks.rig import Site, clouds
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.anchors import write_anchors
from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp
from qdsmds_ros.simulation.scene import Scene, SceneOptions
from qdsmds_ros.standalone.runtime import loopback_environment

PERIOD = 0.1  # s
WARM_UP = 30  # rounds


def nearest(scene: Scene, index: int) -> Measurements:
    """Return one round, in which each tag is heard by its nearest five anchors."""
    places = scene.truth(index * PERIOD).position
    distances = np.linalg.norm(scene.anchors.position[:, None] - places, axis=2)
    return scene.measure(index)[(distances <= np.sort(distances, axis=0)[4]).ravel()]


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--tags', type=int, help='size of the fleet (1000; 500 in the warehouse)')
    parser.add_argument('--warehouse', action='store_true', help='200 anchors, five in reach')
    parser.add_argument('--seconds', type=float, default=20, help='how long to measure (20)')
    arguments = parser.parse_args()
    count = max(round(arguments.seconds / PERIOD), 10)
    scene = Scene(SceneOptions(tags=arguments.tags or 1000))
    if arguments.warehouse:
        floor = SceneOptions(tags=arguments.tags or 500, room=(152.0, 72.0, 2.0))
        scene = Scene(floor, warehouse())
    rounds = [clouds(nearest(scene, index), scene.anchors.id) for index in range(WARM_UP + count)]
    os.environ.update(loopback_environment())
    site = Site(scene.anchors.id)
    received: list[tuple[float, bytes]] = []
    site.listen(TFMessage, '/tf', lambda data: received.append((time.time(), data)))
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as running:
        write_anchors(file := f'{folder}/anchors.csv', scene.anchors)
        node = running.enter_context(site.localizer(anchors_file=file))
        site.play(rounds[:WARM_UP], PERIOD)
        began, cpu = time.time(), node.cpu_seconds()
        # Slipping by one period over the run, the rounds meet every phase of the node's timer.
        stamps = site.play(rounds[WARM_UP:], PERIOD * (1 + 1 / count))
        took = time.time() - began
        share, memory = (node.cpu_seconds() - cpu) / took, node.megabytes('VmHWM')
        site.spin_until(time.time() + 5 * PERIOD)

    updates: Counter[str] = Counter()
    delays = []  # from before the anchors publish until the subscriber has it: an upper bound
    for arrival, data in received:
        for frame in deserialize_message(data, TFMessage).transforms:
            if (stamp := seconds_from_stamp(frame.header.stamp)) > stamps[0] - PERIOD / 2:
                updates[frame.child_frame_id] += 1
                delays.append(1e3 * (arrival - stamp))
    rates = np.array([updates[f'target_{tag}'] for tag in scene.tags]) / took
    median, p99 = np.percentile(delays or [np.inf], [50, 99])
    print_table(
        f'{len(scene.tags)} tags, {len(scene.anchors)} anchors, {took:.0f} s, with TF',
        ['Figure', 'Measured'],
        [
            ['Rate sent', f'{count / took:.2f} Hz'],
            ['Rate of the median tag', f'{np.median(rates):.2f} Hz'],
            ['Rate of the slowest tag', f'{rates.min():.2f} Hz'],
            ['Share of a core', f'{share * 100:.1f} %'],
            ['Peak resident memory', f'{memory:.0f} MB'],
            ['Measurement to TF, median', f'{median:.0f} ms'],
            ['Measurement to TF, p99', f'{p99:.0f} ms'],
        ],
    )


if __name__ == '__main__':
    main()
