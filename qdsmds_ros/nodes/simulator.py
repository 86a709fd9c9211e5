"""`simulator_node`: anchors that measure a simulated scene, and the error of the estimates."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.sources.clouds import positions_from_cloud
from qdsmds_ros.nodes.drawing.stage import Stage
from qdsmds_ros.nodes.ros.parameters import declare
from qdsmds_ros.nodes.ros.runner import run
from qdsmds_ros.nodes.ros.stamps import now
from qdsmds_ros.nodes.sources import AnchorPublishers, OdometryPublisher, TruthPublisher
from qdsmds_ros.simulation.node_parameters import SimulatorOptions
from qdsmds_ros.simulation.scene import Scene

_STEP = 0.01  # s
_LONGEST_BACKLOG = 0.5  # s; rounds that are further overdue are skipped
_LOG_PERIOD = 2.0  # s


class Simulator(Node):
    """Plays a `Scene` on the node's clock, and scores what comes back on `targets`."""

    def __init__(self, **node_arguments: Any) -> None:
        """Build the scene from the parameters. It begins once the clock runs."""
        super().__init__('simulator', **node_arguments)
        self._options = declare(self, SimulatorOptions)
        file = self._options.anchors_file
        self.scene = Scene(self._options, read_anchors(file) if file else None)
        self._anchors = AnchorPublishers(self, self.scene.anchors.id, shared=self._options.peers)
        self._truth = TruthPublisher(self, self._options.world_frame, Stage.of(self.scene.anchors))
        self._odometry = OdometryPublisher(self, self.scene.cart) if self._options.cart else None
        self._error = self.create_publisher(Float64, 'error', 10)
        self._heard = False
        self._previous = math.inf  # so that the first step begins the scene
        self._begin(0.0)
        self.create_subscription(PointCloud2, 'targets', self._score, 10)
        self.create_timer(_STEP, self._step)

    def in_scene_time(self, positions: Positions) -> Positions:
        """Return stamped positions with their times counted from the start of the scene."""
        return replace(positions, time=positions.time - self._start)

    def _begin(self, time: float) -> None:
        self._start = time
        self._next_round = 0
        self._unsent = Measurements.create([], [], [])

    def _step(self) -> None:
        time = now(self)
        if time < self._previous:  # a clock that jumps back starts the scene again
            self._begin(time)
        self._previous = time
        elapsed = time - self._start
        if 0 < self._options.duration <= elapsed:
            self._finish()
        if self._odometry:
            self._odometry.publish(elapsed, time)
        self._publish_until(elapsed - self._options.latency)

    def _publish_until(self, due: float) -> None:
        rate = self._options.rate
        self._next_round = max(self._next_round, math.floor((due - _LONGEST_BACKLOG) * rate))
        while self._next_round / rate <= due:
            links = self.scene.measure(self._next_round)
            self._unsent = Measurements.concatenate([self._unsent, links])
            truth = self.scene.truth(self._next_round / rate)
            self._truth.publish(replace(truth, time=truth.time + self._start))
            self._next_round += 1
        count = int(np.searchsorted(self._unsent.time, due, 'right'))
        ready, self._unsent = self._unsent[:count], self._unsent[count:]
        self._anchors.publish(replace(ready, time=ready.time + self._start))

    def _score(self, cloud: PointCloud2) -> None:
        try:
            errors = self.scene.errors(self.in_scene_time(positions_from_cloud(cloud)))
        except InputError as error:
            self.get_logger().warning(
                f"dropped a message on 'targets': {error}", throttle_duration_sec=_LOG_PERIOD
            )
            return
        errors = errors[np.isfinite(errors)]
        if len(errors):
            self._heard = True
            rms = float(np.sqrt(np.mean(errors**2)))
            self._truth.error = rms
            self._error.publish(Float64(data=rms))
            self.get_logger().info(
                f'{len(errors)} of {self._options.tags} tags located, RMS error {rms:.2f} m',
                throttle_duration_sec=_LOG_PERIOD,
            )

    def _finish(self) -> None:
        if not self._heard:
            raise InputError(
                f"no estimate arrived on '{self.resolve_topic_name('targets')}' in "
                f'{self._options.duration:g} s; check that a localizer runs and hears the anchors'
            )
        raise SystemExit(0)


def main(args: list[str] | None = None) -> int:
    """Run the node."""
    return run(Simulator, args)
