"""A second start for a walk whose height is not known.

Range offsets can make up for a walk that lies too high or too low, as on the wrong side of most
anchors. A fit that begins there stays there, and its covariance knows nothing of the other side.
"""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.fit import KIND, OFFSET, Fit, Problem, difference
from qdsmds_ros.core.models.priors import at_usual_height, unusual_height

_TIE = 10.0  # the rise in loss within which another fit is as good: odds of 1 to 150
_ELSEWHERE = 0.3  # m, between the heights of two walks that are not the same solution


def best_height(problem: Problem, fit: Fit, free: Bools, settings: Settings) -> tuple[Fit, Floats]:
    """Return the better of a `fit` and one that starts from a walk at the usual height.

    Also return how far each value, (anchors, 8), is from that of the other, if both fit alike.
    """
    no_doubt, anchors = np.zeros(free.shape), problem.old
    known = problem.surveyed or problem.bounds.known[2] or np.isfinite(fit.walk.elevation).any()
    if known or not free[:, KIND == OFFSET].any():
        return fit, no_doubt
    bounds = Bounds(settings, anchors)
    level = replace(problem, bounds=at_usual_height(bounds, anchors.position[anchors.placed, 2]))
    other = problem.refit(level.refit(fit, free), free)
    heights = np.array([np.median(each.walk.position[:, 2]) for each in (fit, other)])
    if np.ptp(heights) < _ELSEWHERE:
        return fit, no_doubt
    losses = np.array([problem.loss(fit), problem.loss(other)])
    doubt = abs(difference(fit.anchors, other.anchors)) * (np.ptp(losses) < _TIE)
    if (losses + unusual_height(heights, bounds)).argmin():
        return problem.settled(other, free), doubt
    return fit, doubt
