"""JSON objects that span lines, or that share one."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

LONGEST_LINE = 100_000  # characters that are worth decoding

_NEXT_OBJECT = re.compile(r'(?<=\})\s*(?=\{\s*")')
_LIST_OF_OBJECTS = re.compile(r'\[\s*\{')
_STRING_OR_BRACKET = re.compile(r'"[^"]*"|[][{}]')
_GOES_ON = re.compile(r'$|[\s"\[\]},]|(-?[\d.e+-]+|true|false|null)\s*,?\s*$')


class Line(NamedTuple):
    """One line of a log or a device, without its ending."""

    text: str
    number: int = 0  # in a file
    time: float = np.nan  # when the host received it


class ObjectJoiner:
    """Makes one line of each JSON object, and passes other lines on unless they are empty."""

    def __init__(self) -> None:
        """Start outside any object."""
        self._begun: list[Line] = []
        self._open: list[str] = []  # the brackets that have not been closed
        self._size = 0

    def feed(self, line: Line) -> list[Line]:
        """Return the lines that are complete with this one."""
        if self._begun and self._continues(line.text):
            return self._append(line)
        done = self.finish()
        if line.text.rstrip().endswith('{'):
            return done + self._append(line)
        if _LIST_OF_OBJECTS.match(line.text):
            return done + [line._replace(text=text) for text in _objects_of(line.text)]
        if line.text.startswith('{'):
            return done + [line._replace(text=text) for text in _NEXT_OBJECT.split(line.text)]
        return [*done, line] if line.text.strip() else done

    def finish(self) -> list[Line]:
        """Return the object that was begun, whether it is complete or not."""
        begun, self._begun, self._open, self._size = self._begun, [], [], 0
        return [begun[0]._replace(text=' '.join(line.text for line in begun))] if begun else []

    def _continues(self, text: str) -> bool:
        """Tell the rest of an object from what follows one that was cut short."""
        nested = self._open[-1] == '[' or self._begun[-1].text.rstrip().endswith(':')
        fits = _GOES_ON.match(text) or (nested and text.startswith('{'))
        return bool(fits) and self._size < LONGEST_LINE

    def _append(self, line: Line) -> list[Line]:
        self._begun.append(line)
        self._size += len(line.text) + 1
        for token in _STRING_OR_BRACKET.findall(line.text):
            if token in '[{':
                self._open.append(token)
            elif token in ']}':
                del self._open[-1:]
        return [] if self._open else self.finish()


def _objects_of(listing: str) -> Iterator[str]:
    """Yield each object of a JSON list, and the last even if it is cut short."""
    depth = start = 0
    for token in _STRING_OR_BRACKET.finditer(listing):
        if token[0] == '{':
            depth, start = depth + 1, start if depth else token.start()
        elif token[0] == '}' and depth and not (depth := depth - 1):
            yield listing[start : token.end()]
    if depth:
        yield listing[start:]
