"""The log that `qdsmds listen` writes: a device's lines, each after the time of its arrival."""

import re
from collections.abc import Iterable

from qdsmds_ros.io.sources.json_objects import Line

_PREFIX = re.compile(r'@(\d{1,12}\.\d{6})(?::(\S+))?(?: |$)')


def captured(line: Line, device: str) -> str:
    """Return a line as it is saved. `device` is the name of the device, if it has one."""
    return f'@{line.time:.6f}{":" if device else ""}{device} {line.text}\n'


def is_capture(first_lines: Iterable[str]) -> bool:
    """Say whether a file that begins so is such a log."""
    return any(map(_PREFIX.match, first_lines))


def as_heard(line: Line) -> tuple[Line, str]:
    """Return a saved line as it arrived, and the name of its device."""
    if not (prefix := _PREFIX.match(line.text)):
        return line, ''
    return Line(line.text[prefix.end() :], line.number, float(prefix[1])), prefix[2] or ''
