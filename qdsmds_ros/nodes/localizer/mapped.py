"""Subscriptions to a driver's own message type, as a mapping describes them."""

import importlib
import os
import re
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.sources.mappings import FieldMapping
from qdsmds_ros.io.sources.messages import Decoder, ids_in_topic
from qdsmds_ros.nodes.ros.names import legal_name
from qdsmds_ros.nodes.ros.topics import Topics

_DISCOVERY_PERIOD = 0.5  # s


class MappedTopics:
    """Passes on the rows of each message, and whether they have times of their own."""

    def __init__(
        self,
        node: Node,
        topics: Topics,
        mapping: FieldMapping,
        spellings: Mapping[str, str],
        deliver: Callable[[Measurements, bool], None],
        malformed: Callable[[str, str], None],
    ) -> None:
        """Check the mapping against the installed type, and subscribe."""
        if not (mapping.type and mapping.topic):
            raise ConfigurationError(f"{mapping.name}: a node needs both 'type' and 'topic'")
        try:
            self._type = _message_class(mapping.type)
        except ConfigurationError as error:
            raise ConfigurationError(f'{mapping.name}: {error}') from None
        self._decode = Decoder(mapping, mapping.type, _fields, spellings)
        self._node, self._topics, self._mapping = node, topics, mapping
        self._deliver, self._malformed = deliver, malformed
        self._spellings = spellings
        self._subscribed: set[str] = set()
        self._pattern = os.path.join(node.get_namespace(), mapping.topic)
        if '{target}' in mapping.topic:  # no file lists the tags
            topics.timer(
                _DISCOVERY_PERIOD, self._discover, Clock(clock_type=ClockType.STEADY_TIME)
            )
            return
        for anchor in dict.fromkeys(spellings.values()):
            topic = self._pattern.format(anchor=legal_name(anchor))
            if re.search(r'/\d', topic):
                raise ConfigurationError(
                    f"{mapping.name}: in the topic '{topic}' a name starts with a digit; "
                    "write 'anchor_{anchor}'"
                )
            self._subscribe(topic)

    def _discover(self) -> None:
        for topic, types in self._node.get_topic_names_and_types():
            if self._mapping.type in types:
                self._subscribe(topic)

    def _subscribe(self, topic: str) -> None:
        ids = ids_in_topic(self._pattern, topic)
        if ids is not None and topic not in self._subscribed:
            self._subscribed.add(topic)
            malformed = partial(self._malformed, self._spellings.get(ids.get('anchor', ''), ''))
            receive = partial(self._receive, ids, malformed)
            self._topics.subscribe(self._type, topic, receive, malformed)

    def _receive(
        self, ids: Mapping[str, str], malformed: Callable[[str], None], message: Any
    ) -> None:
        try:
            self._deliver(self._decode(message, ids), 'time' in self._mapping.fields)
        except InputError as error:
            malformed(str(error))


def _message_class(type_name: str) -> Any:
    if not (match := re.fullmatch(r'(\w+)/msg/(\w+)', type_name)):
        raise ConfigurationError(f"type '{type_name}' must be written as package/msg/Name")
    package, name = match.groups()
    try:
        module = importlib.import_module(f'{package}.msg')
    except ImportError:
        found = {path.parent.name for folder in sys.path for path in Path(folder).glob('*/msg')}
        raise ConfigurationError(
            f"the package of '{type_name}' is not installed; source its workspace, "
            f'or use a type from {", ".join(sorted(found))}'
        ) from None
    types = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in types:
        raise ConfigurationError(f"{package} has no type '{name}'; it has {', '.join(types)}")
    return types[name]


def _fields(type_name: str) -> dict[str, tuple[str, bool]]:
    """Parse rosidl's descriptions, such as 'sequence<pkg/Name, 3>' and 'double[9]'."""
    fields = {}
    for name, text in _message_class(type_name).get_fields_and_field_types().items():
        element = re.split('[<>,[]', text.removeprefix('sequence<'))[0].replace('/', '/msg/')
        fields[name] = (element, text.startswith('sequence<') or text.endswith(']'))
    return fields
