"""The nodes' entry points, which see that ROS 2 is usable before importing it."""

import sys
from importlib import import_module
from typing import Any

from qdsmds_ros.core.errors import QdsmdsError
from qdsmds_ros.standalone.runtime import prepare


def localizer() -> Any:
    """Run `localizer_node`."""
    return _run('qdsmds_ros.nodes.localizer')


def simulator() -> Any:
    """Run `simulator_node`."""
    return _run('qdsmds_ros.nodes.simulator')


def player() -> Any:
    """Run `player_node`."""
    return _run('qdsmds_ros.nodes.player')


def prepare_or_exit() -> None:
    """Make ROS 2 usable, or end the process with one line that says what to do."""
    try:
        prepare()
    except QdsmdsError as error:
        sys.exit(f'error: {error}')


def _run(module: str) -> Any:
    try:
        prepare_or_exit()
        return import_module(module).main()
    except ModuleNotFoundError as error:
        sys.exit(f'error: {error}; run `rosdep install --from-paths . --ignore-src` in the source')
    except KeyboardInterrupt:  # before the node has taken over the signal
        return 0
