"""Moving tracks on by new links, with each ray taken once and at its own time."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import apply, dot, trace
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.solver.refine import Fit, Prior, refine
from qdsmds_ros.core.solver.sides import DECISIVE
from qdsmds_ros.core.tracking.tracker import Tracks

_LARGEST_LAG = 0.05  # s, of an estimate behind its newest ray
_VAGUE = 4 * SITE_ERROR  # m; a prediction with such a deviation cannot expose an outlier
_NEAR = 0.5  # a filter takes a step that gains less than this in its stride


def tick_time(links: Links) -> Floats:
    """Return the time that each tag's new links speak of best."""
    newest = links.newest()
    return newest - np.minimum(links.mean(links.spread(newest) - links.rays.time), _LARGEST_LAG)


def synchronized(links: Links, tracks: Tracks, bounds: Bounds) -> Links:
    """Return the links as if taken at the tracks' time, each as vague as the velocity makes it."""
    links = links.reaching(tracks.state[:3])
    delay = links.rays.time - links.spread(tracks.time)
    if not delay.any():
        return links
    # Moving the anchor back is the same as moving the tag on.
    origin = links.rays.origin - delay * links.spread(tracks.state[3:])
    vagueness = trace(tracks.covariance[3:, 3:]) / max(bounds.unknowns, 1)
    return links.changed(origin=origin).blurred(links.spread(vagueness) * delay**2)


def curved(links: Links, position: Floats, covariance: Floats) -> Links:
    """Allow that a range's sphere bends away from the plane that a filter takes it for.

    This is the second-order term of the extended Kalman filter. Without it, precise ranges seem
    to tell what only loose angles do, and the track of a lone anchor runs astray. A range with
    no angle is left alone: nothing would hold a vague track while it waits for its ranges.
    """
    if not links.quantities.all(0).any():
        return links
    offset, spread = links.spread(position) - links.rays.origin, links.spread(covariance)
    distance2 = dot(offset, offset) + 1e-6
    across = trace(spread) - dot(offset, apply(spread, offset)) / distance2
    variance = np.minimum(across**2 / (2 * distance2), across) * (links.angle_count > 0)
    return links.blurred(np.array([variance, 0 * variance]))


def follow(
    predicted: Tracks, links: Links, fix: Floats, bounds: Bounds, freedom: Floats
) -> Tracks:
    """Correct predictions by their new links, as an iterated extended Kalman filter does.

    The prediction only helps to find where to linearize and which rays to trust. What the
    filters take in is the rays' own evidence, so that nothing counts twice. `fix` is QD-SMDS's.
    """
    expected, spread = bounds.clip(predicted.state[:3]), predicted.covariance[:3, :3]
    prior, gated = Prior(expected, bounds.inverse(spread)), Residuals(links, expected, spread)
    fit = Fit(expected.copy(), np.zeros(len(links)), gated.pull(), gated.information())
    step = bounds.step(fit.information + prior.information, fit.pull, expected)
    # A step leaves a range's tangent plane by step^2 / 2 d. Over a short one, nothing changes.
    bend = links.total(links.rays.range_weight / gated.distance**2) * dot(step, step) ** 2 / 4
    far = (bend > _NEAR / 10) | (dot(step, apply(fit.information, step)) > DECISIVE)
    if len(rows := (far | (gated.rejected() > 0) | (trace(spread) > _VAGUE**2)).nonzero()[0]):
        starts = [(expected + step)[:, rows], expected[:, rows], fix[:, rows]]
        fit[rows] = _iterated(links.select(rows), starts, prior[rows], spread[..., rows], bounds)
    return predicted.corrected(fit.position, fit.information, fit.pull, bounds, freedom)


def _iterated(
    links: Links, starts: list[Floats], prior: Prior, spread: Floats, bounds: Bounds
) -> Fit:
    """Refine from the first start.

    A vague prediction lets an outlier lead that astray. So where it leaves links unexplained, the
    other starts are tried too.
    """
    fit = refine(links, starts[0], bounds, prior, tolerance=_NEAR, steps=6)
    unexplained = fit.cost > DECISIVE / 2 + links.total(links.quantities.sum(0))
    if len(rows := (unexplained & (trace(spread) > _VAGUE**2)).nonzero()[0]):
        links, prior = links.select(rows), prior[rows]
        for start in starts[1:]:
            rival = refine(links, start[:, rows], bounds, prior, tolerance=_NEAR, steps=6)
            better = rival.cost < fit.cost[rows]
            fit[rows[better]] = rival[better]
    return fit
