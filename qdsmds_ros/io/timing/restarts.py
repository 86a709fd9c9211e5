"""Finding where a log's clock restarts, so that its parts are not sorted into each other."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.quantities import QUANTITIES

_CUT = 1.0  # s; a longer step back may be a restart
_JITTER = 0.1  # s; a shorter one is no sign of disorder
_DISORDER = 0.05  # the share of steps back above which a file is in no order of time at all
_MOST_RUNS = 1000

_Link = tuple[str, str, str, str]  # an anchor, a tag, a quantity and its reference, if any


@dataclass
class _Run:
    """Consecutive rows of a file, and when they begin and end for each link."""

    opening: str  # its first row
    ends: dict[_Link, list[float]] = field(default_factory=dict)  # two first times, two last

    def include(self, rows: Measurements) -> None:
        """Take note of the run's next rows."""
        for quantity in QUANTITIES:
            has = rows[~np.isnan(getattr(rows, quantity))]
            others = has.reference if quantity == 'range_difference' else [''] * len(has)
            links = zip(has.anchor, has.target, others, has.time.tolist(), strict=True)
            for anchor, tag, reference, time in links:
                self._note((anchor, tag, quantity, reference), [time])

    def extend(self, later: '_Run') -> None:
        """Take in the run that follows."""
        for link, times in later.ends.items():
            self._note(link, times)

    def span(self, link: _Link) -> tuple[float, float]:
        """Return when a link begins and ends, passing over one stamp that may be wrong at each."""
        times = self.ends[link]
        return (times[1], times[2]) if len(times) == 4 else (times[0], times[-1])

    def _note(self, link: _Link, times: list[float]) -> None:
        ends = self.ends.setdefault(link, [])
        ends += times
        del ends[2:-2]

    def repeats_time_of(self, earlier: '_Run') -> bool:
        """Say whether most links that both have are measured anew, over the same times."""
        spans = [(self.span(link), earlier.span(link)) for link in self.ends.keys() & earlier.ends]
        overlaps = [new[0] < old[1] and old[0] < new[1] for new, old in spans]
        return 2 * sum(overlaps) > len(overlaps) and self.opening != earlier.opening


class Restarts:
    """Follows rows in the file's order, and cuts them into runs wherever time steps back.

    Most such steps are no restart: the file is sorted by tag or by quantity, joined from
    several, or has one wrong stamp.
    """

    def __init__(self) -> None:
        """Start before the first row."""
        self._runs: list[_Run] = []
        self._time = np.inf
        self._rows = self._steps_back = 0

    def split(self, block: Measurements) -> list[tuple[int, Measurements]]:
        """Return the pieces of one or more rows, each with the number of its run."""
        steps = np.diff(block.time, prepend=self._time)
        self._time, self._rows = block.time[-1], self._rows + len(block)
        self._steps_back += int((steps < -_JITTER).sum())
        cuts = (steps < -_CUT).nonzero()[0].tolist()
        shuffled = self._steps_back > max(_DISORDER * self._rows, 100)
        if shuffled or len(self._runs) + len(cuts) > _MOST_RUNS:
            self._steps_back = sys.maxsize  # for good
            return [(0, block)]
        pieces, starts = [], sorted({0, *cuts})
        for start, end in zip(starts, [*starts[1:], len(block)], strict=True):
            piece = block[start:end]
            if start in cuts or not self._runs:
                self._runs.append(_Run(repr([column[0] for column in vars(piece).values()])))
            pieces.append((len(self._runs) - 1, piece))
        return pieces

    def parts(self, pieces: Iterable[tuple[int, Measurements]]) -> list[int]:
        """Return the part of the recording that each run belongs to, once all have been split.

        `pieces` gives the rows of the runs again, and is read only if there may be a restart.
        """
        if len(self._runs) < 2 or self._steps_back - 1 >= _DISORDER * self._rows:
            return [0] * max(len(self._runs), 1)
        for number, rows in pieces:
            self._runs[number].include(rows)
        parts, whole = [0], self._runs[0]
        for run in self._runs[1:]:
            restart = run.repeats_time_of(whole)
            parts.append(parts[-1] + restart)
            if restart:
                whole = run
            else:
                whole.extend(run)
        return parts
