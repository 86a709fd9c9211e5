"""Running a node as a process: start-up errors, signals and shutdown."""

import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from qdsmds_ros.core.base.errors import ConfigurationError, QdsmdsError
from qdsmds_ros.io.text.shown import shown

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_STOP_CHECK = 0.5  # s; only an idle node waits that long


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
        initialize(sys.argv if args is None else args)
        _spin(factory(), stop)
    except (QdsmdsError, OSError) as error:
        print(shown(f'error: {error}'), file=sys.stderr)
        return 1
    finally:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        rclpy.try_shutdown()
    return 0


def _log_warning(message: Warning | str, *origin: object, **more: object) -> None:
    get_logger('qdsmds').warning(shown(str(message)))


def initialize(args: list[str], context: Context | None = None) -> None:
    """Start ROS with a command line, or say what is wrong with that."""
    try:
        rclpy.init(
            args=list(map(_unmixed, args)),
            context=context,
            signal_handler_options=SignalHandlerOptions.NO,
        )
    except RuntimeError as error:
        cause = ' '.join(str(error).split(', at ')[0].split())
        if 'Sequence should be of same type' in cause:
            cause += '; write all numbers of that list with a decimal point, or quote the list'
        raise ConfigurationError(f'check the arguments after --ros-args: {cause}') from error


def _unmixed(word: str) -> str:
    """Quote a list of integers and reals, which ROS refuses. Our options read it as text."""
    if match := re.fullmatch(r'([^=]+):=(\[[^\'"]*\])', word):
        whole = {bool(re.fullmatch(r'\s*[-+]?\d+\s*', item)) for item in match[2][1:-1].split(',')}
        if len(whole) > 1:
            return f"{match[1]}:='{match[2]}'"
    return word


def _spin(node: Node, stop: threading.Event) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    # This wakes the loop to see the flag. A timeout would make a new timer on every turn.
    node.create_timer(_STOP_CHECK, lambda: None, clock=Clock(clock_type=ClockType.STEADY_TIME))
    try:
        while not stop.is_set():
            executor.spin_once()
    finally:
        executor.shutdown()
        node.destroy_node()
