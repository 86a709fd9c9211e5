"""Arguments that several verbs share."""

import argparse
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from qdsmds_ros.cli.progress import progress_bar
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.options import Chosen, Options, option, unknown_parameter
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.io.devices.wiring import Wiring
from qdsmds_ros.io.parameters import read_parameters
from qdsmds_ros.io.sorting import one_after_another
from qdsmds_ros.io.sources.bag_files import is_bag
from qdsmds_ros.io.sources.opening import Source, read_recordings
from qdsmds_ros.io.text.encodings import FilePath, Progress
from qdsmds_ros.io.text.output import check_writable

_ROS_PARAMETERS = ('use_sim_time', 'start_type_description_service', 'qos_overrides')


@dataclass(frozen=True)
class _Zoning(Options):
    zones_file: str = option('', 'As for the node.')


def add_recording_arguments(parser: argparse.ArgumentParser, known: str = '') -> None:
    """Add MEASUREMENTS, --anchors and --mapping. Anchors that are `known` are optional."""
    parser.add_argument(
        'measurements',
        nargs='+',
        type=Source.parse,
        metavar='MEASUREMENTS',
        help="CSV, a bag, or a device's log; several are merged, and ID=FILE names a log's device",
    )
    parser.add_argument(
        '--anchors', required=not known, metavar='FILE', help=known or 'CSV or YAML'
    )
    parser.add_argument(
        '--mapping', metavar='PRESET|FILE', help="how to read a driver's messages or log"
    )


def recording_files(arguments: argparse.Namespace) -> list[str]:
    """Return the files of the recording."""
    return [source.path for source in arguments.measurements]


def recording_name(arguments: argparse.Namespace) -> str:
    """Return what messages call the recording."""
    return ', '.join(map(str, recording_files(arguments)))


def open_recording(
    arguments: argparse.Namespace,
    anchors: Anchors,
    progress: Progress,
    health: Health | None = None,
) -> Iterator[Measurements]:
    """Yield the recording that the arguments name, in blocks, in time order."""
    mapping = arguments.mapping
    sources = arguments.measurements
    if not mapping and all(is_bag(source.path) for source in sources):  # as the node would
        mapping = options_from_arguments(arguments, Wiring, 'localizer', [Settings]).mapping
    check_output(arguments.output, mapping)
    return read_recordings(sources, mapping or '', anchors, progress, health)


def whole_recording(arguments: argparse.Namespace, anchors: Anchors) -> Measurements:
    """Return all of the recording that the arguments name."""
    with progress_bar('Reading') as progress:
        blocks = list(one_after_another(open_recording(arguments, anchors, progress)))
    if not blocks:
        raise InputError(f'{recording_name(arguments)}: there are no measurements')
    return Measurements.concatenate(blocks)


def add_option_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --params and -p, which set parameters as they do for a node."""
    parser.add_argument(
        '--params', '--params-file', metavar='FILE', help='a ROS parameter file, or flat YAML'
    )
    parser.add_argument(
        '-p',
        '--param',
        action='append',
        default=[],
        metavar='NAME:=VALUE',
        help='set one parameter, overriding the file; may be repeated',
    )


def options_from_arguments(
    arguments: argparse.Namespace,
    options: type[Chosen],
    node_name: str,
    ignored: Iterable[type[Options]] = (),
) -> Chosen:
    """Build `options` from --params and -p, passing over the names that `ignored` declare."""
    declared = options.declared()
    known = {
        *declared,
        *_ROS_PARAMETERS,
        *[name for other in ignored for name in other.declared()],
    }

    def chosen(values: dict[str, Any]) -> dict[str, Any]:
        for name in values:
            if name.partition('.')[0] not in known:
                raise ConfigurationError(unknown_parameter(name, known))
        return {name: value for name, value in values.items() if name.split('.')[0] in declared}

    given = chosen(dict(_assignment(text, options) for text in arguments.param))
    try:
        filed = chosen(read_parameters(arguments.params, node_name)) if arguments.params else {}
        for name, value in filed.items():
            if name in declared and name not in given:
                declared[name].checked(name, value)  # here, so that the error names the file
    except ConfigurationError as error:
        raise ConfigurationError(f'{arguments.params}: {error}') from None
    return options.from_mapping(filed | given)


def localizer_settings(arguments: argparse.Namespace) -> Settings:
    """Return the settings of --params and -p, which may also hold the node's wiring."""
    return options_from_arguments(arguments, Settings, 'localizer', ignored=[Wiring])


def add_zones_argument(parser: argparse.ArgumentParser) -> None:
    """Add --zones."""
    parser.add_argument('--zones', metavar='FILE', help='YAML or CSV that names polygons')


def zones_file(arguments: argparse.Namespace) -> str:
    """Return the file of --zones, or else that of the parameter `zones_file`, or ''."""
    others = [Settings, Wiring]
    filed = options_from_arguments(arguments, _Zoning, 'localizer', others).zones_file
    return str(arguments.zones or filed)


def check_output(output: FilePath, *inputs: FilePath | None) -> None:
    """Raise an error if `output` cannot be written, or is one of `inputs` under any name."""
    check_writable(output)
    output = os.path.expanduser(output)
    for path in [os.path.expanduser(path) for path in inputs if path]:
        # A bag's folder stands for its files.
        same = (
            os.path.dirname(os.path.abspath(output))
            if os.path.isdir(path) and is_bag(output)
            else output
        )
        if os.path.isfile(output) and os.path.exists(path) and os.path.samefile(same, path):
            raise ConfigurationError(f'{output} is also an input; choose another output')


def _assignment(text: str, options: type[Options]) -> tuple[str, Any]:
    name, equals, value = text.partition('=')
    name = name.removesuffix(':').strip()
    if not equals:
        raise ConfigurationError(f"'-p {text}' gives no value; write -p {name}:=VALUE")
    declared = options.declared().get(name)
    if declared and isinstance(declared.default, str):
        return name, value.strip('\'"')
    try:
        return name, yaml.safe_load(value)
    except (yaml.YAMLError, ValueError):
        return name, value  # the option's own check says what is expected
