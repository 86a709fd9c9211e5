"""One message for each range, as most drivers send: what it costs the real localizer."""

import argparse
import os
import struct
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2, Range
from std_msgs.msg import String

from benchmarks.common import print_table
from benchmarks.rig import Site
from qdsmds_ros.nodes.ros.clouds import measurement_cloud
from qdsmds_ros.simulation.scene import Scene, SceneOptions
from qdsmds_ros.standalone.runtime import loopback_environment

WARM_UP = 20  # rounds
_BURSTS = 20  # in each round

# For each kind of message: its type, its mapping, and how it holds an anchor, a tag and a range.
KINDS: dict[str, tuple[type, str, Callable[[str, str, float], Any]]] = {
    'native cloud': (PointCloud2, '', lambda a, tag, d: measurement_cloud(a, Time(), [tag], d)),
    'mapped sensor_msgs/Range': (
        Range,
        'preset: range\nanchor: radiation_type\ntarget: field_of_view',
        lambda a, tag, d: Range(radiation_type=int(a), field_of_view=float(tag), range=d),
    ),
    'mapped JSON in a String': (
        String,
        'type: std_msgs/String\nanchor: a\ntarget: t\nrange: d',
        lambda a, tag, d: String(data=f'{{"a": {a}, "t": {tag}, "d": {d:.3f}}}'),
    ),
}


def load(site: Site, kind: str, rate: int, seconds: int, folder: Path) -> tuple[float, float]:
    """Return the share of a core that `rate` messages a second take, and the share of poses."""
    message_type, mapping, build = KINDS[kind]
    scene, parameters = Scene(SceneOptions(tags=rate // 50)), {}
    rounds = [
        [
            serialize_message(build(*row))
            for row in zip(m.anchor, m.target, m.range.tolist(), strict=True)
        ]
        for m in map(scene.measure, range(WARM_UP + 10 * seconds))
    ]
    topic = message_type.__name__.lower() if mapping else 'measurements'
    if mapping:
        parameters['mapping'] = folder / 'mapping.yaml'
        parameters['mapping'].write_text(f'{mapping}\ntopic: {topic}\n')
    publisher, received = site.advertise(message_type, topic), list[bytes]()
    site.listen(PointCloud2, 'targets', received.append)
    with site.localizer(prefix=(), heard=publisher, **parameters) as node:
        due = time.time()
        for index, messages in enumerate(rounds):
            if index == WARM_UP:
                began, cpu, before = time.time(), node.cpu_seconds(), len(received)
            size = len(messages) // _BURSTS
            for start in range(0, len(messages), size):
                site.spin_until(due := due + 0.1 / _BURSTS)
                stamp = struct.pack('<iI', *divmod(time.time_ns(), 10**9))
                for data in messages[start : start + size]:
                    publisher.publish(
                        data if message_type is String else data[:4] + stamp + data[12:]
                    )
        took = time.time() - began
        share = (node.cpu_seconds() - cpu) / took
    poses = sum(deserialize_message(data, PointCloud2).width for data in received[before:])
    return share, poses / (10 * took * len(scene.tags))


def main() -> None:
    """Print a row for each kind of message."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--rate', type=int, default=4000, help='messages a second (4000)')
    parser.add_argument('--seconds', type=int, default=10, help='how long to measure (10)')
    arguments = parser.parse_args()
    os.environ.update(loopback_environment())
    site, rows = Site(), []
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS:
            share, poses = load(site, kind, arguments.rate, arguments.seconds, Path(folder))
            rows.append([kind, f'{share:.0%}', f'{poses:.0%}'])
    title = f'{arguments.rate} messages a second, of one range each'
    print_table(title, ['message', 'share of a core', 'poses, of 10 a second for each tag'], rows)


if __name__ == '__main__':
    main()
