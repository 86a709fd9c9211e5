"""Warnings about values that look as if they were given in another unit."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from qdsmds_ros.core.base.errors import warn
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.tables import Block

_TURN = 2 * math.pi + 0.1
_WIDEST_SITE = 2000.0  # metres
_SPREADSHEET_DAYS = (36526, 73051)  # the years 2000 to 2099

# The size above which a value is suspect, the share of values that may be so by accident,
# and the unit that would explain it.
_LIMITS = {
    'time': (1e11, 0.25, 'milliseconds or finer', 'time_ms, time_us or time_ns'),
    'azimuth': (_TURN, 0.25, 'degrees', 'azimuth_deg'),
    'elevation': (_TURN / 2, 0.25, 'degrees', 'elevation_deg'),
    'angle_std': (math.pi / 2, 0.25, 'degrees', 'angle_std_deg'),
    'range_offset': (10.0, 0.0, 'millimetres', 'range_offset_mm'),
    **{name: (_TURN, 0.0, 'degrees', f'{name}_deg') for name in ('roll', 'pitch', 'yaw')},
}


def warn_of_units(path: FilePath, block: Block, skip: Iterable[str] = ()) -> set[str]:
    """Warn of each suspect column that is not in `skip`, and return the names of both."""
    warned = set(skip)
    for name, line, complaint in _suspects(block):
        if name not in warned:
            warned.add(name)
            warn(f'{path}, line {line}: {complaint}')
    return warned


def with_unit_warnings(path: FilePath, blocks: Iterable[Block]) -> Iterator[Block]:
    """Pass on the blocks of a recording, with at most one warning for each column."""
    warned: set[str] = set()
    first, last = math.inf, -math.inf
    for block in blocks:
        warned = warn_of_units(path, block, warned)
        first, last = min(first, block.values['time'].min()), max(last, block.values['time'].max())
        yield block
    if _SPREADSHEET_DAYS[0] < first < last < min(first + 2, _SPREADSHEET_DAYS[1]):
        warn(
            f"{path}: time {first:.5f} looks like a spreadsheet's count of days; "
            'if so, save it as seconds, or like 2025-04-24T13:00:05.25Z'
        )


def _suspects(block: Block) -> Iterator[tuple[str, int, str]]:
    for name, values in block.values.items():
        if name in _LIMITS:
            limit, share, unit, heading = _LIMITS[name]
            finite = np.isfinite(values)
            large = np.flatnonzero(finite & (np.abs(values) > limit))
            if len(large) > share * finite.sum():
                text = f'{name} {values[large[0]]:g} looks like {unit}; if so, call it {heading}'
                yield name, block.lines[large[0]], text
        elif name in ('x', 'y', 'z'):
            rows = np.flatnonzero(np.isfinite(values))
            if len(rows) and (span := np.ptp(values[rows])) > _WIDEST_SITE:
                text = f'{name} spans {span:g} m, as centimetres or millimetres would; '
                line = block.lines[rows[np.abs(values[rows]).argmax()]]
                yield 'position', line, text + 'if so, name the unit, as in x_mm'
