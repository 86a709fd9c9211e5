"""Noticing that a localizer in another namespace publishes the same TF frames.

TF does not say who sent a transform, and listening to it would be dear for a fleet. But the graph
shows which tags and bodies a localizer has, and its parameters show their prefix.
"""

from collections.abc import Iterator, Sequence

from rcl_interfaces.srv import GetParameters
from rclpy.node import Node

from qdsmds_ros.core.findings.faults import Fault, Finding, listed
from qdsmds_ros.nodes.ros.topics import Topics

_QUESTION = GetParameters.Request(names=['frame_prefix'])


class Neighbours:
    """The localizers in other namespaces that publish on our TF topic."""

    def __init__(self, node: Node, topics: Topics, frame_prefix: str) -> None:
        """Start knowing none."""
        self._node, self._topics, self._prefix = node, topics, frame_prefix
        self._tf = node.resolve_topic_name('/tf')
        self._prefixes: dict[str, _FramePrefix] = {}

    def collisions(self, names: Sequence[str]) -> Iterator[Finding]:
        """Yield a finding for each that has the frame of any of our tags' or bodies' `names`."""
        neighbours = dict(self._localizers())
        for gone in self._prefixes.keys() - neighbours.keys():
            self._prefixes.pop(gone).close()
        for neighbour, namespace in neighbours.items():
            shared = [n for n in names if self._node.count_publishers(f'{namespace}/{n}/pose')]
            if shared and neighbour not in self._prefixes:
                self._prefixes[neighbour] = _FramePrefix(self._topics, neighbour)
            if shared and self._prefixes[neighbour].poll() == self._prefix:
                frames = listed(self._prefix + name for name in shared)
                yield Fault.SHARED_FRAMES.finding(f'{neighbour} has {frames} too')

    def _localizers(self) -> Iterator[tuple[str, str]]:
        """Yield the full name and the namespace of each."""
        publishers = self._node.get_publishers_info_by_topic
        on_tf = {(each.node_namespace, each.node_name) for each in publishers(self._tf)}
        others = {namespace for namespace, _ in on_tf} - {self._node.get_namespace()}
        for namespace in others:
            if namespace.startswith('/'):  # otherwise its node is not discovered yet
                base = namespace.rstrip('/')
                for each in publishers(f'{base}/targets'):
                    if (namespace, each.node_name) in on_tf:
                        yield f'{base}/{each.node_name}', base


class _FramePrefix:
    """Another node's parameter `frame_prefix`, read without waiting."""

    def __init__(self, topics: Topics, node_name: str) -> None:
        self._topics = topics
        self._client = topics.client(GetParameters, f'{node_name}/get_parameters')
        self._answer = self._client.call_async(_QUESTION)
        self._value: str | None = None

    def poll(self) -> str | None:
        """Return the last answer, if any, and ask again. A release without it has no prefix."""
        if self._answer.done():
            self._value = ''.join(value.string_value for value in self._answer.result().values)
        else:
            self._client.remove_pending_request(self._answer)
        self._answer = self._client.call_async(_QUESTION)
        return self._value

    def close(self) -> None:
        self._topics.dismiss(self._client)
