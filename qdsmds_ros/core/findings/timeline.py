"""What is wrong with the times of a recording as a whole."""

import numpy as np

from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.findings.faults import Fault, listed
from qdsmds_ros.core.findings.health import Health

_GAP = 60.0  # s of silence, which ends a stretch
_HANDOVER = (1.0, 3.5)  # s or report periods, within which an anchor takes over from another
_STRAY_SHARE = 0.05  # of the rows, at most
_STRAY_DISTANCE = 10.0  # times the length of the rest


class Timeline:
    """Follows a recording's blocks, which are in time order."""

    def __init__(self) -> None:
        """Start before the first."""
        self._stretches: list[list[float]] = []  # the first time, the last, and the rows
        self._first: dict[str, float] = {}  # when each anchor was heard
        self._last: dict[str, float] = {}

    def observe(self, block: Measurements) -> None:
        """Take note of one or more rows."""
        for times in np.split(block.time, (np.diff(block.time) > _GAP).nonzero()[0] + 1):
            if not self._stretches or abs(times[0] - self._stretches[-1][1]) > _GAP:
                self._stretches.append([times[0], times[0], 0])
            self._stretches[-1][1:] = times[-1], self._stretches[-1][2] + len(times)
        names, times = block.anchor.tolist(), block.time.tolist()
        self._last.update(zip(names, times, strict=True))
        if len(self._first) < len(self._last):
            self._first = dict(zip(names[::-1], times[::-1], strict=True)) | self._first

    def conclude(self, health: Health) -> None:
        """Note stray stamps, and anchors whose clocks keep tags from being located."""
        if self._stretches:
            self._note_strays(health)
        groups: list[tuple[float, float, list[str]]] = []
        heard = sum(self._last[name] - first for name, first in self._first.items())
        period = heard / max(sum(rows for *_, rows in self._stretches), 1)
        handover = max(_HANDOVER[0], _HANDOVER[1] * period)
        for first, last, name in sorted((t, self._last[n], n) for n, t in self._first.items()):
            if groups and first <= groups[-1][1] + handover:
                groups[-1] = groups[-1][0], max(groups[-1][1], last), [*groups[-1][2], name]
            elif first < last:
                groups.append((first, last, [name]))
        if len(groups) > 1 and health.has(Fault.UNDERDETERMINED):
            spans = [
                f'{listed(ids)} from {first:.1f} to {last:.1f} s' for first, last, ids in groups
            ]
            health.note(Fault.SEPARATE_CLOCKS, count=0, detail='; '.join(spans[:4]))

    def _note_strays(self, health: Health) -> None:
        first, last, rows = np.transpose(self._stretches)
        brief = (last - first < 1) & (rows <= max(_STRAY_SHARE * rows.sum(), 1))
        if brief.any() and rows[brief].sum() < rows.sum() / 4:
            begin, end = first[~brief].min(), last[~brief].max()
            stray = brief & (
                np.maximum(begin - last, first - end) > _STRAY_DISTANCE * (end - begin)
            )
            if stray.any():
                detail = f'{first[stray][0]:.3f} s, the rest being {begin:.1f} to {end:.1f} s'
                health.note(Fault.STRAY_STAMP, count=int(rows[stray].sum()), detail=detail)
