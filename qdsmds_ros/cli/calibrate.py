"""Fit each anchor's orientation, range offset and scale, and noise levels to a walk.

A change is kept only if it also holds in parts of the walk that were left out of the fit.
"""

import argparse

from qdsmds_ros.cli.arguments import (
    add_option_arguments,
    add_recording_arguments,
    check_output,
    localizer_settings,
    recording_files,
    recording_name,
    whole_recording,
)
from qdsmds_ros.cli.calibrate_report import report
from qdsmds_ros.cli.figures import check_plot, save
from qdsmds_ros.cli.progress import progress_bar, say
from qdsmds_ros.cli.progress import report as report_findings
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.procedure import calibrate
from qdsmds_ros.core.calibration.walk import gather
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.io.anchors import read_anchors, write_anchors
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.text.output import all_or_none
from qdsmds_ros.io.text.shown import shown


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
    settings = localizer_settings(arguments)
    recording, output = recording_name(arguments), arguments.output
    inputs = [arguments.anchors, arguments.truth, arguments.params, arguments.mapping]
    inputs += recording_files(arguments)
    check_output(output, *inputs)
    check_plot(arguments.plot, output, *inputs)
    anchors = read_anchors(arguments.anchors)
    truth = read_positions(arguments.truth) if arguments.truth else None
    given = whole_recording(arguments, anchors)
    examiner = Examiner(anchors)
    try:
        walk = gather(given, anchors, examiner, truth, settings)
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
    with all_or_none():
        if arguments.plot:
            from qdsmds_ros.cli.calibrate_plot import draw

            save(draw(result), arguments.plot)
        write_anchors(output, result.anchors)
    print(shown(report(result, len(given))))
    say(f'Wrote the anchors to {output}')
    return 0
