"""The demo's nodes. They share one process, so none can outlive it, and they talk over DDS."""

import contextlib
import threading
from dataclasses import asdict

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import PointCloud2

from qdsmds_ros.cli.demo_table import Display, Scoreboard
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.options import Options
from qdsmds_ros.io.sources.clouds import positions_from_cloud
from qdsmds_ros.nodes.localizer.node import Localizer
from qdsmds_ros.nodes.simulator import Simulator

_STOP_CHECK = 0.2  # s


class _Viewer(Node):
    """Listens to `targets` as any outside node would, and shows the table."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__('demo')
        self._simulator = simulator
        self.board = Scoreboard(simulator.scene)
        self._display = Display(self.board)
        self.create_subscription(PointCloud2, 'targets', self._add, 10)
        self.create_timer(self._display.period, self._display.refresh)

    def _add(self, cloud: PointCloud2) -> None:
        with contextlib.suppress(InputError):  # the simulator logs it
            self.board.add(self._simulator.in_scene_time(positions_from_cloud(cloud)))

    def finish(self) -> None:
        self._display.finish()


def run_nodes(simulator: Options, localizer: list[Options], stop: threading.Event) -> Scoreboard:
    """Spin until `stop` is set or the simulator ends, and return the scores."""
    quiet = ['--ros-args', '--log-level', 'warn']
    rclpy.init(args=quiet, signal_handler_options=SignalHandlerOptions.NO)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(rclpy.try_shutdown)
        executor = SingleThreadedExecutor()
        source = Simulator(parameter_overrides=_parameters(simulator))
        solver = Localizer(parameter_overrides=_parameters(*localizer))
        viewer = _Viewer(source)
        for node in (source, solver, viewer):
            executor.add_node(node)
            cleanup.callback(node.destroy_node)
        cleanup.callback(executor.shutdown)
        cleanup.callback(viewer.finish)
        with contextlib.suppress(SystemExit):  # the simulator's time is up
            while not stop.is_set():
                executor.spin_once(timeout_sec=_STOP_CHECK)
    return viewer.board


def _parameters(*options: Options) -> list[Parameter]:
    values = [item for group in options for item in asdict(group).items()]
    return [Parameter(name, value=value) for name, value in values]
