"""A robot with six anchors at 10 Hz and odometry at 50 Hz, beside a node that does nothing."""

import argparse
import os
import tempfile
import time
from collections import defaultdict
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from benchmarks.common import print_table
from benchmarks.rig import Localizer, Site, clouds
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.geometry import rotation_from_rpy
from qdsmds_ros.io.anchors import write_anchors
from qdsmds_ros.nodes.ros.geometry_messages import pose
from qdsmds_ros.nodes.ros.stamps import stamp_from_seconds
from qdsmds_ros.simulation.scene import Scene, SceneOptions
from qdsmds_ros.standalone.runtime import loopback_environment

RATE, ODOMETRY_RATE = 10, 50  # Hz
WARM_UP = 6.0  # s, in which the robot finds its heading
ANCHORS = Anchors.create(list('123456'), [[x, y, 3] for x in (0, 15, 30) for y in (0, 30)])


class Drive:
    """Plays the same drive to one node after another."""

    def __init__(self, seconds: float) -> None:
        """Simulate a cart with one tag, and listen to its pose and to TF."""
        scene = Scene(SceneOptions(tags=1, cart=True, measures='range', rate=RATE), ANCHORS)
        rounds = scene.rounds(WARM_UP + seconds)
        self._rounds = [clouds(scene.measure(index), ANCHORS.id) for index in rounds]
        self._odometry = []
        for step in range(len(rounds) * ODOMETRY_RATE // RATE):
            position, yaw = scene.cart.odometry(step / ODOMETRY_RATE)
            message = Odometry(child_frame_id='base_link')
            message.header.frame_id = 'odom'
            message.pose.pose = pose(position, rotation_from_rpy([0, 0, yaw])[0])
            self._odometry.append(message)
        self.site, self._poses = Site(ANCHORS.id), list[bytes]()
        self._wheels = self.site.advertise(Odometry, 'odom')
        self.site.listen(TFMessage, '/tf', len)
        self.site.listen(PoseWithCovarianceStamped, 'body_cart/pose', self._poses.append)

    def past(self, running: AbstractContextManager[Localizer]) -> tuple[float, float]:
        """Return a node's share of a core, and how many of the robot's poses it gives a second."""
        with running as node:
            began = time.time()
            for step, message in enumerate(self._odometry):
                self.site.spin_until(stamp := began + step / ODOMETRY_RATE)
                if step == WARM_UP * ODOMETRY_RATE:
                    warm, cpu = time.time(), node.cpu_seconds()
                    self._poses.clear()
                message.header.stamp = stamp_from_seconds(stamp)
                self._wheels.publish(message)
                if not step % (ODOMETRY_RATE // RATE):
                    self.site.send(self._rounds[step * RATE // ODOMETRY_RATE], stamp)
            seconds = time.time() - warm
            return (node.cpu_seconds() - cpu) / seconds, len(self._poses) / seconds


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seconds', type=float, default=12, help='the length of a run (12)')
    parser.add_argument('--runs', type=int, default=3, help='of each node, in turn (3)')
    arguments = parser.parse_args()
    os.environ.update(loopback_environment())
    drive, runs = Drive(arguments.seconds), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        anchors, bodies = Path(folder, 'anchors.csv'), Path(folder, 'bodies.csv')
        write_anchors(anchors, ANCHORS)
        bodies.write_text('body,target,x,y,z\ncart,1,0.6,0,0.5\n')
        site, count = drive.site, ['-p', f'anchors:={len(ANCHORS)}']
        for _ in range(arguments.runs):
            empty = site.node('-m', 'benchmarks.empty_node', arguments=count)
            runs['Empty node'].append(drive.past(empty))
            ours = site.localizer(anchors_file=anchors, bodies_file=bodies, robot_body='cart')
            runs['Localizer'].append(drive.past(ours))
    loads, poses = np.median(list(runs.values()), 1).T
    print_table(
        f'A robot: six anchors at {RATE} Hz, odometry at {ODOMETRY_RATE} Hz. Medians',
        ['Figure', *runs],
        [
            ["The robot's poses a second", '', f'{poses[1]:.1f}'],
            ['Share of a core', *(f'{load:.1%}' for load in loads)],
            ['Times the empty node', *(f'{load / loads[0]:.2f}' for load in loads)],
        ],
    )


if __name__ == '__main__':
    main()
