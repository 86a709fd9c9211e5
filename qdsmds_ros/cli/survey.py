"""Find the anchors' positions and orientations from a walk, or from anchors that hear each other.

Anchors that the measurements do not determine are named, and left out of the file.
"""

import argparse

import numpy as np

from qdsmds_ros.cli.arguments import (
    add_option_arguments,
    add_recording_arguments,
    check_output,
    localizer_settings,
    recording_files,
    recording_name,
    whole_recording,
)
from qdsmds_ros.cli.figures import check_plot, save
from qdsmds_ros.cli.progress import progress_bar, say
from qdsmds_ros.cli.progress import report as report_findings
from qdsmds_ros.cli.survey_report import advice, report
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.survey.procedure import survey
from qdsmds_ros.core.survey.sightings import Known, sightings
from qdsmds_ros.io.anchors import read_known_anchors, write_anchors
from qdsmds_ros.io.text.output import all_or_none
from qdsmds_ros.io.text.shown import shown


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    add_recording_arguments(parser, known='whatever is known: some anchors whole, or only heights')
    parser.add_argument(
        '-o', '--output', required=True, metavar='ANCHORS', help='CSV or YAML to write'
    )
    parser.add_argument('--plot', metavar='FILE', help='draw the site: PNG, SVG or PDF')
    add_option_arguments(parser)
    parser.epilog = 'If the tag was carried at one height, give it: -p height:=1.2'


def run(arguments: argparse.Namespace) -> int:
    """Write the anchors, and say how well each is determined."""
    settings = localizer_settings(arguments).without_floors()
    recording, output = recording_name(arguments), arguments.output
    inputs = *recording_files(arguments), arguments.anchors, arguments.params, arguments.mapping
    check_output(output, *inputs)
    check_plot(arguments.plot, output, *inputs)
    listed, oriented = Anchors.create([], np.nan), np.zeros(0, bool)
    if arguments.anchors:
        listed, oriented = read_known_anchors(arguments.anchors)
    given = whole_recording(arguments, listed)
    known = Known.of(given, listed, oriented)
    examiner = Examiner(known.anchors)
    try:
        with progress_bar('Surveying') as progress:
            walk = sightings(given, known.anchors, examiner, settings)
            result = survey(walk, known, settings, progress)
    except GeometryError as error:
        raise GeometryError(f'{recording}: {error}') from None
    finally:
        report_findings(examiner.health.findings())
    print(shown(report(result, known)))
    if not result.usable:
        raise GeometryError(f'{recording} does not fix the site; {advice(result, known)}')
    with all_or_none():
        if arguments.plot:
            from qdsmds_ros.cli.survey_plot import draw

            save(draw(result), arguments.plot)
        write_anchors(output, result.anchors)
    say(f'Wrote {len(result.anchors)} anchors to {output}')
    return 0
