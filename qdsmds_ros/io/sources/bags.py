"""Measurements from rosbag2 recordings, MCAP or SQLite, through the rosbags library."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from qdsmds_ros.core.base.errors import ConfigurationError, InputError, QdsmdsError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.recordings import sorted_recording
from qdsmds_ros.io.sources.clouds import measurements_from_cloud
from qdsmds_ros.io.sources.mappings import FieldMapping
from qdsmds_ros.io.sources.messages import Decoder, ids_in_topic, seconds
from qdsmds_ros.io.text.encodings import FilePath, Progress, warn

_CLOUD = 'sensor_msgs/msg/PointCloud2'
_MESSAGES_AT_ONCE = 500

_Decode = Callable[[Any], Measurements]


def is_bag(path: FilePath) -> bool:
    """Tell whether `path` is a bag's folder, or one of the files in it."""
    path = Path(path).expanduser()
    return path.is_dir() or path.suffix in ('.mcap', '.db3') or path.name == 'metadata.yaml'


def read_bag(
    path: FilePath,
    spellings: Mapping[str, str],
    mapping: FieldMapping | None = None,
    progress: Progress | None = None,
) -> Iterator[Measurements]:
    """Yield the native clouds, or else the mapping's topics, in blocks, in time order."""
    if mapping and not mapping.topic:
        raise ConfigurationError(f"{mapping.name}: to read the bag {path}, add 'topic: NAME'")
    return sorted_recording(partial(_blocks, path, spellings, mapping), progress)


def _blocks(
    path: FilePath, spellings: Mapping[str, str], mapping: FieldMapping | None, progress: Progress
) -> Iterator[Measurements]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise ConfigurationError(f'{path}: reading a bag needs `pip install rosbags`') from None
    files = _files(path)
    try:
        # Bags from after Humble carry their own definitions.
        with AnyReader(files, default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as bag:
            messages = _decoded(path, bag, _decoders(path, bag, spellings, mapping), progress)
            while block := list(islice(messages, _MESSAGES_AT_ONCE)):
                yield Measurements.concatenate(block)
    except QdsmdsError:
        raise
    except Exception as error:  # damage shows as an error of any storage or codec library
        cause = ' '.join(str(error).split())[:200] or type(error).__name__
        raise InputError(f'{path}: cannot read this bag: {cause}') from None


def _files(path: FilePath) -> list[Path]:
    given = Path(path).expanduser()
    given.stat()
    given = given.parent if given.name == 'metadata.yaml' else given
    if given.is_file() or (given / 'metadata.yaml').exists():
        return [given]
    if files := sorted([*given.glob('*.mcap'), *given.glob('*.db3')]):  # the recorder was killed
        return files
    raise InputError(f'{path}: this folder holds no bag; give a CSV file or a rosbag2 recording')


def _decoders(
    path: FilePath, bag: Any, spellings: Mapping[str, str], mapping: FieldMapping | None
) -> dict[tuple[str, str], _Decode]:
    """Return the decoder for each topic and type that has measurements."""
    found = sorted({(connection.topic, connection.msgtype) for connection in bag.connections})
    decoders: dict[tuple[str, str], _Decode] = {}
    for topic, kind in found:
        if mapping:
            ids = ids_in_topic(mapping.topic, topic)
            if ids is not None and mapping.type in ('', kind):
                _define(path, bag.typestore, kind)
                decoder = Decoder(mapping, kind, partial(_fields, bag.typestore), spellings)
                decoders[topic, kind] = partial(decoder, topic_ids=ids)
        elif kind == _CLOUD and ids_in_topic('measurements', topic) is not None:
            ids = ids_in_topic('anchor_{anchor}/measurements', topic)
            frame = f'anchor_{ids["anchor"]}' if ids else ''
            decoders[topic, kind] = partial(_cloud, spellings, frame)
    if not decoders:
        wanted = 'anchor_<id>/measurements or measurements (for others, give --mapping)'
        wanted = f'{mapping.topic} ({mapping.type or "any type"})' if mapping else wanted
        listing = ', '.join(f'{topic} ({kind})' for topic, kind in found[:40]) or 'no topics'
        raise InputError(f'{path}: no topic is {wanted}; the bag has {listing}')
    return decoders


def _cloud(spellings: Mapping[str, str], frame: str, cloud: Any) -> Measurements:
    frame = frame or cloud.header.frame_id
    return measurements_from_cloud(cloud, spellings.get(frame, frame), seconds(cloud.header.stamp))


def _decoded(
    path: FilePath, bag: Any, decoders: Mapping[tuple[str, str], _Decode], progress: Progress
) -> Iterator[Measurements]:
    """Yield each message's rows. A topic with no stamp but zero gets the times of recording."""
    connections = [item for item in bag.connections if (item.topic, item.msgtype) in decoders]
    total = max(sum(connection.msgcount for connection in connections), 1)
    dropped: Counter[str] = Counter()
    causes, stamped = {}, set()
    unstamped: list[tuple[str, int, Measurements]] = []
    for count, (connection, received, data) in enumerate(bag.messages(connections)):
        topic, kind = connection.topic, connection.msgtype
        progress(min(count / total, 1))
        try:
            rows = decoders[topic, kind](bag.deserialize(data, kind))
        except Exception as error:
            dropped[topic] += 1
            causes[topic] = f'{error!s:.200}'
            continue
        if rows.time.any():
            stamped.add(topic)
            yield rows
        elif len(rows):
            unstamped.append((topic, received, rows))
    for topic, received, rows in unstamped:
        if topic not in stamped:  # otherwise zero is a time, as at the start of a simulation
            whole, nanoseconds = divmod(received, 10**9)
            rows.time[:] = whole + nanoseconds / 1e9
        yield rows
    for topic, count in dropped.items():
        warn(f'{path}: {count} x malformed message on {topic}: {causes[topic]}')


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
