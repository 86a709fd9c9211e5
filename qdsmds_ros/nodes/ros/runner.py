"""Running a node as a process: start-up errors, signals and shutdown."""

import signal
import sys
import threading
import warnings
from collections.abc import Callable

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from qdsmds_ros.core.base.errors import ConfigurationError, QdsmdsError

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_STOP_CHECK = 0.2  # s


def run(factory: Callable[[], Node], args: list[str] | None = None) -> int:
    """Spin the node that `factory` builds until a signal comes, and return the exit status.

    A callback ends the node by raising `SystemExit`.
    """
    # Under `ros2 launch` SIGINT can come twice, so it only sets a flag and never raises.
    stop = threading.Event()
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    warnings.showwarning = _log_warning
    try:
        _initialize(args)
        _spin(factory(), stop)
    except (QdsmdsError, OSError) as error:
        print(f'error: {error}', file=sys.stderr)
        return 1
    finally:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        rclpy.try_shutdown()
    return 0


def _log_warning(message: Warning | str, *origin: object, **more: object) -> None:
    get_logger('qdsmds').warning(str(message))


def _initialize(args: list[str] | None) -> None:
    try:
        rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = ' '.join(str(error).split(', at ')[0].split())
        raise ConfigurationError(f'check the arguments after --ros-args: {cause}') from error


def _spin(node: Node, stop: threading.Event) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not stop.is_set():
            executor.spin_once(timeout_sec=_STOP_CHECK)
    finally:
        executor.shutdown()
        node.destroy_node()
