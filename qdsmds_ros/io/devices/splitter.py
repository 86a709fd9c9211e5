"""From a stream of text to lines."""

import re

from qdsmds_ros.io.devices.reader import Chunk
from qdsmds_ros.io.sources.json_objects import LONGEST_LINE, Line

# Some firmware sends JSON objects one after the other, with no line ends at all.
_LINE_END = re.compile(r'[\r\n]+|(?<=\})(?=\{")')
_APART = 1e-5  # s between lines that arrive together, which would otherwise pass for duplicates


class Splitter:
    """Gives each line the time at which its last part arrived."""

    def __init__(self) -> None:
        """Start at the beginning of a line."""
        self._begun = Line('')
        self._too_long = False

    def feed(self, chunk: Chunk) -> list[Line]:
        """Return the lines that end in this chunk. One that is too long is left out."""
        if chunk.after_gap:
            self._begun, self._too_long = Line(''), False
        begun = self._begun
        *texts, rest = _LINE_END.split(begun.text + chunk.text)
        lines = [Line(text, time=chunk.time + n * _APART) for n, text in enumerate(texts)]
        if lines and lines[0].text == begun.text:  # only its end was missing
            lines[0] = begun
        if lines and self._too_long:
            lines, self._too_long = lines[1:], False
        if len(rest) > LONGEST_LINE:
            rest, self._too_long = '', True
        self._begun = Line(rest, time=chunk.time + len(texts) * _APART)
        return [line for line in lines if line.text.strip()]
