"""Run the localizer on a recording, with no ROS."""

import argparse
from collections import Counter

from qdsmds_ros.cli.options import (
    add_option_arguments,
    add_recording_arguments,
    options_from_arguments,
    read_recording,
    refuse_overwriting,
)
from qdsmds_ros.cli.progress import progress_bar, say
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.settings import NodeSettings, Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.recordings import estimates_writer
from qdsmds_ros.io.sources.bags import is_bag
from qdsmds_ros.io.text.encodings import warn
from qdsmds_ros.io.trajectories import write_trajectories
from qdsmds_ros.nodes.ros.names import target_frame


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    add_recording_arguments(parser)
    parser.add_argument('-o', '--output', required=True, metavar='ESTIMATES', help='CSV to write')
    parser.add_argument('--tum', metavar='FOLDER', help='also write a TUM file for each target')
    add_option_arguments(parser)
    parser.epilog = f'Parameters: {", ".join(Settings.declared())}.'


def run(arguments: argparse.Namespace) -> int:
    """Write the estimates, and say what became of the measurements."""
    settings = options_from_arguments(arguments, Settings, 'localizer', ignored=[NodeSettings])
    recording, output = arguments.measurements, arguments.output
    if is_bag(recording) and not arguments.mapping:  # then read it as the node would
        wiring = options_from_arguments(arguments, NodeSettings, 'localizer', ignored=[Settings])
        arguments.mapping = wiring.mapping
    refuse_overwriting(output, recording, arguments.anchors, arguments.params, arguments.mapping)
    anchors = read_anchors(arguments.anchors)
    pipeline = Pipeline(anchors, settings)
    counts: Counter[str] = Counter()
    tracks: list[Positions] = []
    with estimates_writer(output) as write, progress_bar('Locating') as progress:
        for estimates in replay(pipeline, read_recording(arguments, anchors, progress)):
            write(estimates)
            if arguments.tum:
                tracks.append(Positions(estimates.time, estimates.target, estimates.position))
            counts.update(estimates.target.tolist())
        for finding in pipeline.health.findings():
            warn(finding)
        if not counts:
            raise GeometryError(
                f'{recording}: no target could be located, so {output} was not written; '
                f'check the ids and units against {arguments.anchors}'
            )
        if arguments.tum:
            write_trajectories(arguments.tum, Positions.concatenate(tracks), target_frame)
    estimates_text = _counted(counts.total(), 'estimate')
    say(f'Wrote {estimates_text} of {_counted(len(counts), "target")} to {output}')
    return 0


def _counted(count: int, noun: str) -> str:
    return f'{count:,} {noun}{"" if count == 1 else "s"}'
