"""Binary frames: finding them in a stream of bytes, and reading their fields.

A frame that has been found travels as a line of hexadecimal digits, so logs and devices treat it
as they do any other line.
"""

import binascii
import functools
import operator
import re
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from qdsmds_ros.core.base.errors import InputError

LONGEST_FRAME = 16_384  # bytes
# How many bytes each checksum takes at the end of a frame, and how it is computed.
CHECKSUMS: dict[str, tuple[int, Callable[[bytes], int]]] = {
    'sum8': (1, lambda data: sum(data) % 256),
    'xor8': (1, lambda data: functools.reduce(operator.xor, data, 0)),
    'crc16-xmodem': (2, lambda data: binascii.crc_hqx(data, 0)),
    'crc16-ccitt': (2, lambda data: binascii.crc_hqx(data, 0xFFFF)),
    'crc32': (4, binascii.crc32),
    'none': (0, lambda data: 0),
}

ByteOrder = Literal['little', 'big']


@dataclass(frozen=True)
class FrameField:
    """A number in a frame, or an array of numbers."""

    at: int  # bytes from the start of the header
    size: int
    kind: str  # 'int', 'uint' or 'float'
    order: ByteOrder
    count: int | str = 0  # of an array's elements, or the field that holds it; zero for no array
    step: int = 0  # bytes from one element to the next

    def number(self, data: bytes, at: int) -> float:
        """Return the number of this type at an offset."""
        if at + self.size > len(data):
            raise InputError('frame is too short for its fields')
        if self.kind == 'float':
            form = ('<' if self.order == 'little' else '>') + ('f' if self.size == 4 else 'd')
            return float(struct.unpack_from(form, data, at)[0])
        return int.from_bytes(data[at : at + self.size], self.order, signed=self.kind == 'int')


@dataclass(frozen=True)
class Frame:
    """The layout of one kind of frame."""

    header: bytes
    size: int  # in bytes, with the header and the checksum, and beyond what `length` holds
    length: FrameField | None
    checksum: str
    checked_from: int  # the offset of the first byte that the checksum covers
    order: ByteOrder
    fields: Mapping[str, FrameField]

    def end(self, data: bytes, start: int) -> int:
        """Return where the frame at `start` ends. That is beyond `data` if more must come."""
        if not self.length:
            return start + self.size
        if (known := start + self.length.at + self.length.size) > len(data):
            return known
        return start + self.size + int(self.length.number(data, start + self.length.at))

    def is_sound(self, data: bytes) -> bool:
        """Say whether the bytes of one frame have the right size and checksum."""
        width, compute = CHECKSUMS[self.checksum]
        body = len(data) - width
        whole = self.end(data, 0) == len(data) and body > len(self.header)
        expected = int.from_bytes(data[body:], self.order)
        return whole and compute(data[self.checked_from : body]) == expected

    def values(self, data: bytes) -> dict[str, float | list[float]]:
        """Return the fields of one frame, or raise an `InputError` if it is damaged."""
        if not self.is_sound(data):
            raise InputError('checksum or size is wrong')
        data = data[: len(data) - CHECKSUMS[self.checksum][0]]
        return {name: self._value(field, data) for name, field in self.fields.items()}

    def _value(self, field: FrameField, data: bytes) -> float | list[float]:
        if not (count := field.count):
            return field.number(data, field.at)
        if isinstance(count, str):
            count = int(self.fields[count].number(data, self.fields[count].at))
        return [field.number(data, field.at + index * field.step) for index in range(count)]


def frame_values(frames: Sequence[Frame], digits: str) -> dict[str, float | list[float]]:
    """Return the fields in a line of hexadecimal digits; none if it has another header."""
    data = bytes.fromhex(digits)
    return next((each.values(data) for each in frames if data.startswith(each.header)), {})


class FrameFinder:
    """Cuts a stream into frames, and finds its way back after noise or lost bytes."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        """Start anywhere in the stream."""
        self.headers = re.compile(b'|'.join(b'(%s)' % re.escape(each.header) for each in frames))
        self._frames, self._rest = frames, b''
        self._longest_header = max(len(each.header) for each in frames)

    def feed(self, data: bytes) -> list[str]:
        """Return the digits of each frame that ends in `data`. A damaged one is among them."""
        data, done, found = self._rest + data, 0, []
        while header := self.headers.search(data, done):
            start, (end, sound) = header.start(), self._frame_at(header)
            # Noise can look like a header, and a short checksum fits by chance now and then.
            if (cut := self._sound_frame_within(data, start + 1, end)) is not None:
                found.append(data[start:cut].hex())
                done = cut
            elif end > len(data):
                self._rest = data[start:]
                return found
            else:
                found.append(data[start:end].hex())
                done = end if sound else start + 1
        self._rest = data[max(done, len(data) - self._longest_header + 1) :]
        return found

    def _frame_at(self, header: re.Match[bytes]) -> tuple[int, bool]:
        """Return where the frame with this header ends, and whether it is all there and sound."""
        frame, data, start = (
            self._frames[(header.lastindex or 1) - 1],
            header.string,
            header.start(),
        )
        end = frame.end(data, start)
        if not header.end() < end <= start + LONGEST_FRAME:
            return header.end(), False
        return end, end <= len(data) and frame.is_sound(data[start:end])

    def _sound_frame_within(self, data: bytes, start: int, end: int) -> int | None:
        """Return where a frame begins, between those offsets, that its checksum vouches for."""
        for header in self.headers.finditer(data, start, end + self._longest_header - 1):
            checked = self._frames[(header.lastindex or 1) - 1].checksum != 'none'
            if checked and header.start() < end and self._frame_at(header)[1]:
                return header.start()
        return None
