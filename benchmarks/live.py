"""A fleet through the real localizer over DDS, with a TF subscriber: rate, load and delay."""

import argparse
import os
import time
from collections import Counter

import numpy as np
from rclpy.serialization import deserialize_message
from tf2_msgs.msg import TFMessage

from benchmarks.common import print_table
from benchmarks.rig import Site, clouds
from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp
from qdsmds_ros.simulation.scene import Scene, SceneOptions
from qdsmds_ros.standalone.runtime import loopback_environment

PERIOD = 0.1  # s
WARM_UP = 30  # rounds


def main() -> None:
    """Print the figures beside their targets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--tags', type=int, default=1000, help='size of the fleet (1000)')
    parser.add_argument('--seconds', type=float, default=20, help='how long to measure (20)')
    arguments = parser.parse_args()
    count = max(round(arguments.seconds / PERIOD), 10)
    scene = Scene(SceneOptions(tags=arguments.tags))
    rounds = [clouds(scene.measure(index)) for index in range(WARM_UP + count)]
    os.environ.update(loopback_environment())
    site = Site()
    received: list[tuple[float, bytes]] = []
    site.listen(TFMessage, '/tf', lambda data: received.append((time.time(), data)))
    with site.localizer() as node:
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
        f'{arguments.tags} tags, 5 anchors, {took:.0f} s, with a TF subscriber',
        ['Figure', 'Measured', 'Target'],
        [
            ['Rate of the median tag', f'{np.median(rates):.2f} Hz', f'{count / took:.2f} Hz'],
            ['Rate of the slowest tag', f'{rates.min():.2f} Hz', f'{count / took:.2f} Hz'],
            ['Share of a core', f'{share * 100:.1f} %', '50 %'],
            ['Peak resident memory', f'{memory:.0f} MB', '250 MB'],
            ['Measurement to TF, median', f'{median:.0f} ms', ''],
            ['Measurement to TF, p99', f'{p99:.0f} ms', f'{PERIOD * 1e3 + 50:.0f} ms'],
        ],
    )


if __name__ == '__main__':
    main()
