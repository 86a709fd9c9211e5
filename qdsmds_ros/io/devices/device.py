"""One live device: its lines, its measurements, and what is wrong with it."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.io.devices.addresses import Address
from qdsmds_ros.io.devices.commands import Commands
from qdsmds_ros.io.devices.reader import Reader
from qdsmds_ros.io.devices.splitter import Splitter
from qdsmds_ros.io.sources.json_objects import Line
from qdsmds_ros.io.sources.lines import LineReader, Reading
from qdsmds_ros.io.sources.mappings import TEXT_TYPE, FieldMapping
from qdsmds_ros.io.sources.recognition import preset_that_fits
from qdsmds_ros.io.text.encodings import UNDECODED

_TIMEOUT = 4.0  # s with no measurement, which is enough to start a device and hear from it
_PAUSES_KEPT = 20
_LINES_KEPT, _CHARACTERS_KEPT = 40, 400  # of those that gave no measurement
_GARBLED_SHARE = 0.2  # of the characters; a wrong baud rate spoils about half
_TELLING = 16  # characters; a DWM1001 answers with a few binary ones until its shell is open


@dataclass
class _Unread:
    """What has come since the last measurement."""

    time: float = -math.inf  # of the last text
    text: str = ''
    lines: deque[Line] = field(default_factory=lambda: deque(maxlen=_LINES_KEPT))
    complaint: str = ''


class Device:
    """Reads one address. With no mapping, it takes the first preset that fits its lines.

    All times are on the monotonic clock.
    """

    def __init__(
        self, address: Address, mapping: FieldMapping | None, anchors: Sequence[str], alone: bool
    ) -> None:
        """Prepare to read. Devices that are not `alone` are told apart by their places."""
        self.place, self.mapping = address.place, mapping
        self.name = address.name or ('' if alone else address.short_place)
        self._as_anchor = self.name or (anchors[0] if len(anchors) == 1 else address.short_place)
        self._anchors, baud = anchors, (mapping or FieldMapping).baud
        self._place_and_baud = (
            self.place if '://' in self.place else f'{self.place} at {baud} baud'
        )
        self.reader, self._splitter = Reader(address.connection(baud)), Splitter()
        self._lines: LineReader | None = None
        self._commands: tuple[float, Commands] | None = None  # and the opening that they are for
        self._unread, self._understood = _Unread(), -math.inf
        self._pauses = deque([0.0, 0.0], _PAUSES_KEPT)

    @property
    def reporting(self) -> bool:
        """Say whether measurements come."""
        opened = self.reader.opened
        return opened is not None and self._understood > max(opened, time.monotonic() - _TIMEOUT)

    def take(self, health: Health) -> tuple[list[Line], Measurements]:
        """Return the lines that have come and their measurements, and count what was skipped."""
        chunks, dropped = self.reader.take()
        if dropped:
            health.note(Fault.DROPPED, count=dropped)
        lines, readings = [], []
        for chunk in chunks:
            if chunk.after_gap:  # so that the parts of two records are not joined
                self._lines = None
            lines += (new := self._splitter.feed(chunk))
            self._unread.time = chunk.time
            self._unread.text = (self._unread.text + chunk.text)[-_CHARACTERS_KEPT:]
            self._unread.lines += new
            readings += self._read(new)
        if not self.mapping and lines:
            self.mapping = preset_that_fits(self._unread.lines)
            readings = self._read(list(self._unread.lines))
        rows = self._measurements(readings, health)
        self._send_commands()
        return lines, rows

    def finding(self, impatient: bool = False) -> Finding | None:
        """Say why no measurements come. If `impatient`, do not wait for the first."""
        opened, error = self.reader.opened, self.reader.error
        if error:
            reason = f' ({error.reason})' if error.reason else ''
            return error.fault.finding(self.place + reason)
        now, unread = time.monotonic(), self._unread
        waited = opened is not None and now - max(opened, self._understood) > self._timeout()
        if not waited and not (impatient and self._understood < 0):
            return None
        if now - unread.time > self._timeout():
            return Fault.SILENT_DEVICE.finding(self._place_and_baud)
        if _is_garbled(unread.text):
            return Fault.GARBLED.finding(self._place_and_baud)
        return Fault.UNFIT_LINES.finding(f'{self.place} {self._what_it_prints()}')

    def _read(self, lines: Sequence[Line]) -> list[Reading]:
        if not self.mapping:
            return []
        if not self._lines:
            name = self._as_anchor if self.mapping.unnamed == 'anchor' else self.name
            self._lines = LineReader(self.mapping, self.mapping.ids_from(name))
        return [each for line in lines for each in self._lines.feed(line)]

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
        return max(_TIMEOUT, 2 * sorted(self._pauses)[-2])

    def _send_commands(self) -> None:
        if (opened := self.reader.opened) is None or not self.mapping:
            return
        if not self._commands or self._commands[0] != opened:
            self._commands = opened, Commands(self.mapping, self._anchors, opened)
        if command := self._commands[1].due(time.monotonic(), self._understood, self._timeout()):
            self.reader.send(command)

    def _what_it_prints(self) -> str:
        unread = self._unread
        preset = preset_that_fits(unread.lines)
        if preset and not (self.mapping and self.mapping.name == preset.name):
            return f"prints the lines of the preset '{preset.name}'"
        if unread.complaint:
            return f'prints lines whose {unread.complaint}'
        if not unread.lines:
            return f'prints no line ends, only {unread.text[:60]!r}'
        return f'prints {unread.lines[-1].text[:60]!r}'


def _is_garbled(text: str) -> bool:
    spoilt = sum(c == UNDECODED or not (c.isprintable() or c.isspace()) for c in text)
    return len(text) >= _TELLING and spoilt > _GARBLED_SHARE * len(text)


def devices_at(
    addresses: Sequence[Address], mapping: FieldMapping | None, anchors: Sequence[str]
) -> list[Device]:
    """Return a device for each address, none of them open yet."""
    if mapping and mapping.type not in ('', TEXT_TYPE):
        raise ConfigurationError(
            f'{mapping.name} reads {mapping.type} from a topic; a device needs a mapping of text'
        )
    return [Device(address, mapping, anchors, len(addresses) == 1) for address in addresses]


@contextlib.contextmanager
def reading(devices: Sequence[Device]) -> Iterator[None]:
    """Keep the devices open during a block."""
    with contextlib.ExitStack() as stack:
        for device in devices:
            device.reader.start()
            stack.callback(device.reader.stop)
        yield
