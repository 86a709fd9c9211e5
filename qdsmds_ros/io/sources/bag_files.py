"""The serialized messages in a bag's files: MCAP, SQLite or ROS 1, compressed or not."""

import contextlib
import io
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from qdsmds_ros.core.base.errors import InputError, warn
from qdsmds_ros.io.text.encodings import FilePath, Progress
from qdsmds_ros.io.text.output import filling

_NAME = re.compile(r'(.*\.(?:mcap|db3|bag))(\.zstd?)?', re.IGNORECASE)
_ZSTD = b'\x28\xb5\x2f\xfd'


class Channel(NamedTuple):
    """A topic, and the definition of its type if the bag has one."""

    topic: str
    type: str
    encoding: str  # of the definition: ros2msg, ros2idl or ros1msg
    definition: str


Wanted = Callable[[Channel], bool]  # is asked once about every channel of a file
Messages = Iterator[tuple[Channel, int, bytes]]  # with the time of recording, in nanoseconds


def is_bag(path: FilePath) -> bool:
    """Tell whether `path` is a bag's folder, or one of the files in it."""
    path = Path(path).expanduser()
    return path.is_dir() or bool(_NAME.fullmatch(path.name)) or path.name == 'metadata.yaml'


def files_of(path: FilePath) -> list[Path]:
    """Return a bag's files in order. Its metadata is not needed, and is often missing or wrong."""
    given = Path(path).expanduser()
    given.stat()
    given = given.parent if given.name == 'metadata.yaml' else given
    if given.is_file():
        return [given]
    # Of a file and its compressed copy, the first in this order is the plain one.
    matches = [_NAME.fullmatch(file.name) for file in sorted(given.iterdir(), reverse=True)]
    parts = {match[1]: given / match[0] for match in matches if match}
    if not parts:
        raise InputError(
            f'{path}: this folder holds no bag; give a CSV file or a rosbag2 recording'
        )
    return [parts[name] for name in sorted(parts, key=lambda name: (len(name), name))]


def read_file(file: Path, wanted: Wanted, progress: Progress) -> Messages:
    """Yield the messages of the `wanted` channels."""
    with _uncompressed(file) as plain:
        with plain.open('rb') as stream:
            head = stream.read(8)
        if head.startswith(b'#ROSBAG'):
            yield from _ros1(plain, wanted, progress)
            return
        if head.startswith(b'SQLite'):
            messages = _sqlite(plain, wanted, progress)
        elif b'\x89MCAP'.startswith(head[:5]):  # a recorder that was killed may leave it empty
            messages = _mcap(plain, file, wanted, progress)
        else:
            raise ValueError(f'{file.name} is neither MCAP, SQLite nor a ROS 1 bag')
        for channel, time, data in messages:
            yield channel, time, _unzstd(io.BytesIO(data)).read() if data[:4] == _ZSTD else data


@contextlib.contextmanager
def _uncompressed(file: Path) -> Iterator[Path]:
    with file.open('rb') as stream:
        if not stream.peek(4).startswith(_ZSTD):
            yield file
            return
        with tempfile.TemporaryDirectory() as folder:
            with filling(folder), Path(folder, 'bag').open('wb') as plain:
                shutil.copyfileobj(_unzstd(stream), plain)
            yield Path(plain.name)


def _unzstd(stream: IO[bytes]) -> Any:
    import zstandard

    return zstandard.ZstdDecompressor().stream_reader(stream, read_across_frames=True)


def _ros1(file: Path, wanted: Wanted, progress: Progress) -> Messages:
    from rosbags.rosbag1 import Reader

    with Reader(file) as bag:
        channels = {
            each.id: Channel(each.topic, each.msgtype, 'ros1msg', getattr(each.msgdef, 'data', ''))
            for each in bag.connections
        }
        chosen = [each for each in bag.connections if wanted(channels[each.id])]
        total = sum(each.msgcount for each in chosen)
        for count, (connection, time, data) in enumerate(bag.messages(chosen) if chosen else ()):
            progress(count / total)
            yield channels[connection.id], time, data


def _sqlite(file: Path, wanted: Wanted, progress: Progress) -> Messages:
    unsaved = Path(f'{file}-wal').exists()  # left by a recorder that was killed
    address = f'{file.resolve().as_uri()}?mode=ro{"" if unsaved else "&immutable=1"}'
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        definitions = {}
        with contextlib.suppress(sqlite3.OperationalError):  # Humble has no such table
            query = (
                'SELECT topic_type, encoding, encoded_message_definition FROM message_definitions'
            )
            definitions = {kind: rest for kind, *rest in database.execute(query)}
        channels = {
            number: Channel(topic, kind, *definitions.get(kind, ('', '')))
            for number, topic, kind in database.execute('SELECT id, name, type FROM topics')
        }
        chosen = ','.join(str(int(number)) for number, each in channels.items() if wanted(each))
        [(last,)] = database.execute('SELECT max(id) FROM messages')
        query = f'SELECT id, topic_id, timestamp, data FROM messages WHERE topic_id IN ({chosen})'
        for row, number, time, data in database.execute(query):
            progress(row / max(last, 1))
            yield channels[number], time, data


def _mcap(file: Path, name: Path, wanted: Wanted, progress: Progress) -> Messages:
    from mcap import records

    schemas: dict[int, records.Schema] = {}
    channels: dict[int, Channel | None] = {}
    size, count = file.stat().st_size, 0
    with file.open('rb') as stream:
        try:
            for record in _mcap_records(stream):
                if isinstance(record, records.Message):
                    if channel := channels.get(record.channel_id):
                        count += 1
                        progress(stream.tell() / size)
                        yield channel, record.log_time, record.data
                elif isinstance(record, records.Schema):
                    schemas[record.id] = record
                elif isinstance(record, records.Channel) and record.id not in channels:
                    schema = schemas.get(record.schema_id) or records.Schema(0, b'', '', '')
                    definition = schema.data.decode(errors='replace')
                    channel = Channel(record.topic, schema.name, schema.encoding, definition)
                    channels[record.id] = channel if wanted(channel) else None
        except EOFError:
            warn(f'{name}: this file is unfinished; its {count} whole messages are read')


class _CutStream:
    """Lets the library finish the record that a file ends in, and remembers that it was cut."""

    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._left, self.cut = stream, size, False

    def read(self, length: int) -> bytes:
        data = self._stream.read(min(max(length, 0), self._left))
        self._left -= len(data)
        self.cut |= len(data) != length
        return data or b'\0'


def _mcap_records(stream: IO[bytes], in_chunk: bool = False) -> Iterator[Any]:
    """Yield all whole records, those in an unfinished chunk too; then raise `EOFError`, if cut."""
    from mcap.records import Chunk
    from mcap.stream_reader import StreamReader

    source: Any = _CutStream(stream, stream.seek(0, io.SEEK_END))
    stream.seek(0)
    try:
        for record in StreamReader(source, skip_magic=in_chunk, emit_chunks=True).records:
            if isinstance(record, Chunk) and not in_chunk:
                with contextlib.suppress(EOFError):  # a chunk has no end but that
                    yield from _mcap_records(io.BytesIO(_chunk_data(record)), True)
            elif not source.cut:
                yield record
    except Exception:
        if not source.cut:
            raise
    if source.cut:
        raise EOFError


def _chunk_data(chunk: Any) -> bytes:
    import lz4.frame

    if chunk.compression == 'lz4':
        return lz4.frame.LZ4FrameDecompressor().decompress(chunk.data)
    if chunk.compression == 'zstd':
        return _unzstd(io.BytesIO(chunk.data)).read()
    return chunk.data
