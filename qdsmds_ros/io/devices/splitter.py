"""From one sender's stream of bytes to lines."""

import codecs
import re
from collections.abc import Sequence

from qdsmds_ros.io.sources.frames import Frame, FrameFinder
from qdsmds_ros.io.sources.json_objects import LONGEST_LINE, Line

# Some firmware sends JSON objects one after the other, with no line ends at all.
_LINE_END = re.compile(r'[\r\n]+|(?<=\})(?=\{")')
_APART = 1e-5  # s between lines that arrive together, which would otherwise pass for duplicates


class Splitter:
    """Gives each line of text the time at which its last part arrived."""

    boundary = re.compile(rb'[\r\n]+|\}\{"')  # counts the lines in bytes that are dropped

    def __init__(self, in_packets: bool = False) -> None:
        """Start at the beginning of a line. A packet that ends a JSON object ends its line too."""
        self._decoder = codecs.getincrementaldecoder('utf-8')('replace')
        self._begun, self._in_packets = Line(''), in_packets
        self._skipping = False  # the rest of a line that is too long

    def feed(self, data: bytes, time: float) -> tuple[list[Line], int]:
        """Return the lines that end in `data`, and how many were left out as too long."""
        begun = self._begun
        *texts, rest = _LINE_END.split(begun.text + self._decoder.decode(data))
        if (
            self._in_packets
            and rest[:1] + rest[-1:] == '{}'
            and rest.count('{') == rest.count('}')
        ):
            texts, rest = [*texts, rest], ''
        lines = [Line(text, time=time + n * _APART) for n, text in enumerate(texts)]
        if lines and lines[0].text == begun.text:  # only its end was missing
            lines[0] = begun
        if lines and self._skipping:
            lines, self._skipping = lines[1:], False
        too_long = sum(len(line.text) > LONGEST_LINE for line in lines)
        if len(rest) > LONGEST_LINE:
            rest, too_long, self._skipping = '', too_long + (not self._skipping), True
        self._begun = Line(rest, time=time + len(texts) * _APART)
        kept = [line for line in lines if len(line.text) <= LONGEST_LINE and line.text.strip()]
        return kept, too_long


class FrameSplitter:
    """Gives each binary frame as a line of hexadecimal digits."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        """Start anywhere in the stream."""
        self._finder = FrameFinder(frames)
        self.boundary = self._finder.headers

    def feed(self, data: bytes, time: float) -> tuple[list[Line], int]:
        """Return the frames that end in `data`. None is too long."""
        frames = enumerate(self._finder.feed(data))
        return [Line(digits, time=time + n * _APART) for n, digits in frames], 0
