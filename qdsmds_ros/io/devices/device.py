"""One live device: its lines, its measurements, and what is wrong with it."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.io.devices.addresses import Address
from qdsmds_ros.io.devices.commands import Commands
from qdsmds_ros.io.devices.reader import Chunk, Losses, Reader
from qdsmds_ros.io.devices.servers import MOST_SENDERS
from qdsmds_ros.io.devices.splitter import FrameSplitter, Splitter
from qdsmds_ros.io.sources.json_objects import LONGEST_LINE, Line
from qdsmds_ros.io.sources.lines import LineReader, Reading
from qdsmds_ros.io.sources.mappings import TEXT_TYPE, FieldMapping
from qdsmds_ros.io.sources.recognition import preset_that_fits
from qdsmds_ros.io.text.encodings import UNDECODED

_TIMEOUT = 4.0  # s with no measurement, which is enough to start a device and hear from it
_MARGIN = 1.2  # on the time for which a mapping says that its device may be quiet
_PAUSES_KEPT = 20
_LINES_KEPT, _BYTES_KEPT = 40, 400  # of those that gave no measurement
_GARBLED_SHARE = 0.2  # of the characters; a wrong baud rate spoils about half
_TELLING = 16  # characters; a DWM1001 answers with a few binary ones until its shell is open
_SILENT_SERVER = (
    "check that the devices send to this machine's address and port, past any firewall"
)
_SILENCE_MENDS = {
    'mqtt': 'check the topic, that something publishes on it, and that this user may read it; '
    'Mosquitto grants a forbidden subscription and then sends nothing',
    'tcp': _SILENT_SERVER,
    'udp': _SILENT_SERVER,
}


@dataclass
class _Stream:
    """How far one sender's bytes have been read."""

    name: str  # the id that its lines may lack
    splitter: Splitter | FrameSplitter
    lines: LineReader | None = None


@dataclass
class _Unread:
    """What has come since the last measurement."""

    time: float = -math.inf  # of the last bytes
    data: bytes = b''
    lines: deque[tuple[_Stream, Line]] = field(default_factory=lambda: deque(maxlen=_LINES_KEPT))
    complaint: str = ''


class Device:
    """Reads one address. With no mapping, it takes the first preset that fits its lines.

    All times are on the monotonic clock.
    """

    def __init__(
        self,
        address: Address,
        name: str,
        mapping: FieldMapping | None,
        anchors: Sequence[str],
        baud: int,
    ) -> None:
        """Prepare to read. The `name` stands for the id that the lines lack, if it is given."""
        self.place, self.mapping = address.shown, mapping
        self._address, self._name, self._anchors = address, name, anchors
        self._place_and_baud = self.place if address.scheme else f'{self.place} at {baud} baud'
        self._frames = mapping.frames if mapping else ()
        connection = address.connection(baud, bool(self._frames))
        self.reader = Reader(connection, self._new_stream('').splitter.boundary)
        self._streams: dict[str, _Stream] = {}  # by sender
        self._commands: tuple[float, Commands] | None = None  # and the opening that they are for
        self._unread, self._understood = _Unread(), -math.inf
        self._pauses = deque([0.0, 0.0], _PAUSES_KEPT)

    @property
    def reporting(self) -> bool:
        """Say whether measurements come."""
        opened = self.reader.opened
        return opened is not None and self._understood > max(opened, time.monotonic() - _TIMEOUT)

    def take(self, health: Health) -> tuple[list[tuple[str, Line]], Measurements]:
        """Return the lines that have come, each with its sender's name, and their measurements."""
        chunks, losses = self.reader.take()
        _count(losses, health)
        lines = [each for chunk in chunks for each in self._split(chunk, health)]
        self._unread.lines += lines
        if not self.mapping and lines:
            self.mapping = preset_that_fits(line for _, line in self._unread.lines)
            readings = self._read(max(lines, list(self._unread.lines), key=len))
        else:
            readings = self._read(lines)
        rows = self._measurements(readings, health)
        self._send_commands([line for _, line in lines])
        return [(stream.name, line) for stream, line in lines], rows

    def finding(self, impatient: bool = False) -> Finding | None:
        """Say why no measurements come. If `impatient`, do not wait for the first."""
        opened, error = self.reader.opened, self.reader.error
        if error:
            # The system's words may quote the part of an address that is not shown.
            reason = (
                f' ({error.reason})' if error.reason and self.place == self._address.place else ''
            )
            return _finding(error.fault, self.place + reason, error.mend)
        now, unread = time.monotonic(), self._unread
        waited = opened is not None and now - max(opened, self._understood) > self._timeout()
        if not waited and not (impatient and self._understood < 0):
            return None
        if now - unread.time > self._timeout():
            mend = _SILENCE_MENDS.get(self._address.scheme, '')
            return _finding(Fault.SILENT_DEVICE, self._place_and_baud, mend)
        if self._frames:
            sent = f'{self._place_and_baud} sends no sound frame, but {unread.data[-12:].hex(" ")}'
            return _finding(Fault.UNFIT_LINES, sent, "check its baud rate and its frames' kind")
        if _is_garbled(unread.data.decode(errors='replace')):
            return Fault.GARBLED.finding(self._place_and_baud)
        return Fault.UNFIT_LINES.finding(f'{self.place} {self._what_it_prints()}')

    def _new_stream(self, sender: str) -> _Stream:
        splitter = FrameSplitter(self._frames) if self._frames else Splitter(bool(sender))
        return _Stream(self._address.name or sender or self._name, splitter)

    def _split(self, chunk: Chunk, health: Health) -> list[tuple[_Stream, Line]]:
        if chunk.after_gap:  # so that the parts of two lines or records are not joined
            self._streams.clear()
        if not chunk.data:
            self._streams.pop(chunk.sender, None)
            return []
        if not (stream := self._streams.get(chunk.sender)):
            stream = self._streams[chunk.sender] = self._new_stream(chunk.sender)
        self._unread.time = chunk.time
        self._unread.data = (self._unread.data + chunk.data)[-_BYTES_KEPT:]
        lines, too_long = stream.splitter.feed(chunk.data, chunk.time)
        if too_long:
            health.note(Fault.MALFORMED, '', too_long, f'a line of over {LONGEST_LINE} characters')
        return [(stream, line) for line in lines]

    def _read(self, lines: Sequence[tuple[_Stream, Line]]) -> list[Reading]:
        if not (mapping := self.mapping):
            return []
        readings = []
        for stream, line in lines:
            if not stream.lines:
                name = stream.name
                if mapping.unnamed == 'anchor' and not name:
                    only = len(self._anchors) == 1
                    name = self._anchors[0] if only else self._address.short_place
                stream.lines = LineReader(mapping, mapping.ids_from(name))
            readings += stream.lines.feed(line)
        return readings

    def _measurements(self, readings: Sequence[Reading], health: Health) -> Measurements:
        found = [(each.line.time, each.detections) for each in readings if each.detections]
        for line, detections, complaint, superseded in readings:
            if complaint:
                health.note(Fault.MALFORMED, detail=complaint)
                self._unread.complaint = complaint
            elif not (detections or superseded) and self.reporting:  # or `finding` says what comes
                health.note(Fault.STRAY_LINE, detail=repr(line.text[:60]))
        if not found or not self.mapping:
            return Measurements.create([], [], [])
        if self._understood > 0:
            self._pauses.append(found[0][0] - self._understood)
        self._unread, self._understood = _Unread(), time.monotonic()
        times, messages = zip(*found, strict=True)
        return self.mapping.joined(messages, times)[0]

    def _timeout(self) -> float:
        """Return how long a silence may last. Two long pauses show a slow device, one does not."""
        quiet = self.mapping.quiet if self.mapping else 0.0
        return max(_TIMEOUT, _MARGIN * quiet, 2 * sorted(self._pauses)[-2])

    def _send_commands(self, lines: Sequence[Line]) -> None:
        if (opened := self.reader.opened) is None or not self.mapping:
            return
        if not self._commands or self._commands[0] != opened:
            self._commands = opened, Commands(self.mapping, self._anchors, opened)
        commands, greeting = self._commands[1], self.mapping.greeting
        for line in lines if greeting else ():
            if greeting in line.text:
                commands.greeted = line.time
        if command := commands.due(time.monotonic(), self._understood, self._timeout()):
            self.reader.send(command)

    def _what_it_prints(self) -> str:
        unread = self._unread
        preset = preset_that_fits(line for _, line in unread.lines)
        if preset and not (self.mapping and self.mapping.name == preset.name):
            return f"prints the lines of the preset '{preset.name}'"
        if unread.complaint:
            return f'prints lines whose {unread.complaint}'
        if not unread.lines:
            text = unread.data.decode(errors='replace')
            return f'prints no line ends, only {text[:60]!r}'
        return f'prints {unread.lines[-1][1].text[:60]!r}'


def _count(losses: Losses, health: Health) -> None:
    if losses.longest_wait:
        health.note(Fault.BACKLOG, detail=f'{losses.longest_wait:.1f} s')
    if losses.lines:
        health.note(Fault.DROPPED, count=losses.lines)
    if losses.senders:
        health.note(Fault.TOO_MANY_SENDERS, count=losses.senders, detail=str(MOST_SENDERS))


def _finding(fault: Fault, detail: str, mend: str) -> Finding:
    finding = fault.finding(detail)
    return replace(finding, mend=mend or finding.mend)


def _is_garbled(text: str) -> bool:
    spoilt = sum(c == UNDECODED or not (c.isprintable() or c.isspace()) for c in text)
    return len(text) >= _TELLING and spoilt > _GARBLED_SHARE * len(text)


def devices_at(
    addresses: Sequence[Address],
    mapping: FieldMapping | None,
    anchors: Sequence[str],
    baud: int = 0,
) -> list[Device]:
    """Return a device for each address, none of them open yet. Several go by their places."""
    if mapping and mapping.type not in ('', TEXT_TYPE):
        raise ConfigurationError(
            f'{mapping.name} reads {mapping.type} from a topic; '
            'a device needs a mapping of text or frames'
        )
    places = [address.short_place for address in addresses]
    devices, baud = [], baud or (mapping or FieldMapping).baud
    for index, (address, place) in enumerate(zip(addresses, places, strict=True)):
        name = f'{place}_{index + 1}' if place in places[:index] else place
        devices.append(Device(address, name if len(addresses) > 1 else '', mapping, anchors, baud))
    return devices


@contextlib.contextmanager
def reading(devices: Sequence[Device]) -> Iterator[None]:
    """Keep the devices open during a block."""
    with contextlib.ExitStack() as stack:
        for device in devices:
            device.reader.start()
            stack.callback(device.reader.stop)
        yield
