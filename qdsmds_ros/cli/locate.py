"""Run the localizer on a recording, with no ROS."""

import argparse
import os
from collections.abc import Iterable, Iterator

from qdsmds_ros.cli.arguments import (
    add_option_arguments,
    add_recording_arguments,
    add_zones_argument,
    check_output,
    localizer_settings,
    open_recording,
    options_from_arguments,
    recording_files,
    recording_name,
    zones_file,
)
from qdsmds_ros.cli.figures import check_plot, save
from qdsmds_ros.cli.locate_history import History
from qdsmds_ros.cli.locate_summary import Summary
from qdsmds_ros.cli.progress import progress_bar, report, say
from qdsmds_ros.core.base.errors import ConfigurationError, GeometryError, InputError
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import body_frame, target_frame
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.core.pipeline.smoothing import smoothed
from qdsmds_ros.core.robot.odometry import Odometry
from qdsmds_ros.core.robot.rigid_bodies import Body
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.bodies import read_bodies
from qdsmds_ros.io.devices.wiring import Wiring
from qdsmds_ros.io.floor_plans import FloorPlan, read_floor_plan
from qdsmds_ros.io.odometry import read_odometry, read_odometry_topic
from qdsmds_ros.io.recordings import estimates_writer
from qdsmds_ros.io.sources.bag_files import is_bag
from qdsmds_ros.io.text.output import all_or_none, check_folder
from qdsmds_ros.io.trajectories import Trajectories, write_trajectories
from qdsmds_ros.io.zones import read_zones

_INPUTS = ('anchors', 'params', 'mapping', 'bodies', 'odometry')


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    add_recording_arguments(parser)
    parser.add_argument('-o', '--output', required=True, metavar='ESTIMATES', help='CSV to write')
    parser.add_argument('--bodies', metavar='FILE', help='CSV that places tags on rigid bodies')
    parser.add_argument(
        '--odometry',
        metavar='FILE|TOPIC',
        help="the robot's odometry: CSV with time,x,y,yaw, or a topic of the bag",
    )
    add_zones_argument(parser)
    parser.add_argument(
        '--smooth', action='store_true', help='use later measurements too, in twice the time'
    )
    parser.add_argument('--tum', metavar='FOLDER', help='also write a TUM file for each target')
    parser.add_argument(
        '--plot',
        metavar='FILE',
        help="draw the tracks and each anchor's residuals: PNG, SVG or PDF",
    )
    parser.add_argument(
        '--floor-plan',
        action='append',
        default=[],
        metavar='FILE',
        help="a map's YAML file, to lie under the plot; give one, or one for each storey",
    )
    add_option_arguments(parser)
    parser.epilog = f'Parameters: {", ".join(Settings.declared())}.'


def run(arguments: argparse.Namespace) -> int:
    """Write the estimates, and say what became of the measurements."""
    settings = localizer_settings(arguments)
    if arguments.smooth and not settings.tracking:
        raise ConfigurationError("--smooth needs tracks, so leave the parameter 'tracking' true")
    recording, output = recording_name(arguments), arguments.output
    zones = zones_file(arguments)
    inputs = [zones, *arguments.floor_plan, *[vars(arguments)[name] for name in _INPUTS]]
    check_output(output, *recording_files(arguments), *inputs)
    check_plot(
        arguments.plot, output, *recording_files(arguments), *inputs, what='the file of estimates'
    )
    plans = _floor_plans(arguments, settings)
    anchors = read_anchors(arguments.anchors)
    if arguments.tum:
        check_folder(arguments.tum)
    bodies, odometry = _robot(arguments)
    pipeline = Pipeline(anchors, settings, bodies, read_zones(zones) if zones else ())
    summary = Summary(pipeline)
    history = History(pipeline) if arguments.plot else None
    tracks: list[Trajectories] = []
    rooms = bool(zones or settings.floors)
    writer = estimates_writer(output, orientation=bool(bodies) or settings.peers, rooms=rooms)
    with all_or_none(), writer as write, progress_bar('Locating') as progress:
        blocks = map(summary.hear, open_recording(arguments, anchors, progress, pipeline.health))
        if arguments.smooth:
            ticks = _smoothed(pipeline, blocks, odometry, history)
        else:
            ticks = replay(pipeline, blocks, history.add if history else None, odometry)
        for estimates in ticks:
            write(estimates)
            summary.count(estimates)
            if arguments.tum:
                tracks.append(Trajectories.of(estimates))
        findings = pipeline.findings()
        if arguments.smooth and (robot := pipeline.bodies.robot) and robot.has_heading:
            # The way back has given the first poses their heading.
            findings = [finding for finding in findings if finding.kind != 'heading']
        if odometry is not None:
            _check_clock(arguments.odometry, odometry, summary.span)
        if not summary.located:
            report(findings[1:])
            raise GeometryError(
                f'{recording}: no target could be located, so {output} was not written: '
                f'{findings[0] if findings else summary.why_nothing()}'
            )
        if arguments.tum:
            frames = {body.target: body_frame(body.name) for body in bodies}
            rows = Trajectories.concatenate(tracks)
            write_trajectories(arguments.tum, rows, lambda id: frames.get(id) or target_frame(id))
        if history:
            from qdsmds_ros.cli.locate_plot import draw  # it needs matplotlib

            save(draw(history, plans), arguments.plot)
    report(findings)
    for line in summary.lines(output):
        say(line)
    if history:
        say(f'Wrote {arguments.plot}')
    return 0


def _floor_plans(arguments: argparse.Namespace, settings: Settings) -> list[FloorPlan]:
    """Return the floor plan of each storey, or none."""
    files, storeys = arguments.floor_plan, len(settings.floors) or 1
    if files and not arguments.plot:
        raise ConfigurationError('--floor-plan needs --plot, which it lies under')
    if len(files) not in (0, 1, storeys):
        raise ConfigurationError(
            f"there are {len(files)} floor plans; give one, or one for each of 'floors'"
        )
    plans = list(map(read_floor_plan, files))
    for output in (arguments.output, arguments.plot) if plans else ():
        check_output(output, *[plan.path for plan in plans])
    return plans * storeys if len(plans) == 1 else plans


def _smoothed(
    pipeline: Pipeline,
    blocks: Iterable[Measurements],
    odometry: Odometry | None,
    history: History | None,
) -> Iterator[Estimates]:
    """Go through the whole recording and back, and yield each tick's estimates."""
    with progress_bar('Smoothing') as progress:
        ticks = smoothed(pipeline, blocks, history.add if history else None, odometry, progress)
    if history:
        history.show_instead(ticks)
    return (estimates for _, estimates in ticks if len(estimates))


def _robot(arguments: argparse.Namespace) -> tuple[list[Body], Odometry | None]:
    """Read the bodies and the odometry, if there are any."""
    source = arguments.odometry
    if not arguments.bodies:
        if source:
            raise ConfigurationError("--odometry needs --bodies, which places the robot's tags")
        return [], None
    name = options_from_arguments(arguments, Wiring, 'localizer', [Settings]).robot_body
    bodies = read_bodies(arguments.bodies, name or None)
    if not source:
        return bodies, None
    if len(bodies) > 1 and not name:
        raise ConfigurationError(
            f'{arguments.bodies} has {len(bodies)} bodies; say which has the odometry, '
            f'as in -p robot_body:={bodies[0].name}'
        )
    bags = list(filter(is_bag, recording_files(arguments)))
    if bags and not os.path.isfile(os.path.expanduser(source)):
        return bodies, read_odometry_topic(bags, source)
    return bodies, read_odometry(source)


def _check_clock(name: str, odometry: Odometry, span: tuple[float, float]) -> None:
    """Refuse odometry that shares no time with the measurements, which have this `span`."""
    first, last = odometry.time[[0, -1]]
    if span[0] <= span[1] and (first > span[1] or last < span[0]):
        raise InputError(
            f'{name} runs from {first:.2f} to {last:.2f} s, and the measurements from '
            f'{span[0]:.2f} to {span[1]:.2f} s; use one clock'
        )
