"""Noticing an anchor whose residuals stay to one side, as after a knock."""

from collections import deque

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ids
from qdsmds_ros.core.base.links import ANGLE_ERROR, SITE_ERROR
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.solver.likelihood import Likelihood

_RAYS_KEPT = 5000
_MEMORY = 100.0  # samples
_EVIDENCE = 0.5  # of that memory must be filled
_CLIP = 4.0  # deviations; a reflection now and then is no bias
_BIASED = np.array([[1.0], [0.6]])  # deviations of a range and of an angle
_HARMLESS = np.array([[1.5 * SITE_ERROR], [ANGLE_ERROR]])  # however precise the anchor is
_MANY_REJECTED = 0.3


class Drift:
    """Running means of each anchor's residuals. The sums wait until somebody asks."""

    def __init__(self, anchors: Ids) -> None:
        """Start with no evidence against the anchors with these ids."""
        self._anchors = anchors
        self._waiting: deque[tuple[Likelihood, Bools, Floats]] = deque()
        self._rays = 0
        # Range, and turn about x, y and z, in deviations; the same in m and rad; one; rejected.
        self._means = np.zeros((10, len(anchors)))

    def observe(self, fit: Likelihood, new: Bools, bias: Floats) -> None:
        """Keep the residuals of the `new` rays, in place of the oldest."""
        while self._rays > _RAYS_KEPT:
            self._rays -= len(self._waiting.popleft()[1])
        self._waiting.append((fit, new, bias))
        self._rays += len(new)

    def findings(self) -> list[Finding]:
        """Name each anchor that is biased, or that has many samples rejected."""
        while self._waiting:
            self._digest(*self._waiting.popleft())
        self._rays = 0
        means = self._means / np.maximum(self._means[8], 1e-9) * (self._means[8] > _EVIDENCE)
        size = np.array([abs(means[0]), np.linalg.norm(means[1:4], axis=0)])
        # One anchor's bias moves the tags, and so shows in the others too.
        biased = (size > _BIASED) & (size > 0.7 * size.max(1, keepdims=True))
        biased &= np.array([abs(means[4]), np.linalg.norm(means[5:8], axis=0)]) > _HARMLESS
        findings = []
        for row in biased.any(0).nonzero()[0].tolist():
            parts = [
                f'ranges read {means[4, row]:+.2f} m',
                f'directions are {np.degrees(np.linalg.norm(means[5:8, row])):.1f} degrees off',
            ]
            detail = ' and '.join(np.compress(biased[:, row], parts))
            findings.append(Fault.BIASED.finding(detail, self._anchors[[row]]))
        for row in ((means[9] > _MANY_REJECTED) & ~biased.any(0)).nonzero()[0]:
            findings.append(Fault.REJECTED.finding(f'{means[9, row]:.0%}', self._anchors[[row]]))
        return findings

    def _digest(self, fit: Likelihood, new: Bools, bias: Floats) -> None:
        rays, anchors = fit.links.rays, self._means.shape[1]
        left, upward, *_ = fit.sight.axes
        turn = upward * fit.residual[1] - left * fit.residual[2]
        precision = np.sqrt(rays.weight[[0, 1, 1, 1]])
        white = (np.vstack([fit.residual[0], turn]) * precision).clip(-_CLIP, _CLIP)
        white[0] += bias * precision[0]
        rows = [*white, *white / np.maximum(precision, 1e-9), 1, fit.robust < 0.2]
        sums = np.array([np.bincount(rays.anchor, row * new, anchors) for row in rows])
        self._means = (self._means * _MEMORY + sums) / (_MEMORY + sums[8])
