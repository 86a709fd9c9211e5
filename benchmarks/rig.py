"""What the live benchmarks share: the real localizer as a process, and a site that feeds it."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import rclpy
from builtin_interfaces.msg import Time
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from qdsmds_ros.core.base.arrays import Ids
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import anchor_topic
from qdsmds_ros.nodes.ros.clouds import measurement_cloud
from qdsmds_ros.nodes.ros.stamps import stamp_from_seconds
from qdsmds_ros.simulation.scene import paper_anchors
from qdsmds_ros.standalone.share import config_path

_LOCALIZER = 'from qdsmds_ros.standalone.executables import localizer; exit(localizer())'
_PATIENCE = 30.0  # s, for a process to start or stop

_ANCHORS = paper_anchors().id


def clouds(links: Measurements, anchors: Ids = _ANCHORS) -> list[PointCloud2]:
    """Return one round as a cloud for each anchor, still to be stamped."""
    reports = [links[links.anchor == anchor] for anchor in anchors]
    return [
        measurement_cloud('', Time(), seen.target, seen.range, seen.azimuth, seen.elevation)
        for seen in reports
    ]


class Localizer:
    """A running `localizer_node` or its peer, and what it costs."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        """Watch `process`."""
        self.process = process

    def cpu_seconds(self) -> float:
        """Return the processor time of all its threads so far."""
        fields = self._read('stat').rpartition(')')[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf('SC_CLK_TCK')

    def megabytes(self, kind: str = 'VmRSS') -> float:
        """Return its resident memory; `VmHWM` is the peak."""
        return int(self._read('status').partition(f'{kind}:')[2].split()[0]) * 1024 / 1e6

    def _read(self, name: str) -> str:
        if self.process.poll() is not None:
            sys.exit(f'the node ended with status {self.process.returncode}')
        return Path(f'/proc/{self.process.pid}/{name}').read_text()


class Site:
    """Anchors, by default the paper's, and a listener, in a ROS namespace of their own."""

    def __init__(self, anchors: Ids = _ANCHORS) -> None:
        """Advertise the anchors' topics."""
        self._rules = ['-r', f'__ns:=/bench_{os.getpid()}']
        for topic in ('tf', 'tf_static', 'diagnostics', 'clock'):
            self._rules += ['-r', f'/{topic}:={topic}']
        rclpy.init(args=['site', '--ros-args', *self._rules])
        self._node = rclpy.create_node('site')
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._anchors = [
            self._node.create_publisher(PointCloud2, anchor_topic(a), 100) for a in anchors
        ]
        self._clock = self._node.create_publisher(Clock, '/clock', 10)

    def localizer(
        self, *rules: str, prefix: Sequence[str] = (), heard: Any = None, **parameters: object
    ) -> contextlib.AbstractContextManager[Localizer]:
        """Run a localizer with remapping `rules`, as `node` does."""
        arguments = [word for rule in rules for word in ('-r', rule)]
        for name, value in {'anchors_file': config_path('anchors.yaml'), **parameters}.items():
            arguments += ['-p', f'{name}:={value}']
        return self.node('-c', _LOCALIZER, arguments=arguments, prefix=prefix, heard=heard)

    @contextlib.contextmanager
    def node(
        self,
        *program: str,
        arguments: Sequence[str] = (),
        prefix: Sequence[str] = (),
        heard: Any = None,
    ) -> Iterator[Localizer]:
        """Run a Python `program` with further ROS `arguments`, until the block ends.

        The block begins once the anchors' topics, or the publisher `heard`, have its subscription.
        """
        command = [*prefix, sys.executable, *program, '--ros-args', *self._rules]
        command += ['--log-level', 'error', *arguments]
        listeners = heard.get_subscription_count if heard else self._listeners
        expected = listeners() + 1
        with subprocess.Popen(command) as process:
            try:
                if not self.wait_for(lambda: listeners() >= expected):
                    sys.exit("the node did not subscribe to the anchors' topics")
                yield Localizer(process)
            finally:
                process.send_signal(signal.SIGINT)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(_PATIENCE)
                process.kill()
        self.wait_for(lambda: listeners() < expected)  # or the next would seem to be there

    def listen(self, message_type: type, topic: str, callback: Callable[[Any], object]) -> None:
        """Subscribe to serialized messages, which cost this process next to nothing."""
        self._node.create_subscription(message_type, topic, callback, 100, raw=True)

    def send(self, reports: list[PointCloud2], stamp: float) -> None:
        """Publish one round of `clouds`."""
        for publisher, cloud in zip(self._anchors, reports, strict=True):
            cloud.header.stamp = stamp_from_seconds(stamp)
            publisher.publish(cloud)

    def advertise(self, message_type: type, topic: str) -> Any:
        """Return a further publisher."""
        return self._node.create_publisher(message_type, topic, 1000)

    def set_clock(self, seconds: float) -> None:
        """Publish simulated time."""
        self._clock.publish(Clock(clock=stamp_from_seconds(seconds)))

    def spin_until(self, deadline: float) -> None:
        """Take in messages until `time.time()` reaches `deadline`."""
        while (left := deadline - time.time()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def wait_for(self, condition: Callable[[], bool], patience: float = _PATIENCE) -> bool:
        """Take in messages until `condition()` holds, and say whether it did in time."""
        deadline = time.time() + patience
        while not condition() and time.time() < deadline:
            self._executor.spin_once(timeout_sec=0.05)
        return condition()

    def play(self, rounds: Iterable[list[PointCloud2]], period: float) -> list[float]:
        """Send a round every `period`, and return their stamps. A late round is not made up."""
        stamps, due = [], time.time()
        for reports in rounds:
            self.spin_until(due)
            stamps.append(time.time())
            self.send(reports, stamps[-1])
            due = max(due, stamps[-1] - period / 10) + period
        self.spin_until(due)
        return stamps

    def _listeners(self) -> int:
        return min(publisher.get_subscription_count() for publisher in self._anchors)
