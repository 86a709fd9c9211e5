"""Show what devices on serial ports, sockets or MQTT report, and save it, with no ROS.

It runs until Ctrl-C. With no mapping, it looks for a preset that fits what it hears.
"""

import argparse
import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence

from qdsmds_ros.cli.arguments import (
    add_option_arguments,
    add_zones_argument,
    check_output,
    localizer_settings,
    zones_file,
)
from qdsmds_ros.cli.listen_feed import Feed
from qdsmds_ros.cli.listen_log import Log
from qdsmds_ros.cli.listen_output import unblocked_output
from qdsmds_ros.cli.listener import Listener
from qdsmds_ros.cli.progress import say
from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.devices.addresses import FORMS, parse_addresses
from qdsmds_ros.io.devices.device import Device, devices_at, reading
from qdsmds_ros.io.devices.mqtt_publisher import MqttPublisher
from qdsmds_ros.io.sources.mapping_files import read_mapping
from qdsmds_ros.io.text.writing import is_json
from qdsmds_ros.io.zones import read_zones

_LONGEST_TICK = 0.5  # s
_GRACE = 15.0  # s after a signal; only a log on a pipe that nobody reads takes that long


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    parser.add_argument(
        'devices',
        nargs='+',
        metavar='DEVICE',
        help=f'{FORMS}; ID=DEVICE names it',
    )
    parser.add_argument('--mapping', metavar='PRESET|FILE', help='how to start and read them')
    parser.add_argument('--baud', type=int, help="the ports' speed, in place of the mapping's")
    parser.add_argument('--anchors', metavar='FILE', help='CSV or YAML; also show positions')
    add_zones_argument(parser)
    parser.add_argument(
        '--json', action='store_true', help='print each estimate and event, in place of the table'
    )
    parser.add_argument(
        '--publish', metavar='BROKER', help='send them to mqtt://[USER@]HOST[:PORT][/PREFIX]'
    )
    parser.add_argument('-o', '--output', metavar='LOG', help='save the lines with their times')
    parser.add_argument('--duration', type=float, default=math.inf, metavar='SECONDS')
    add_option_arguments(parser)
    parser.epilog = f'Parameters: {", ".join(Settings.declared())}.'


def run(arguments: argparse.Namespace) -> int:
    """Listen, and fail if a device cannot be opened at the start or nothing was measured."""
    settings = localizer_settings(arguments)
    zones = zones_file(arguments)
    _check(arguments, zones)
    mapping = read_mapping(arguments.mapping) if arguments.mapping else None
    pipeline = None
    if arguments.anchors:
        site = read_anchors(arguments.anchors)
        pipeline = Pipeline(site, settings, zones=read_zones(zones) if zones else ())
    anchors = pipeline.anchors.id.tolist() if pipeline else []
    devices = devices_at(parse_addresses(arguments.devices), mapping, anchors, arguments.baud or 0)
    if mapping and mapping.poll and not anchors:
        say(f'qdsmds: note: {mapping.name} asks each anchor in turn only if you give --anchors')
    log = Log(arguments.output) if arguments.output else None
    publisher = MqttPublisher(arguments.publish) if arguments.publish else None
    feed = Feed(lines=arguments.json, publisher=publisher) if arguments.json or publisher else None
    listener = Listener(devices, pipeline, log, feed)
    if mapping:
        mapping.set_site(pipeline.anchors if pipeline else None, listener.health)
    with contextlib.ExitStack() as stack:
        stopping = stack.enter_context(_stopped_by_signals())
        stack.enter_context(unblocked_output())
        if log:
            stack.enter_context(contextlib.closing(log))
        stack.enter_context(reading(devices))
        _await_opening(devices, stopping)
        if feed:
            stack.enter_context(feed)
        end = time.monotonic() + arguments.duration
        while not stopping and (left := end - time.monotonic()) > 0:
            time.sleep(min(1 / settings.rate, _LONGEST_TICK, left))
            listener.tick()
        listener.finish()
    return 0


def _check(arguments: argparse.Namespace, zones: str) -> None:
    for name in ('zones', 'json', 'publish'):
        if vars(arguments)[name] and not arguments.anchors:
            raise ConfigurationError(f'--{name} needs --anchors, since it is about positions')
    if not arguments.duration > 0:
        raise ConfigurationError(f'--duration is {arguments.duration:g}; give seconds above zero')
    if arguments.baud is not None and not 10 <= arguments.baud < 10**8:
        raise ConfigurationError(f'--baud is {arguments.baud}; write it like 115200')
    if output := arguments.output:
        check_output(output, arguments.anchors, arguments.params, arguments.mapping, zones)
        if is_json(output):
            raise ConfigurationError(f'{output}: the log is not JSON; call it .log or .txt')


@contextlib.contextmanager
def _stopped_by_signals() -> Iterator[list[int]]:
    """Yield a list that Ctrl-C and SIGTERM fill, so that they cut off no line on its way."""
    stopping: list[int] = []

    def stop(number: int, _: object) -> None:
        if not stopping:
            last_resort = threading.Timer(_GRACE, os._exit, [128 + number])
            stack.callback(last_resort.cancel)
            last_resort.start()
        stopping.append(number)

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                before = signal.signal(number, stop)
                stack.callback(signal.signal, number, before)
        yield stopping


def _await_opening(devices: Sequence[Device], stopping: Sequence[int]) -> None:
    for device in devices:
        while not (device.reader.opened or device.reader.error or stopping):
            time.sleep(0.01)
        error = device.reader.error
        if error and error.fault is not Fault.DISCONNECTED:
            raise InputError(str(device.finding()))
