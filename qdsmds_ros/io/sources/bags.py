"""Measurements from a bag. The rosbags library deserializes its messages."""

import contextlib
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

from qdsmds_ros.core.base.errors import ConfigurationError, InputError, QdsmdsError, warn
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import ids_in_topic, measuring_tag
from qdsmds_ros.io.quantities import respell
from qdsmds_ros.io.recordings import sorted_recording
from qdsmds_ros.io.sources.bag_files import Channel, files_of, read_file
from qdsmds_ros.io.sources.clouds import measurements_from_cloud
from qdsmds_ros.io.sources.detections import Decode, decoder, seconds
from qdsmds_ros.io.sources.mappings import FieldMapping
from qdsmds_ros.io.text.encodings import FilePath, Progress

_CLOUD = 'sensor_msgs/msg/PointCloud2'
_MESSAGES_AT_ONCE = 500


def read_bag(
    path: FilePath,
    spellings: Mapping[str, str],
    mapping: FieldMapping | None = None,
    progress: Progress | None = None,
) -> Iterator[Measurements]:
    """Yield the native clouds, or else the mapping's topics, in blocks, in time order."""
    if mapping and not mapping.topic:
        raise ConfigurationError(f"{mapping.name}: to read the bag {path}, add 'topic: NAME'")
    _need_libraries(path)
    return sorted_recording(_Bag(path, spellings, mapping).blocks, progress)


def read_messages(path: FilePath, topic: str, kind: str) -> Iterator[Any]:
    """Yield the messages on one topic, which must be of one `kind` of type."""
    _need_libraries(path)
    decoders: dict[Channel, Callable[[bytes], Any]] = {}
    others = set()

    def is_read(channel: Channel) -> bool:
        if channel.type == kind and ids_in_topic(re.escape(topic), channel.topic) is not None:
            decoders[channel] = _deserializer(_types(path, channel), channel)
        elif channel.type == kind:
            others.add(channel.topic)
        return channel in decoders

    with _readable(path):
        for file in files_of(path):
            for channel, _, data in read_file(file, is_read, lambda share: None):
                yield decoders[channel](data)
    if len(found := sorted({channel.topic for channel in decoders})) != 1:
        raise InputError(
            f'{path}: {len(found) or "no"} topics of type {kind} are named {topic}; '
            f'the bag has {", ".join(found or sorted(others)) or "none"}'
        )


def _need_libraries(path: FilePath) -> None:
    if not (find_spec('rosbags') and find_spec('mcap')):
        raise ConfigurationError(f'{path}: reading a bag needs `pip install rosbags mcap`')


@contextlib.contextmanager
def _readable(path: FilePath) -> Iterator[None]:
    """Name the bag in an error. Damage shows as one of any storage or codec library."""
    try:
        yield
    except (QdsmdsError, OSError):
        raise
    except Exception as error:
        cause = ' '.join(str(error).split())[:200] or type(error).__name__
        raise InputError(f'{path}: cannot read this bag: {cause}') from None


def _deserializer(store: Any, channel: Channel) -> Callable[[bytes], Any]:
    deserialize = (
        store.deserialize_ros1 if channel.encoding == 'ros1msg' else store.deserialize_cdr
    )
    return lambda data: deserialize(data, channel.type)


class _Bag:
    def __init__(
        self, path: FilePath, spellings: Mapping[str, str], mapping: FieldMapping | None
    ) -> None:
        self._path, self._spellings, self._mapping = path, spellings, mapping
        self._files = files_of(path)
        self._decoders: dict[Channel, Callable[[bytes], Measurements] | None] = {}
        self._stores: dict[tuple[str, ...], Any] = {}
        self._dropped: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def blocks(self, progress: Progress) -> Iterator[Measurements]:
        messages, count = self._timed(progress), 0
        with _readable(self._path):
            while block := list(islice(messages, _MESSAGES_AT_ONCE)):
                count += len(block)
                yield Measurements.concatenate(block)
        for what, dropped in self._dropped.items():
            warn(f'{self._path}: {dropped} x {what}: {self._examples[what]}')
        if not any(self._decoders.values()):
            raise InputError(
                f'{self._path}: no topic is {self._wanted()}; the bag has {self._found()}'
            )
        if not count:
            raise InputError(f'{self._path}: no message on {self._wanted()} holds a measurement')

    def _timed(self, progress: Progress) -> Iterator[Measurements]:
        """Yield each message's rows. A topic with only zero stamps gets the times of recording."""
        stamped, timeless = set(), self._mapping and not self._mapping.stamped
        unstamped: list[tuple[str, float, Measurements]] = []
        for topic, received, rows in self._decoded(progress):
            if timeless:
                rows.time[:] = received
            if timeless or rows.time.any():
                stamped.add(topic)
                yield rows
            else:
                unstamped.append((topic, received, rows))
        for topic, received, rows in unstamped:
            if topic not in stamped:  # otherwise zero is a time, as at the start of a simulation
                rows.time[:] = received
            yield rows

    def _decoded(self, progress: Progress) -> Iterator[tuple[str, float, Measurements]]:
        for done, file in enumerate(self._files):
            share = partial(lambda done, part: progress((done + part) / len(self._files)), done)
            for channel, received, data in read_file(file, self._is_read, share):
                try:
                    rows = decode(data) if (decode := self._decoders[channel]) else None
                except Exception as error:
                    self._drop(f'malformed message on {channel.topic}', str(error))
                    continue
                if rows:
                    whole, nanoseconds = divmod(received, 10**9)
                    yield channel.topic, whole + nanoseconds / 1e9, rows

    def _is_read(self, channel: Channel) -> bool:
        """Say whether a channel has measurements. Only then is its type looked at."""
        if channel not in self._decoders:
            self._decoders[channel] = self._decoder(channel)
        return self._decoders[channel] is not None

    def _decoder(self, channel: Channel) -> Callable[[bytes], Measurements] | None:
        mapping, (topic, kind, _, _) = self._mapping, channel
        ids = ids_in_topic(mapping.topic if mapping else 'measurements', topic)
        if ids is None or kind != ((mapping.type or kind) if mapping else _CLOUD):
            return None
        if channel[1:] not in self._stores:
            self._stores[channel[1:]] = _types(self._path, channel)
        store = self._stores[channel[1:]]
        deserialize = _deserializer(store, channel)
        if mapping:
            decode = decoder(mapping, kind, partial(_fields, store))
            convert = partial(self._mapped, mapping, decode, topic, ids)
        else:
            ids = ids_in_topic('anchor_{anchor}/measurements', topic)
            convert = partial(self._cloud, f'anchor_{ids["anchor"]}' if ids else '')
        return lambda data: convert(deserialize(data))

    def _cloud(self, frame: str, cloud: Any) -> Measurements:
        frame = frame or cloud.header.frame_id
        anchor = self._spellings.get(frame) or measuring_tag(frame, self._spellings)
        rows = measurements_from_cloud(cloud, anchor, seconds(cloud.header.stamp))
        respell(rows, self._spellings, anchors=False)
        return rows

    def _mapped(
        self, mapping: FieldMapping, decode: Decode, topic: str, ids: dict[str, str], message: Any
    ) -> Measurements:
        found = []
        for detections in decode(message, ids):
            if isinstance(detections, str):
                self._drop(f'stray line skipped on {topic}', repr(detections))
            else:
                found.append(detections)
        rows = mapping.joined(found)[0] if found else Measurements.create([], [], [])
        respell(rows, self._spellings)
        return rows

    def _drop(self, what: str, example: str) -> None:
        self._dropped[what] += 1
        self._examples.setdefault(what, example[:200])

    def _wanted(self) -> str:
        if self._mapping:
            return f'{self._mapping.topic} ({self._mapping.type or "any type"})'
        return 'anchor_<id>/measurements or measurements (for others, give --mapping)'

    def _found(self) -> str:
        found = sorted({f'{channel.topic} ({channel.type})' for channel in self._decoders})
        return ', '.join(found[:40]) or 'no topics'


def _types(path: FilePath, channel: Channel) -> Any:
    """Return a store with a channel's type: from the bag, from Humble, or from the workspace."""
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    if not channel.definition or channel.encoding not in ('ros1msg', 'ros2msg', 'ros2idl'):
        store = get_typestore(Stores.ROS2_HUMBLE)
    else:
        store = get_typestore(Stores.EMPTY)
        if channel.encoding == 'ros2idl':
            for part in filter(str.strip, channel.definition.split('=' * 80)):
                store.register(get_types_from_idl(part.strip().partition('\n')[2]))
        else:
            store.register(get_types_from_msg(channel.definition, channel.type))
    _define(path, store, channel.type)
    return store


def _fields(store: Any, type_name: str) -> dict[str, tuple[str, bool]]:
    fields = {}
    for name, (node, detail) in store.fielddefs[type_name][1]:
        is_array = node.name in ('ARRAY', 'SEQUENCE')
        element = detail[0][1] if is_array else detail
        fields[name] = (element if isinstance(element, str) else element[0], is_array)
    return fields


def _define(path: FilePath, store: Any, type_name: str) -> None:
    """Take the definitions that a bag lacks from the installed packages."""
    from rosbags.typesys import get_types_from_msg

    if type_name not in store.fielddefs:
        prefixes = os.environ.get('AMENT_PREFIX_PATH', '').split(os.pathsep)
        files = [Path(prefix, 'share', f'{type_name}.msg') for prefix in prefixes]
        if not (file := next(filter(Path.is_file, files), None)):
            raise InputError(
                f'{path}: the bag does not define {type_name}; source the workspace that has it'
            )
        store.register(get_types_from_msg(file.read_text(encoding='utf-8'), type_name))
    for kind, _ in _fields(store, type_name).values():
        if '/' in kind:
            _define(path, store, kind)
