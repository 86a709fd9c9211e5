"""Noticing an anchor whose residuals stay to one side, as after a knock."""

from collections import deque
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ids
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import ANGLE_ERROR, SITE_ERROR, Links, PairedRays
from qdsmds_ros.core.findings.clock_drift import late_anchor
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.findings.mistakes import lateness
from qdsmds_ros.core.models.measurements import linearize
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import refine

_RAYS_KEPT = 5000
_MEMORY = 100.0  # samples
_EVIDENCE = 0.5  # of that memory must be filled
_LATEST = 30  # samples, from which the size of a bias in range is taken
_LATEST_TICKS = 200  # in which those are looked for
_CLIP = 4.0  # deviations; a reflection now and then is no bias
_BIASED = np.array([[1.0], [0.6]])  # deviations of a range and of an angle
_HARMLESS = np.array([[1.5 * SITE_ERROR], [ANGLE_ERROR]])  # however precise the anchor is
_MANY_REJECTED = 0.3
_OF_WORST = 0.7  # one anchor's fault moves the tags, and so shows in the others, but less
_LATE = 0.5  # deviations of an anchor's differences, past which the clocks are examined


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
        if (abs(late) > _LATE).any() and (found := late_anchor(late, *self._latest()[:2], bounds)):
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
            low, bias, high = np.percentile(errors if len(errors) else means[4, row], [25, 50, 75])
            steady = abs(bias) > max(2 * (high - low), _HARMLESS[0, 0])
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
        rows = [*white, *white / np.maximum(precision, 1e-9), 1, fit.robust < 0.2]
        direct = tick.new & ~fit.links.paired
        sums = np.array([np.bincount(rays.anchor, row * direct, anchors) for row in rows])
        self._means = (self._means * _MEMORY + sums) / (_MEMORY + sums[8])
        if isinstance(rays, PairedRays) and (new := tick.new & fit.links.paired).any():
            # The fit's own residuals have lost most of the error of a shared reference.
            late = (linearize(fit.sight)[0][0] * precision[0])[new].clip(-_CLIP, _CLIP)
            ends = np.append(rays.anchor[new], rays.reference[new])
            rows = [np.append(late, -late), None, np.tile(fit.robust[new] < 0.2, 2)]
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
        """Return the latest errors of these anchors' ranges, by where all else puts their tags.

        The running means understate a bias: they are clipped, they recall the time before it,
        and a track has taken up a part of it.
        """
        if not rows:
            return []
        links, tracks, new = self._latest()
        tag = links.broadcast(np.arange(len(links)))
        usable = new & (links.ranged > 0)
        usable &= links.broadcast(links.constraints > bounds.unknowns)
        latest = [(usable & (links.rays.anchor == row)).nonzero()[0][-_LATEST:] for row in rows]
        if not len(rays := np.concatenate(latest)):
            return [np.zeros(0)] * len(rows)
        copies = links.select(tag[rays])
        own = links.rays_of(tag[rays]) == copies.broadcast(rays)
        others = copies.corrected(0 * own, 1 + 1e12 * np.outer([1, 0], own))
        start = tracks[:, tag[rays]]
        position = refine(others, start, bounds, tolerance=0.05, steps=10).position
        errors = Likelihood(copies, position).residual[0, own]
        return np.split(errors, np.cumsum([len(each) for each in latest[:-1]]))
