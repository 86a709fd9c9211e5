"""The table of links and positions that `qdsmds listen` shows."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.quantities import references_of
from qdsmds_ros.io.text.shown import printable

_MOST_LINKS = 10_000  # beyond this, the one that has been quiet for longest is forgotten
_TIMES_KEPT = 50
_LINKS = ('anchor', 'tag', 'rate (Hz)', 'range (m)', 'left (deg)', 'up (deg)', 'age (s)')
_DIFFERENCES = ('reference', 'difference (m)')
_TAGS = ('tag', 'x (m)', 'y (m)', 'z (m)', 'deviation (m)')


@dataclass
class _Link:
    times: deque[float] = field(default_factory=lambda: deque(maxlen=_TIMES_KEPT))
    values: Sequence[float] = ()  # the last range, azimuth and elevation
    difference: float = math.nan

    def rate(self) -> float:
        span = self.times[-1] - self.times[0]
        return (len(self.times) - 1) / span if span else math.nan


class LinkTable:
    """Each link's rate and its latest values."""

    def __init__(self) -> None:
        """Start with nothing heard."""
        self.count = 0
        self._links: dict[tuple[str, str, str], _Link] = {}  # by anchor, tag and reference

    def add(self, rows: Measurements) -> None:
        """Take note of measurements."""
        self.count += len(rows)
        angles = np.degrees([rows.azimuth, rows.elevation])
        values = np.column_stack([rows.range, *angles, rows.range_difference])
        keys = zip(rows.anchor, rows.target, references_of(rows), strict=True)
        for key, time, latest in zip(keys, rows.time.tolist(), values.tolist(), strict=True):
            self._links[key] = link = self._links.pop(key, None) or _Link()
            link.times.append(time)
            *link.values, link.difference = latest
        while len(self._links) > _MOST_LINKS:
            del self._links[next(iter(self._links))]

    def lines(self, now: float, most: int) -> list[str]:
        """Return a header, and a line for each of the first links."""
        differences = any(not math.isnan(link.difference) for link in self._links.values())
        rows = []
        for (anchor, tag, reference), link in sorted(self._links.items()):
            cells = _cells([link.rate(), *link.values, now - link.times[-1]], (1, 2, 1, 1, 1))
            cells += [reference or '-', *_cells([link.difference], [2])] if differences else []
            rows.append([anchor, tag, *cells])
        header = _LINKS + _DIFFERENCES if differences else _LINKS
        return _aligned(header, rows, most) if rows else ['No measurement yet']


def position_lines(tags: Estimates, most: int) -> list[str]:
    """Return a header, and a line for each of the first tags. The deviation is the largest."""
    deviations = np.sqrt(np.linalg.eigvalsh(tags.covariance)[:, -1])
    rows = [
        [tag, *_cells([*position, deviation], (2, 2, 2, 2))]
        for tag, position, deviation in zip(tags.target, tags.position, deviations, strict=True)
    ]
    header = list(_TAGS)
    if (tags.floor >= 0).any():
        header.append('floor')
        rows = [[*row, str(floor)] for row, floor in zip(rows, tags.floor, strict=True)]
    if np.isfinite(tags.zone_probability).any():
        header += ['zone', 'probability']
        zoned = zip(rows, tags.zone, tags.zone_probability, strict=True)
        rows = [[*row, zone or '-', f'{chance:.2f}'] for row, zone, chance in zoned]
    return _aligned(header, sorted(rows), most) if rows else ['No tag is located']


def _cells(values: Sequence[float], decimals: Sequence[int]) -> list[str]:
    return ['-' if math.isnan(v) else f'{v:.{n}f}' for v, n in zip(values, decimals, strict=True)]


def _aligned(header: Sequence[str], rows: Sequence[Sequence[str]], most: int) -> list[str]:
    shown = [list(map(printable, row)) for row in (header, *rows[:most])]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ['  '.join(map(str.rjust, row, widths)) for row in shown]
    return lines + [f'... and {len(rows) - most} more'] * (len(rows) > most)
