"""Noticing an anchor whose residuals stay to one side, as after a knock."""

from collections import deque
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ids
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import ANGLE_ERROR, SITE_ERROR, Links, PairedRays
from qdsmds_ros.core.findings.anchor_errors import length_errors
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.findings.mistakes import LIGHT, lateness
from qdsmds_ros.core.findings.views import sides
from qdsmds_ros.core.models.loss import REJECTED
from qdsmds_ros.core.models.measurements import linearize
from qdsmds_ros.core.solver.likelihood import Likelihood

_RAYS_KEPT = 5000  # which bounds the memory
_MEMORY = 100.0  # samples, which give a mean to a tenth of a deviation
_EVIDENCE = 0.5  # of that memory must be filled
_LATEST = 30  # snapshots, from which the size of an anchor's error is taken
_LATEST_TICKS = 200  # in which those are looked for
_CLIP = 4.0  # deviations; a reflection now and then is no bias
_BIASED = np.array([[1.0], [0.6]])  # deviations of a range and of an angle; tuned
_HARMLESS = np.array([[1.5 * SITE_ERROR], [ANGLE_ERROR]])  # however precise the anchor is
_STEADY = 2.0  # interquartile ranges, that a steady error exceeds; tuned
_MANY_REJECTED = 0.3  # of an anchor's samples; reflections seldom spoil so many
_OF_WORST = 0.7  # of the worst anchor's bias; its fault shows in the others too, but less; tuned

_LATE = 0.5  # deviations of an anchor's differences, past which the clocks are examined; tuned
_HARMLESS_CLOCK = LIGHT * 1e-9  # m; real sites are synchronized to about a nanosecond
_SUSPECTS = 4  # anchors whose clocks are tried
_CLEARER = 2.0  # times the misfit, which any other suspect must leave; tuned


class Observation(NamedTuple):
    """How one tick's rays fit their tracks."""

    fit: Likelihood
    new: Bools  # the rays that arrived in this tick
    excess: Floats  # the learnt bias that was taken off each range
    named: Floats  # the same, where it is beyond doubt


class Drift:
    """Running means of each anchor's residuals. The sums wait until somebody asks."""

    def __init__(self, anchors: Ids) -> None:
        """Start with no evidence against the anchors with these ids."""
        self._anchors = anchors
        self._ticks: deque[Observation] = deque()
        self._rays = 0
        self._waiting = 0  # of the newest ticks are not in the means yet
        # Range, and turn about x, y and z, in deviations; the same in m and rad; one; rejected.
        self._means = np.zeros((10, len(anchors)))
        # Of the differences that an anchor is part of: its arrival, in deviations; one; rejected.
        self._arrivals = np.zeros((3, len(anchors)))

    def observe(self, tick: Observation) -> None:
        """Keep a tick's residuals, in place of the oldest."""
        while self._rays > _RAYS_KEPT:
            self._rays -= len(self._ticks.popleft().new)
        self._ticks.append(tick)
        self._rays += len(tick.new)
        self._waiting = min(self._waiting + 1, len(self._ticks))

    def findings(self, bounds: Bounds) -> list[Finding]:
        """Name each anchor that is biased, or that has many samples rejected."""
        for age in range(-self._waiting, 0):
            self._digest(self._ticks[age])
        self._waiting = 0
        findings = self._of_ranges_and_angles(bounds)
        named = {finding.anchors for finding in findings}
        return findings + [each for each in self._of_clocks(bounds) if each.anchors not in named]

    def _of_clocks(self, bounds: Bounds) -> list[Finding]:
        filled = self._arrivals[1]
        late, _, rejected = self._arrivals / np.maximum(filled, 1e-9) * (filled > _EVIDENCE)
        if (abs(late) > _LATE).any() and (found := self._late_anchor(late, bounds)):
            row, metres = found
            return [Fault.CLOCK_OFFSET.finding(lateness(metres), self._anchors[[row]])]
        worst = rejected > max(_MANY_REJECTED, _OF_WORST * rejected.max(initial=0))
        return [
            Fault.REJECTED.finding(f'{rejected[row]:.0%}', self._anchors[[row]])
            for row in worst.nonzero()[0]
        ]

    def _of_ranges_and_angles(self, bounds: Bounds) -> list[Finding]:
        means = self._means / np.maximum(self._means[8], 1e-9) * (self._means[8] > _EVIDENCE)
        size = np.array([abs(means[0]), np.linalg.norm(means[1:4], axis=0)])
        biased = (size > _BIASED) & (size > _OF_WORST * size.max(1, keepdims=True))
        biased &= np.array([abs(means[4]), np.linalg.norm(means[5:8], axis=0)]) > _HARMLESS
        rows = (biased.any(0) | (means[9] > _MANY_REJECTED)).nonzero()[0].tolist()
        findings = []
        for row, errors in zip(rows, self._range_errors(rows, bounds), strict=True):
            bias, steady = _size(errors if len(errors) else means[4, [row]], _HARMLESS[0, 0])
            parts = [
                f'ranges read {bias:+.2f} m',
                f'directions are {np.degrees(np.linalg.norm(means[5:8, row])):.1f} degrees off',
            ]
            detail = ' and '.join(np.compress([biased[0, row] or steady, biased[1, row]], parts))
            fault = Fault.BIASED if detail else Fault.REJECTED
            findings.append(fault.finding(detail or f'{means[9, row]:.0%}', self._anchors[[row]]))
        return findings

    def _digest(self, tick: Observation) -> None:
        fit, rays, anchors = tick.fit, tick.fit.links.rays, self._means.shape[1]
        left, upward, *_ = fit.sight.axes
        turn = upward * fit.residual[1] - left * fit.residual[2]
        precision = np.sqrt(rays.weight[[0, 1, 1, 1]])
        white = (np.vstack([fit.residual[0], turn]) * precision).clip(-_CLIP, _CLIP)
        white[0] += tick.named * precision[0]
        rows = [*white, *white / np.maximum(precision, 1e-9), 1, fit.robust < REJECTED]
        direct = tick.new & ~fit.links.paired
        sums = np.array([np.bincount(rays.anchor, row * direct, anchors) for row in rows])
        self._means = (self._means * _MEMORY + sums) / (_MEMORY + sums[8])
        if isinstance(rays, PairedRays) and (new := tick.new & fit.links.paired).any():
            # The fit's own residuals have lost most of the error of a shared reference.
            late = (linearize(fit.sight)[0][0] * precision[0])[new].clip(-_CLIP, _CLIP)
            ends = np.append(rays.anchor[new], rays.reference[new])
            rows = [np.append(late, -late), None, np.tile(fit.robust[new] < REJECTED, 2)]
            sums = np.array([np.bincount(ends, row, anchors) for row in rows])
            self._arrivals = (self._arrivals * _MEMORY + sums) / (_MEMORY + sums[1])

    def _latest(self) -> tuple[Links, Floats, Bools]:
        """Return the latest ticks' links with their learnt excess, their tracks, and new rays."""
        ticks = list(self._ticks)[-_LATEST_TICKS:]
        table = type(ticks[-1].fit.links.rays)
        ticks = [tick for tick in ticks if type(tick.fit.links.rays) is table]
        fits, new, excess, _ = zip(*ticks, strict=True)
        links = Links(
            table.concatenate([fit.links.rays for fit in fits]),
            np.concatenate([fit.links.counts for fit in fits]),
        )
        position = np.hstack([fit.position for fit in fits])
        return links.corrected(-np.concatenate(excess)), position, np.concatenate(new)

    def _range_errors(self, rows: list[int], bounds: Bounds) -> list[Floats]:
        """Return the latest errors of these anchors' ranges.

        The running means understate a bias: they are clipped, they recall the time before it,
        and a track has taken up a part of it.
        """
        if not rows:
            return []
        links, tracks, new = self._latest()
        usable = new & (links.ranged > 0) & links.broadcast(links.constraints > bounds.unknowns)
        latest = [(usable & (links.rays.anchor == row)).nonzero()[0][-_LATEST:] for row in rows]
        if not len(rays := np.concatenate(latest)):
            return [np.zeros(0)] * len(rows)
        tags = links.broadcast(np.arange(len(links)))[rays]
        errors, _ = length_errors(
            links.select(tags), tracks[:, tags], links.rays.anchor[rays], bounds
        )
        return np.split(errors, np.cumsum([len(each) for each in latest[:-1]]))

    def _late_anchor(self, late: Floats, bounds: Bounds) -> tuple[int, float] | None:
        """Return the row of the anchor whose arrivals are off and by how many metres, if one is.

        One clock's error shows in every difference that its anchor is part of. So the anchors
        that are most `late` are tried in turn, and one is named if its error alone makes all fit.
        """
        links, tracks, _ = self._latest()
        if not isinstance(rays := links.rays, PairedRays):
            return None
        counts = np.bincount(np.append(rays.anchor, rays.reference[links.paired]), None, len(late))
        suspects = np.argsort(-(late**2) * counts)[:_SUSPECTS]
        freedom = links.constraints - bounds.unknowns - 1
        tags = ((links.total(sides(rays, suspects[0]) != 0) > 0) & (freedom > 0)).nonzero()[0]
        if not len(tags):
            return None
        tags = tags[:: len(tags) // _LATEST + 1]
        some, position = links.select(tags), tracks[:, tags]
        trials = [
            length_errors(some, position, np.full(len(tags), row), bounds) for row in suspects
        ]
        misfits = [np.median(chi2 / (freedom[tags] + np.isnan(errors))) for errors, chi2 in trials]
        best, *others = np.argsort(misfits)
        errors = trials[best][0][np.isfinite(trials[best][0])]
        if not len(errors) or any(misfits[other] < _CLEARER * misfits[best] for other in others):
            return None
        size, steady = _size(errors, _HARMLESS_CLOCK)
        return (suspects[best], size) if steady else None


def _size(errors: Floats, harmless: float) -> tuple[float, bool]:
    """Return the median of an anchor's errors, and say whether that is steady and does harm."""
    low, median, high = np.percentile(errors, [25, 50, 75])
    return float(median), bool(abs(median) > max(_STEADY * (high - low), harmless))
