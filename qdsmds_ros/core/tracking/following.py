"""Moving tracks on by new links, with each ray taken once and at its own time."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import apply, dot, inverse, product
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.solver.closed_form import WeightedRecovery
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.solver.refine import Fit, Prior, refine
from qdsmds_ros.core.solver.snapshot import plain_fixes
from qdsmds_ros.core.tracking.tracker import Tracks

_LARGEST_LAG = 0.05  # s, of an estimate behind its newest ray
# A prediction is a good enough place to linearize at, unless its cost or its distance says not.
_STRAINED = 0.55  # of the rays' chi-square at half trust
_FAILED = 0.8  # likewise
_FAR = 20.0  # squared deviations of the rays' own fix
_RIDGE = 1e-7
_NEAR = 4.0  # a filter takes a step that gains less than this in its stride
_ACCELERATION = 2.0  # m/s^2, which blurs a ray taken at another time than the estimate's


def follow_plain(tracks: Tracks, links: Links) -> Tracks:
    """Correct the tracks by the QD-SMDS fixes of their new links."""
    fixes = plain_fixes(links)
    time = np.maximum(tracks.time, fixes.time)
    lever = np.eye(3)[..., None] * (fixes.time - time)
    prediction = tracks.predict(time)
    # These fixes can be vague without limit, and rounding's asymmetry would never shrink.
    spread = prediction.mode_covariance
    prediction.mode_covariance = (spread + spread.swapaxes(0, 1)) / 2
    return prediction.correct(fixes.position, fixes.covariance, lever)


def follow(tracks: Tracks, links: Links, bounds: Bounds) -> tuple[Tracks, Links, Floats]:
    """Correct the tracks by their new links, and return those as of then, and their information.

    The prediction only helps to find where to linearize and which rays to trust. What the
    filters take in is the rays' own evidence, so that nothing counts twice.
    """
    newest = links.newest()
    lag = np.minimum(links.mean(links.spread(newest) - links.rays.time), _LARGEST_LAG)
    prediction = tracks.predict(np.maximum(tracks.time, newest - lag))
    expected = prediction.expected()
    velocity = expected[3:]

    delay = links.rays.time - links.spread(prediction.time)
    if staggered := delay.any():
        # Moving the anchor back is the same as moving the tag on.
        links = links.changed(origin=links.rays.origin - delay * links.spread(velocity))
        links = links.blurred(_ACCELERATION * delay * delay / 2)
    fit = Fit.at(links, bounds.clip(expected[:3]))
    noise = inverse(fit.information + bounds.information, _RIDGE)
    strained = fit.cost > _STRAINED * links.total(links.half_trust[0])
    if len(rows := (strained | (dot(fit.pull, apply(noise, fit.pull)) > _FAR)).nonzero()[0]):
        prior = Prior(expected[:3, rows], inverse(prediction.reach(expected)[..., rows]))
        fit[rows] = found = _search(links.select(rows), fit[rows], prior, bounds)
        noise[..., rows] = inverse(found.information + bounds.information, _RIDGE)

    measured = fit.position + apply(noise, fit.pull)
    lever: Floats | None = None
    if staggered:  # an error in the velocity that the rays were moved by shows in the fit
        lever = product(noise, Residuals(links, fit.position).information(delay))
        measured += apply(lever, velocity)
    return prediction.correct(measured, noise, lever), links, fit.information + bounds.information


def _search(links: Links, predicted: Fit, prior: Prior, bounds: Bounds) -> Fit:
    """Refine from the prediction, or from the closed form where the prediction fails most rays."""
    if len(rows := (predicted.cost > _FAILED * links.total(links.half_trust[0])).nonzero()[0]):
        some = links.select(rows)
        other = Fit.at(some, bounds.clip(WeightedRecovery(some, bounds).position), prior[rows])
        better = other.cost < predicted.cost[rows]
        predicted[rows[better]] = other[better]
    return refine(links, predicted, bounds, prior, tolerance=_NEAR, steps=6)
