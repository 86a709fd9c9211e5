"""What the pipeline has noticed about its input, by anchor."""

import enum
from collections import Counter
from collections.abc import Mapping
from itertools import repeat

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Ids, Ints
from qdsmds_ros.core.findings.drift import Drift
from qdsmds_ros.core.solver.likelihood import Residuals

_NAMES_KEPT = 10


class Fault(enum.Enum):
    """Why a message, a sample or a part of one was not used as it came, or gave no position."""

    MALFORMED = 'malformed message'
    UNKNOWN_ANCHOR = 'unknown anchor'
    UNPLACED = 'anchor has no pose in the file, and no frame on /tf_static'
    NO_ID = 'no target id'
    EMPTY = 'nothing measured (all NaN)'
    RANGE = 'zero or negative range'
    LONG_RANGE = 'range infinite or over max_range (millimetres instead of metres?)'
    ANGLE = 'angle infinite or too large (degrees instead of radians?)'
    STAMP = 'stamp far in the past or future'
    CLOCK = 'stamp zero or from a wrong clock, so the time of receipt was used'
    LATE = 'stamp older than the window'
    DUPLICATE = 'duplicate'
    TOO_MANY_TAGS = 'new tag refused at the limit of max_targets'
    OVERFLOW = 'buffer limit reached'
    OVERRUN = 'tick overran its period, so the next was skipped'
    TIME_JUMP = 'time jumped back, so all tags were cleared'
    BODY = 'body never located (are the ids of its tags right?)'
    ODOMETRY = 'no usable odometry'
    UNDERDETERMINED = 'tag not located (too few anchors or quantities within the window)'
    AMBIGUOUS = 'several places fit a tag, and its covariance covers them (set bounds or height)'
    ASSUMED = 'a mirror image fits as well, so the side was assumed (bounds or height overrule it)'
    OFFSET = "a tag's ranges share an offset, which is being corrected (antenna delay?)"


class Health:
    """Counts since the start. Anchors go by their row, and -1 is none in particular."""

    def __init__(self, anchors: Anchors) -> None:
        """Start with a clean record."""
        self.anchors = anchors
        self.faults: Counter[tuple[Fault, int]] = Counter()
        self._details: dict[tuple[Fault, int], str] = {}  # of the latest case
        self.received = np.zeros(len(anchors), int)
        self.rejected = np.zeros(len(anchors), int)
        self.drift = Drift(len(anchors))
        self._rows = {name: row for row, name in enumerate(anchors.id)}

    def anchor_rows(self, names: Ids) -> Ints:
        """Return the row of each anchor, or -1, and count the samples as received."""
        rows = np.fromiter(map(self._rows.get, names.tolist(), repeat(-1)), int, len(names))
        counts = np.bincount(rows + 1, minlength=len(self.anchors) + 1)
        self.received += counts[1:]
        if counts[0]:
            unknown = listed(list(dict.fromkeys(names[rows < 0])))
            self.note(Fault.UNKNOWN_ANCHOR, '', int(counts[0]), unknown)
        return rows

    def count(self, fault: Fault, anchor: Ints, rows: Bools) -> None:
        """Count a fault for each marked row, against that row's anchor."""
        if np.count_nonzero(rows):
            for row, count in zip(*np.unique(anchor[rows], return_counts=True), strict=True):
                self.faults[fault, int(row)] += int(count)

    def note(self, fault: Fault, anchor: str, count: int = 1, detail: str = '') -> None:
        """Count a fault against the anchor of that name, if there is one."""
        key = fault, self._rows.get(anchor, -1)
        self.faults[key] += count
        self._details[key] = detail

    def has(self, fault: Fault) -> bool:
        """Say whether a fault of no particular anchor has been noted."""
        return (fault, -1) in self.faults

    def observe(self, residuals: Residuals) -> None:
        """Take note of how new rays fitted."""
        self.drift.observe(residuals)
        anchor = residuals.links.rays.anchor
        self.rejected += np.bincount(anchor[residuals.trust < 0.2], minlength=len(self.anchors))

    def findings(self, faults: Mapping[tuple[Fault, int], int] | None = None) -> list[str]:
        """Return one line for each kind among `faults`; by default, among all so far."""
        counts = self.faults if faults is None else faults
        lines = []
        for fault in Fault:
            if keys := [key for key in counts if key[0] is fault]:
                names = [self.anchors.id[row] for _, row in keys if row >= 0]
                line = f'{sum(counts[key] for key in keys)} x {fault.value}'
                line += f', from anchor {listed(sorted(names))}' if names else ''
                detail = self._details.get(keys[-1])
                lines.append(f'{line}: {detail}' if detail else line)
        return lines


def listed(names: list[str]) -> str:
    """Join the first few names, and say how many more there are."""
    more = f' and {len(names) - _NAMES_KEPT} more' if len(names) > _NAMES_KEPT else ''
    return ', '.join(name[:64] for name in names[:_NAMES_KEPT]) + more
