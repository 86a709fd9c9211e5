"""Run the localizer on a recording, with no ROS."""

import argparse

from qdsmds_ros.cli.arguments import (
    add_option_arguments,
    add_recording_arguments,
    check_output,
    localizer_settings,
    open_recording,
    recording_files,
    recording_name,
)
from qdsmds_ros.cli.figures import check_plot, save
from qdsmds_ros.cli.locate_history import History
from qdsmds_ros.cli.locate_summary import Summary
from qdsmds_ros.cli.progress import progress_bar, report, say
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.names import target_frame
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.recordings import estimates_writer
from qdsmds_ros.io.text.output import all_or_none, check_folder
from qdsmds_ros.io.trajectories import write_trajectories


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    add_recording_arguments(parser)
    parser.add_argument('-o', '--output', required=True, metavar='ESTIMATES', help='CSV to write')
    parser.add_argument('--tum', metavar='FOLDER', help='also write a TUM file for each target')
    parser.add_argument(
        '--plot',
        metavar='FILE',
        help="draw the tracks and each anchor's residuals: PNG, SVG or PDF",
    )
    add_option_arguments(parser)
    parser.epilog = f'Parameters: {", ".join(Settings.declared())}.'


def run(arguments: argparse.Namespace) -> int:
    """Write the estimates, and say what became of the measurements."""
    settings = localizer_settings(arguments)
    recording, output = recording_name(arguments), arguments.output
    inputs = arguments.anchors, arguments.params, arguments.mapping
    check_output(output, *recording_files(arguments), *inputs)
    check_plot(
        arguments.plot, output, *recording_files(arguments), *inputs, what='the file of estimates'
    )
    anchors = read_anchors(arguments.anchors)
    if arguments.tum:
        check_folder(arguments.tum)
    pipeline = Pipeline(anchors, settings)
    summary = Summary(pipeline)
    history = History(pipeline) if arguments.plot else None
    tracks: list[Positions] = []
    with all_or_none(), estimates_writer(output) as write, progress_bar('Locating') as progress:
        blocks = open_recording(arguments, anchors, progress, pipeline.health)
        after_tick = history.add if history else None
        for estimates in replay(pipeline, map(summary.hear, blocks), after_tick):
            write(estimates)
            summary.count(estimates)
            if arguments.tum:
                tracks.append(Positions(estimates.time, estimates.target, estimates.position))
        findings = pipeline.findings()
        if not summary.located:
            report(findings[1:])
            raise GeometryError(
                f'{recording}: no target could be located, so {output} was not written: '
                f'{findings[0] if findings else summary.why_nothing()}'
            )
        if arguments.tum:
            write_trajectories(arguments.tum, Positions.concatenate(tracks), target_frame)
        if history:
            from qdsmds_ros.cli.locate_plot import draw  # it needs matplotlib

            save(draw(history), arguments.plot)
    report(findings)
    for line in summary.lines(output):
        say(line)
    if history:
        say(f'Wrote {arguments.plot}')
    return 0
