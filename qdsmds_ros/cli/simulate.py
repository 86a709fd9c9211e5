"""Write a simulated recording: measurements.csv, anchors.csv and truth.csv.

With the same parameters, the data are those that simulator_node publishes. A cart adds
odometry.csv and bodies.csv.
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from qdsmds_ros.cli.arguments import add_option_arguments, check_output, options_from_arguments
from qdsmds_ros.cli.progress import progress_bar, say
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.io.anchors import read_anchors, write_anchors
from qdsmds_ros.io.bodies import write_body
from qdsmds_ros.io.odometry import odometry_writer
from qdsmds_ros.io.recordings import measurements_writer, positions_writer
from qdsmds_ros.io.text.output import all_or_none, check_folder
from qdsmds_ros.simulation.cart import NAME, TAG_OFFSETS
from qdsmds_ros.simulation.node_parameters import SimulatorOptions
from qdsmds_ros.simulation.scene import Scene

_DEFAULT_DURATION = 10.0  # s
_ODOMETRY_RATE = 20  # Hz


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    parser.add_argument('-o', '--output', required=True, metavar='DIR', help='folder to write in')
    parser.add_argument(
        '--duration', type=float, metavar='SECONDS', help=f'default: {_DEFAULT_DURATION:g}'
    )
    add_option_arguments(parser)
    parser.epilog = f'Parameters: {", ".join(SimulatorOptions.declared())}.'


def run(arguments: argparse.Namespace) -> int:
    """Write the files."""
    options = options_from_arguments(arguments, SimulatorOptions, 'simulator')
    if arguments.duration is not None:
        options = replace(options, duration=arguments.duration)
    duration = options.duration or _DEFAULT_DURATION
    scene = Scene(options, read_anchors(options.anchors_file) if options.anchors_file else None)
    folder = Path(arguments.output).expanduser()
    check_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    check_output(folder / 'anchors.csv', options.anchors_file)
    count = _write(scene, scene.rounds(duration), folder)
    say(f'Wrote {count:,} measurements over {duration:g} s to {folder}')
    return 0


def _write(scene: Scene, rounds: range, folder: Path) -> int:
    count, rate, differences = 0, scene.options.rate, scene.options.differences
    cart, arrays = scene.options.cart, scene.options.peers and 'angles' in scene.options.measures
    truth = scene.poses if arrays else scene.truth
    with (
        all_or_none(),
        measurements_writer(folder / 'measurements.csv', differences) as write_measurements,
        positions_writer(folder / 'truth.csv', yaw=cart or arrays) as write_truth,
        progress_bar('Simulating') as progress,
    ):
        for index in rounds:
            links = scene.measure(index)
            write_measurements(links)
            write_truth(truth(index / rate))
            count += len(links)
            progress((index + 1) / len(rounds))
        write_truth(truth(len(rounds) / rate))  # so that the truth spans the last round
        write_anchors(folder / 'anchors.csv', scene.anchors)
        if cart:
            _write_cart(scene, len(rounds) / rate, folder, write_truth)
    return count


def _write_cart(
    scene: Scene, duration: float, folder: Path, write_truth: Callable[[Positions], None]
) -> None:
    times = np.arange(math.ceil(duration * _ODOMETRY_RATE) + 1) / _ODOMETRY_RATE
    write_truth(Estimates.concatenate(list(map(scene.cart.truth, times))))
    with odometry_writer(folder / 'odometry.csv') as write:
        write(scene.cart.odometries(times))
    write_body(folder / 'bodies.csv', NAME, dict(zip(scene.tags, TAG_OFFSETS, strict=False)))
