"""One fast tag whose five anchors report at 100 Hz, beside an rclpy node that does nothing."""

import argparse
import os
import time
from collections import defaultdict
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.serialization import deserialize_message
from tf2_msgs.msg import TFMessage

from benchmarks.common import ELLIPSOID, print_table
from benchmarks.rig import Localizer, Site, clouds
from qdsmds_ros.nodes.ros.stamps import seconds_from_stamp
from qdsmds_ros.simulation.scene import Scene, SceneOptions
from qdsmds_ros.standalone.runtime import loopback_environment

RATE = 100  # Hz
WARM_UP = 200  # rounds


class Figures(NamedTuple):
    """What one node did. Ages and errors are medians."""

    load: float  # the share of a core
    rounds: float  # sent in each second, which a busy machine lowers
    poses: float  # in each second
    age: float  # ms, from before the anchors publish until the subscriber has the pose
    error: float  # m, at the pose's stamp
    behind: float  # m, when the pose arrives
    inside: float  # the share of the errors at the stamp that lie in the 95 % ellipsoid


class Flight:
    """Plays the same measurements to one node after another."""

    def __init__(self, seconds: float) -> None:
        """Simulate a tag that moves at 2 m/s, and listen to its pose and to TF."""
        self._scene = Scene(SceneOptions(tags=1, moving=1.0, speed=2.0, rate=RATE))
        count = WARM_UP + round(seconds * RATE)
        self._rounds = [clouds(self._scene.measure(index)) for index in range(count)]
        self._received: list[tuple[float, bytes]] = []
        self.site = Site()
        self.site.listen(TFMessage, '/tf', len)
        self.site.listen(PoseWithCovarianceStamped, 'target_1/pose', self._receive)

    def past(self, running: AbstractContextManager[Localizer]) -> Figures:
        """Return the figures of a node."""
        rounds = self._rounds[WARM_UP:]
        with running as node:
            self.site.play(self._rounds[:WARM_UP], 1 / RATE)
            self._received.clear()
            began, cpu = time.time(), node.cpu_seconds()
            # Slipping by one period over the run, the rounds meet every phase of a node's timer.
            sent = self.site.play(rounds, (1 + 1 / len(rounds)) / RATE)
            cpu, seconds = node.cpu_seconds() - cpu, time.time() - began
        rows, inside = [], []
        for arrival, data in self._received:
            message = deserialize_message(data, PoseWithCovarianceStamped)
            stamp, at = seconds_from_stamp(message.header.stamp), message.pose.pose.position
            times = (WARM_UP + np.interp([stamp, arrival], sent, range(len(sent)))) / RATE
            truth = np.concatenate([self._scene.truth(each).position for each in times])
            errors = truth - [at.x, at.y, at.z]
            rows.append([1e3 * (arrival - stamp), *np.linalg.norm(errors, axis=1)])
            precision = np.linalg.pinv(message.pose.covariance.reshape(6, 6)[:3, :3])
            inside.append(errors[0] @ precision @ errors[0] < ELLIPSOID)
        rates = np.array([cpu, len(sent), len(rows)]) / seconds
        return Figures._make([*rates, *np.median(rows, 0), np.mean(inside)])

    def _receive(self, data: bytes) -> None:
        self._received.append((time.time(), data))


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seconds', type=float, default=8, help='the length of a run (8)')
    parser.add_argument('--runs', type=int, default=3, help='of each node, in turn (3)')
    arguments = parser.parse_args()
    os.environ.update(loopback_environment())
    flight, runs = Flight(arguments.seconds), defaultdict(list)
    for _ in range(arguments.runs):
        runs['Empty node'].append(flight.past(flight.site.node('-m', 'benchmarks.empty_node')))
        runs['Default'].append(flight.past(flight.site.localizer()))
        runs[f'pose_rate:={RATE}'].append(flight.past(flight.site.localizer(pose_rate=RATE)))
        runs[f'rate:={RATE}'].append(flight.past(flight.site.localizer(rate=RATE)))
    empty, *ours = nodes = [Figures(*np.median(each, 0)) for each in runs.values()]
    print_table(
        f'One tag at 2 m/s, five anchors at {RATE} Hz, with its pose and TF. Medians',
        ['Figure', *runs],
        [
            ['Rounds sent a second', *(f'{each.rounds:.1f}' for each in nodes)],
            ['Poses a second', *(f'{each.poses:.1f}' for each in nodes)],
            ['Age on arrival (ms)', *(f'{each.age:.1f}' for each in nodes)],
            ['Error at the stamp (m)', '', *(each.error for each in ours)],
            ['Error on arrival (m)', '', *(each.behind for each in ours)],
            ['Inside', '', *(f'{each.inside:.0%}' for each in ours)],
            ['Share of a core', *(f'{each.load:.0%}' for each in nodes)],
            ['Times the empty node', *(f'{each.load / empty.load:.2f}' for each in nodes)],
        ],
    )


if __name__ == '__main__':
    main()
