"""The count of what came in, and of what was not used as it came, by anchor."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ids, Ints, look_up
from qdsmds_ros.core.findings.faults import Fault, Finding, listed

_IDS_KEPT = 1000  # of unknown anchors, and of their targets
_FAR_BELOW_ZERO = -2.0  # m; no antenna delay takes so much off a range
_PLACEHOLDERS = 10  # distinct negative ranges, which are more than a device has codes for failure
_DEGREES_MEMORY = 100.0  # samples of an anchor
_DEGREES_SHOWN = 3  # of those, which can only be degrees


class Health:
    """Counts since the start. Anchors go by their row, and -1 is none in particular."""

    def __init__(self, anchors: Ids) -> None:
        """Start with a clean record for the anchors with these ids."""
        self.restart(anchors)

    def restart(self, anchors: Ids) -> None:
        """Count anew, for other anchors."""
        self._anchors, self._rows = anchors, {name: row for row, name in enumerate(anchors)}
        self.faults: Counter[tuple[Fault, int]] = Counter()
        self._latest: dict[Fault, tuple[str, Sequence[str]]] = {}  # the detail and the tags
        self.received, self.rejected = np.zeros((2, len(anchors)), int)
        self.heard = np.full(len(anchors), -np.inf)  # on the pipeline's clock
        self.ignored = np.zeros(len(anchors), bool)  # on purpose, so they may be silent
        self._degrees = np.zeros(len(anchors))
        self._negatives: set[float] = set()
        self._unknown: set[str] = set()
        self._dropped: set[str] = set()

    def receive(self, names: Ids, targets: Ids, now: float) -> Ints:
        """Count a sample from each named anchor, and return its row, or -1."""
        rows = look_up(self._rows, names)
        counts = np.bincount(rows + 1, minlength=len(self._anchors) + 1)
        self.received += counts[1:]
        self.heard[counts[1:].nonzero()] = now
        if counts[0]:
            unknown = dict.fromkeys(names[rows < 0])
            self.note(Fault.UNKNOWN_ANCHOR, '', int(counts[0]), listed(unknown))
            self.meet(unknown, targets[rows < 0])
        return rows

    def meet(self, unknown: Iterable[str], targets: Iterable[str] = ()) -> None:
        """Remember some `unknown` anchors and the `targets` that they have measured."""
        for kept, ids in ((self._unknown, unknown), (self._dropped, targets)):
            kept.update(itertools.islice(ids, max(_IDS_KEPT - len(kept), 0)))

    def measuring_tags(self, tags: Ids) -> list[str]:
        """Return the unknown anchors that are among some `tags`, or that others have measured."""
        return sorted(self._unknown & {*self._dropped, *tags.tolist()}) if self._unknown else []

    def references(self, names: Ids, paired: Bools, now: float) -> Ints:
        """Return the row of each `paired` sample's reference, which is alive too, or -1."""
        rows = np.full(len(names), -1)
        if np.count_nonzero(paired):
            rows[paired] = look_up(self._rows, names[paired])
            self.heard[rows[rows >= 0]] = now
            if np.count_nonzero(unknown := paired & (rows < 0)):
                detail = listed(name or 'none' for name in dict.fromkeys(names[unknown]))
                self.note(Fault.UNKNOWN_REFERENCE, '', int(unknown.sum()), detail)
        return rows

    def hear(self, anchor: str, now: float) -> None:
        """Note that an anchor is alive, even if it has no tag in view."""
        if anchor in self._rows:  # and not an array on a robot
            self.heard[self._rows[anchor]] = now

    def ignore(self, ids: Iterable[str]) -> None:
        """Expect nothing of those `ids` that are anchors."""
        self.ignored[[self._rows[name] for name in ids if name in self._rows]] = True

    def count_early(self, anchor: Ints, ranges: Floats) -> None:
        """Count the ranges that are far below zero, if they vary as measured ones do."""
        early = (ranges < _FAR_BELOW_ZERO) & (anchor >= 0)
        if len(self._negatives) < _PLACEHOLDERS:
            self._negatives.update(np.unique(ranges[early])[:_PLACEHOLDERS].tolist())
        if len(self._negatives) >= _PLACEHOLDERS:
            self.count(Fault.EARLY, anchor, early)

    def reject(self, anchor: Ints) -> None:
        """Count an outlier against each anchor."""
        self.rejected += np.bincount(anchor, minlength=len(self._anchors))

    def in_degrees(self, anchor: Ints, evident: Bools) -> Bools:
        """Mark the anchors that have lately sent `evident` degrees."""
        if np.count_nonzero(evident) or np.count_nonzero(self._degrees):
            counts = np.bincount(anchor[anchor >= 0], minlength=len(self._anchors))
            self._degrees *= np.exp(-counts / _DEGREES_MEMORY)
            self._degrees += np.bincount(anchor[evident], minlength=len(self._anchors))
        return self._degrees > _DEGREES_SHOWN - 0.5

    def count(self, fault: Fault, anchor: Ints, rows: Bools, detail: str = '') -> None:
        """Count a fault for each marked row, against that row's anchor."""
        if np.count_nonzero(rows):
            if detail:
                self._latest[fault] = detail, ()
            for row, count in zip(*np.unique(anchor[rows], return_counts=True), strict=True):
                self.faults[fault, int(row)] += int(count)

    def note(self, fault: Fault, anchor: str = '', count: int = 1, detail: str = '') -> None:
        """Count a fault against the anchor of that name, if there is one."""
        self.faults[fault, self._rows.get(anchor, -1)] += count
        self._latest[fault] = detail, ()

    def note_tags(
        self, fault: Fault, tags: Sequence[str], detail: str = '', count: int = 0
    ) -> None:
        """Count a fault of some tags; by default, once for each."""
        if len(tags):
            self.faults[fault, -1] += count or len(tags)
            self._latest[fault] = detail, tags

    def has(self, fault: Fault) -> bool:
        """Say whether a fault of no particular anchor has been noted."""
        return (fault, -1) in self.faults

    def findings(self, faults: Mapping[tuple[Fault, int], int] | None = None) -> list[Finding]:
        """Return one finding for each kind among `faults`; by default, among all so far."""
        counts = self.faults if faults is None else faults
        found = []
        for fault in Fault:
            if rows := sorted(row for kind, row in counts if kind is fault):
                detail, tags = self._latest.get(fault, ('', ()))
                anchors = [self._anchors[row] for row in rows if row >= 0]
                count = sum(counts[fault, row] for row in rows)
                found.append(fault.finding(detail, anchors, tags, count))
        return found
