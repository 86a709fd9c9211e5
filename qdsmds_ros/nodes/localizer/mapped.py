"""Subscriptions to a driver's own message type, as a mapping describes them."""

import importlib
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import ids_in_topic, legal_name
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.io.quantities import respell
from qdsmds_ros.io.sources.detections import decoder
from qdsmds_ros.io.sources.mappings import FieldMapping
from qdsmds_ros.nodes.localizer.native import DISCOVERY_PERIOD, Letter
from qdsmds_ros.nodes.ros.inbox import Inbox
from qdsmds_ros.nodes.ros.topics import Topics


class MappedTopics:
    """Listens on a mapping's topics, and looks for those that are named after tags."""

    def __init__(
        self,
        node: Node,
        topics: Topics,
        mapping: FieldMapping,
        spellings: Mapping[str, str],
        health: Health,
        *,
        peers: bool = False,
    ) -> None:
        """Check the mapping against the installed type, and subscribe."""
        if not (mapping.type and mapping.topic):
            raise ConfigurationError(f"{mapping.name}: a node needs both 'type' and 'topic'")
        try:
            self._type = _message_class(mapping.type)
        except ConfigurationError as error:
            raise ConfigurationError(f'{mapping.name}: {error}') from None
        self._decode = decoder(mapping, mapping.type, _fields)
        self._node, self._topics, self._mapping = node, topics, mapping
        self._spellings, self._health, self.stamped = spellings, health, mapping.stamped
        self.inboxes: dict[Inbox, Mapping[str, str]] = {}
        self._subscribed: set[str] = set()
        self._pattern = os.path.join(node.get_namespace(), mapping.topic)
        if '{target}' in mapping.topic or (peers and '{anchor}' in mapping.topic):
            topics.steady_timer(DISCOVERY_PERIOD, self._discover)  # no file lists the tags
        if '{target}' in mapping.topic:
            return
        for anchor in dict.fromkeys(spellings.values()):
            topic = self._pattern.format(anchor=legal_name(anchor))
            if re.search(r'/\d', topic):
                raise ConfigurationError(
                    f"{mapping.name}: in the topic '{topic}' a name starts with a digit; "
                    "write 'anchor_{anchor}'"
                )
            self._subscribe(topic)

    def decode(self, letters: Sequence[Letter], now: float) -> Iterator[tuple[Measurements, Ints]]:
        """Yield rows with their stamps as times, and the letter that each came in."""
        found, numbers = [], []
        for number, (ids, data) in enumerate(letters):
            anchor = self._spellings.get(ids.get('anchor', ''), '')
            if anchor:
                self._health.hear(anchor, now)
            try:
                parts = self._decode(deserialize_message(data, self._type), ids)
            except Exception as error:  # rclpy has no error of its own for a message cut short
                cause = (
                    str(error) if isinstance(error, InputError) else f'cannot read it: {error!r}'
                )
                self._health.note(Fault.MALFORMED, anchor, detail=cause[:200])
                continue
            for part in parts:
                if isinstance(part, str):
                    self._health.note(Fault.STRAY_LINE, anchor, detail=repr(part[:60]))
                else:
                    found.append(part)
                    numbers.append(number)
        if found:
            rows, origin = self._mapping.joined(found)
            respell(rows, self._spellings)
            yield rows, np.array(numbers)[origin]

    def _discover(self) -> None:
        for topic, types in self._node.get_topic_names_and_types():
            if self._mapping.type in types:
                self._subscribe(topic)

    def _subscribe(self, topic: str) -> None:
        if (
            topic not in self._subscribed
            and (ids := ids_in_topic(self._pattern, topic)) is not None
        ):
            self._subscribed.add(topic)
            self.inboxes[self._topics.inbox(self._type, topic)] = ids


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
