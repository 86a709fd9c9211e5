"""Run the simulator and the localizer on this machine, with a live table of the errors.

Parameters go to whichever node declares them, and the localizer is told the simulated noise.
"""

import argparse
import os
import signal
import threading
from dataclasses import replace

from qdsmds_ros.cli.arguments import (
    add_option_arguments,
    options_from_arguments,
)
from qdsmds_ros.cli.figures import check_plot, save
from qdsmds_ros.cli.progress import say
from qdsmds_ros.core.base.options import Chosen, Options
from qdsmds_ros.core.base.settings import NodeSettings, Settings
from qdsmds_ros.io.devices.wiring import Wiring
from qdsmds_ros.io.parameters import read_parameters
from qdsmds_ros.simulation.node_parameters import SimulatorOptions
from qdsmds_ros.standalone.runtime import loopback_environment, prepare
from qdsmds_ros.standalone.share import config_path

_ALL_OPTIONS: list[type[Options]] = [SimulatorOptions, Wiring, Settings]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    parser.add_argument(
        '--duration', type=float, metavar='SECONDS', help='stop after this long, not at Ctrl-C'
    )
    parser.add_argument('--plot', metavar='FILE', help='draw the room in 3D: PNG, SVG or PDF')
    add_option_arguments(parser)
    names = dict.fromkeys(name for options in _ALL_OPTIONS for name in options.declared())
    parser.epilog = f'Parameters: {", ".join(names)}.'


def run(arguments: argparse.Namespace) -> int:
    """Run both nodes until the time is up or a signal comes."""
    simulator = _options(arguments, SimulatorOptions, 'simulator', arguments.param)
    if arguments.duration is not None:
        simulator = replace(simulator, duration=arguments.duration)
    localizer = _localizer_options(arguments, simulator)
    check_plot(arguments.plot)
    os.environ.update(loopback_environment())
    try:
        prepare()
    except KeyboardInterrupt:
        return 0
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    from qdsmds_ros.cli.demo_nodes import run_nodes  # ROS is importable only now

    board = run_nodes(simulator, localizer, stop)
    if arguments.plot and board.poses.any():
        from qdsmds_ros.cli.demo_picture import draw

        save(draw(board), arguments.plot)
        say(f'Wrote {arguments.plot}')
    return 0


def _options(
    arguments: argparse.Namespace, options: type[Chosen], node: str, assignments: list[str]
) -> Chosen:
    file = arguments.params or config_path(f'{node}.yaml')
    given = argparse.Namespace(params=file, param=assignments)
    return options_from_arguments(given, options, node, ignored=_ALL_OPTIONS)


def _localizer_options(arguments: argparse.Namespace, scene: SimulatorOptions) -> list[Options]:
    """Return the localizer's options, for the simulator's site and noise."""
    noise = scene.noise_settings()
    in_file = arguments.params and 'angle_std' in read_parameters(arguments.params, 'localizer')
    assignments = [  # later ones win
        *([] if in_file else [f'angle_std:={noise["angle_std"]}']),
        *arguments.param,
        f'range_std:={noise["range_std"]}',
        f'peers:={str(scene.peers).lower()}',
        f'anchors_file:={scene.anchors_file or config_path("anchors.yaml")}',
    ]
    return [
        _options(arguments, kind, 'localizer', assignments) for kind in (NodeSettings, Settings)
    ]
