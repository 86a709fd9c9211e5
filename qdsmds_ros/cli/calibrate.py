"""Fit each anchor's orientation, range offset and scale, and noise levels to a walk.

A change is kept only if it also holds in parts of the walk that were left out of the fit.
"""

import argparse
import os
from collections.abc import Callable

from qdsmds_ros.cli.arguments import (
    add_option_arguments,
    add_recording_arguments,
    check_output,
    needing_matplotlib,
    open_recording,
    options_from_arguments,
)
from qdsmds_ros.cli.calibrate_report import report
from qdsmds_ros.cli.progress import progress_bar, say
from qdsmds_ros.cli.progress import report as report_findings
from qdsmds_ros.core.base.errors import ConfigurationError, GeometryError, InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import NodeSettings, Settings
from qdsmds_ros.core.calibration.procedure import Calibration, calibrate
from qdsmds_ros.core.calibration.walk import gather
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.io.anchors import read_anchors, write_anchors
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.sorting import one_after_another


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    add_recording_arguments(parser)
    parser.add_argument(
        '--truth',
        metavar='FILE',
        help='CSV: time,target,x,y,z; a track or surveyed points (default: solve for the walk)',
    )
    parser.add_argument(
        '-o', '--output', required=True, metavar='NEW_ANCHORS', help='CSV or YAML to write'
    )
    parser.add_argument('--positions', action='store_true', help="fit the anchors' positions too")
    parser.add_argument('--plot', metavar='FILE', help='draw the residuals: PNG, SVG or PDF')
    add_option_arguments(parser)
    parser.epilog = f'Parameters: {", ".join(Settings.declared())}.'


def run(arguments: argparse.Namespace) -> int:
    """Write the new anchors, and report on each."""
    settings = options_from_arguments(arguments, Settings, 'localizer', ignored=[NodeSettings])
    recording, output = arguments.measurements, arguments.output
    inputs = recording, arguments.anchors, arguments.truth, arguments.params, arguments.mapping
    check_output(output, *inputs)
    draw = _plotter(arguments.plot, output, *inputs) if arguments.plot else None
    anchors = read_anchors(arguments.anchors)
    truth = read_positions(arguments.truth) if arguments.truth else None
    with progress_bar('Reading') as progress:
        blocks = list(one_after_another(open_recording(arguments, anchors.id, progress)))
    if not blocks:
        raise InputError(f'{recording}: there are no measurements')
    examiner = Examiner(anchors)
    try:
        walk = gather(Measurements.concatenate(blocks), anchors, examiner, truth, settings)
        with progress_bar('Calibrating') as progress:
            result = calibrate(
                walk,
                anchors,
                settings,
                surveyed=truth is not None,
                positions=arguments.positions,
                progress=progress,
            )
    except GeometryError as error:
        raise GeometryError(f'{recording}: {error}') from None
    finally:
        report_findings(examiner.health.findings())
    if draw:
        draw(result)
    write_anchors(output, result.anchors)
    print(report(result, sum(map(len, blocks))))
    say(f'Wrote the anchors to {output}')
    return 0


def _plotter(path: str, output: str, *inputs: str | None) -> Callable[[Calibration], None]:
    """Return the function that draws, or fail before any work is done."""
    check_output(path, *inputs)
    if os.path.realpath(path) == os.path.realpath(output):
        raise ConfigurationError(f'{path} is also the new anchors file; choose another plot')
    with needing_matplotlib():
        from qdsmds_ros.cli.calibrate_plot import plotter
    return plotter(path)
