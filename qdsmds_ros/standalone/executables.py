"""The nodes' entry points, which see that ROS 2 is usable before importing it."""

import os
import sys
from importlib import import_module
from typing import Any

from qdsmds_ros.core.base.errors import QdsmdsError
from qdsmds_ros.standalone.runtime import prepare

_THREAD_VARIABLES = ('OMP_NUM_THREADS', 'OPENBLAS_NUM_THREADS', 'MKL_NUM_THREADS')


def localizer() -> Any:
    """Run `localizer_node`."""
    return _run('qdsmds_ros.nodes.localizer.node')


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


def limit_blas_threads() -> None:
    """Keep BLAS to one thread, unless the user has chosen. Call this before numpy loads.

    Our matrices are too small to gain from more, and idle BLAS threads spin on the other cores.
    """
    if not os.environ.get('OMP_NUM_THREADS'):  # which every BLAS falls back on
        for name in _THREAD_VARIABLES:
            os.environ.setdefault(name, '1')


def _run(module: str) -> Any:
    limit_blas_threads()
    try:
        prepare_or_exit()
        return import_module(module).main()
    except ModuleNotFoundError as error:
        sys.exit(f'error: {error}; run `rosdep install --from-paths . --ignore-src` in the source')
    except QdsmdsError as error:
        sys.exit(f'error: {error}')
    except KeyboardInterrupt:  # before the node has taken over the signal
        return 0
