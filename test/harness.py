"""Nodes as separate processes, and a probe that talks to them over DDS."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from forks import Fork

RECORDINGS = Path(__file__).resolve().parents[2] / 'shared' / 'recordings'
_namespaces = itertools.count()

# On a busy machine a localizer rightly warns of that. A test that needs a report with no warning
# starts it with this `prelude`.
PATIENT = """
from qdsmds_ros.nodes.localizer import inputs, overruns
inputs._BACKLOG += 60
overruns._TOLERATED += 60
"""


def new_namespace():
    """Return a namespace that no other test uses."""
    return f'/test_{os.getpid()}_{next(_namespaces)}'


def xyz(point):
    """Return a point or vector message as an array."""
    return np.array([point.x, point.y, point.z])


class NodeProcess:
    """One of our nodes ('localizer', 'simulator' or 'player'), stopped when the block ends.

    Its /tf, /tf_static, /diagnostics and /clock are moved into `root`, by default its namespace.
    The Python code `prelude` runs in the process before the node starts. A node is forked
    unless it is `cold`, which a test of the interpreter's start or exit needs.
    """

    def __init__(
        self, node, namespace, *arguments, prelude='', root=None, cold=False, **parameters
    ):
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, 'log')
        file = Path(self._folder.name, 'parameters.yaml')
        values = {k: str(v) if isinstance(v, Path) else v for k, v in parameters.items()}
        file.write_text(yaml.safe_dump({'/**': {'ros__parameters': values or {'unused': 0}}}))
        code = f'{prelude}\nfrom qdsmds_ros.standalone.executables import {node}\nexit({node}())'
        command = ['--ros-args', '--params-file', str(file)]
        for rule in [f'__ns:={namespace}', *private_topics(root or namespace)]:
            command += ['-r', rule]
        command += arguments
        with self._log.open('w') as log:
            if cold:
                command = [sys.executable, '-c', code, *command]
                self.process = subprocess.Popen(command, stdout=log, stderr=log)
            else:
                self.process = Fork(code, command, self._log)

    @property
    def output(self):
        return self._log.read_text()

    @property
    def alive(self):
        return self.process.poll() is None

    def wait(self, timeout=30):
        return self.process.wait(timeout)

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        return self.wait()

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        try:
            self.interrupt()
        finally:
            self.process.kill()
            if error:
                print(self.output)
            self._folder.cleanup()


def private_topics(namespace):
    names = ('tf', 'tf_static', 'diagnostics', 'clock')
    return [f'/{name}:={namespace.rstrip("/")}/{name}' for name in names]


class Probe:
    """An outside node that records topics and waits on conditions."""

    def __init__(self, node, executor):
        self.node = node
        self._executor = executor

    def record(self, message_type, topic, qos=1000):
        """Return a list that fills with the topic's messages while the probe waits."""
        messages = []
        self.node.create_subscription(message_type, topic, messages.append, qos)
        return messages

    def publisher(self, message_type, topic, qos=100):
        """Return a publisher that a subscriber has matched."""
        publisher = self.node.create_publisher(message_type, topic, qos)
        self.wait_for(publisher.get_subscription_count, what=f'a subscriber on {topic}')
        return publisher

    def wait_for(self, condition, timeout=30, what=None):
        """Spin until `condition()` is true, and return its value."""
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            assert time.monotonic() < deadline, f'timed out waiting for {what or condition}'
            self._executor.spin_once(timeout_sec=0.02)
        return value

    def call(self, service_type, name, request):
        client = self.node.create_client(service_type, name)
        self.wait_for(client.service_is_ready, what=f'the service {name}')
        future = client.call_async(request)
        self.wait_for(future.done, what=f'an answer from {name}')
        self.node.destroy_client(client)
        return future.result()


@contextlib.contextmanager
def probe_in(namespace):
    """Yield a probe in `namespace`, with the same private topics as a `NodeProcess`."""
    import rclpy
    from rclpy.executors import SingleThreadedExecutor

    context = rclpy.Context()
    rclpy.init(args=[], context=context)
    rules = [word for rule in private_topics(namespace) for word in ('-r', rule)]
    node = rclpy.create_node(
        'probe', context=context, namespace=namespace, cli_args=['--ros-args', *rules]
    )
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    try:
        yield Probe(node, executor)
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown(context=context)
