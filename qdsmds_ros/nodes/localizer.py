"""`localizer_node`: measurements in; poses, TF, markers and diagnostics out."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from qdsmds_ros.core.health import Fault, listed
from qdsmds_ros.core.pipeline import Pipeline
from qdsmds_ros.core.settings import NodeSettings, Settings
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.nodes import diagnostics
from qdsmds_ros.nodes.inputs import Inputs
from qdsmds_ros.nodes.outputs import Outputs, finite
from qdsmds_ros.nodes.parameters import declare, read_named_file
from qdsmds_ros.nodes.runner import run
from qdsmds_ros.nodes.stamps import now
from qdsmds_ros.nodes.topics import Topics


class Localizer(Node):
    """Runs the pipeline on a timer. Callbacks only decode, so one thread is enough."""

    def __init__(self, **node_options: Any) -> None:
        """Read the parameters and the anchors, and start."""
        super().__init__('localizer', **node_options)
        wiring, settings = declare(self, NodeSettings), declare(self, Settings)
        anchors = read_named_file('anchors_file', wiring.anchors_file, read_anchors)
        self._pipeline = Pipeline(anchors, settings)
        topics = Topics(self)
        self._outputs = Outputs(self, topics, self._pipeline, wiring)
        self._inputs = Inputs(self, topics, self._pipeline, wiring)
        self._diagnostics = diagnostics.Diagnostics(self, topics, self._pipeline)
        self._ticker = self.create_timer(1 / settings.rate, partial(self._survive, self._tick))
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # goes on while /clock is paused
        self.create_timer(diagnostics.PERIOD, partial(self._survive, self._report), clock=steady)
        count = len(self._pipeline.health.anchors)
        self.get_logger().info(f'listening to {count} anchors, solving at {settings.rate:g} Hz')

    def _survive(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:  # the state may be half updated, and tags come back in a tick
            self._pipeline.reset()
            self._diagnostics.internal_error(error, 'all tags were cleared')

    def _tick(self) -> None:
        began, tick = time.monotonic(), now(self)
        estimates = self._pipeline.step(tick)
        sound = finite(estimates)
        self._outputs.publish(sound, tick)
        if len(sound) < len(estimates):
            names = listed(sorted(set(estimates.target) - set(sound.target)))
            error = FloatingPointError(f'tag {names} is not finite')
            self._diagnostics.internal_error(error, 'an estimate was withheld')
        took = time.monotonic() - began
        if took > 1 / self._pipeline.settings.rate:
            # Ticking again at once would leave no time to take in the messages that wait.
            self._ticker.reset()
            self._pipeline.health.note(Fault.OVERRUN, '', detail=f'{took * 1e3:.0f} ms')

    def _report(self) -> None:
        tags = self._pipeline.tags()
        self._diagnostics.report(tags, self._inputs.heard)
        self._outputs.tidy(tags)


def main(args: list[str] | None = None) -> int:
    """Run the node."""
    return run(Localizer, args)
