"""Moving tracks on by new links, with each ray taken once and at its own time."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import apply, dot, solve, trace
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.mds.weighted import Images
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.solver.refine import Fit, Prior, refine
from qdsmds_ros.core.solver.sides import DECISIVE
from qdsmds_ros.core.tracking.tracker import Predictions, Tracks

_LARGEST_LAG = 0.05  # s, of an estimate behind its newest ray
_VAGUE = 4 * SITE_ERROR  # m; a prediction with such a deviation cannot expose an outlier
_NEAR = 0.5  # a filter takes a step that gains less than this in its stride
_FEW = 1 / 4  # of a tag's rays; if more are rejected, the prediction may be what is wrong


def tick_time(links: Links) -> Floats:
    """Return the time that each tag's new links speak of best."""
    newest = links.newest()
    return newest - np.minimum(links.mean(links.spread(newest) - links.rays.time), _LARGEST_LAG)


def synchronized(links: Links, predicted: Predictions, bounds: Bounds) -> Links:
    """Return the links as if taken at the predicted time, each as vague as the velocity is."""
    links = links.reaching(predicted.position)
    delay = links.rays.time - links.spread(predicted.time)
    if not delay.any():
        return links
    velocity, covariance = predicted.velocity
    # Moving the anchor back is the same as moving the tag on.
    origin = links.rays.origin - delay * links.spread(velocity)
    vagueness = trace(covariance) / max(bounds.unknowns, 1)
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
    predicted: Predictions, links: Links, images: Images, bounds: Bounds, freedom: Floats
) -> Tracks:
    """Correct predictions by their new links, as an iterated extended Kalman filter does.

    The prediction only helps to find where to linearize and which rays to trust. What the
    filters take in is the rays' own evidence, so that nothing counts twice.
    """
    expected, spread = bounds.clip(predicted.position), predicted.spread
    gated = Residuals(links, expected, spread)
    information = gated.information()
    noise = bounds.inverse(information)
    innovation = apply(noise, gated.pull())
    fix, step = expected + innovation, apply(spread, solve(spread + noise, innovation))
    # A step leaves a range's tangent plane by step^2 / 2 d. Over a short one, nothing changes.
    bend = links.total(links.rays.range_weight / gated.distance**2) * dot(step, step) ** 2 / 4
    far = (bend > _NEAR / 10) | (dot(step, apply(information, step)) > DECISIVE)
    if len(rows := (far | (gated.rejected() > _FEW) | (trace(spread) > _VAGUE**2)).nonzero()[0]):
        expected, spread = expected[:, rows], spread[..., rows]
        starts = [expected + step[:, rows], expected, images[rows].nearest(expected)]
        fit = _iterated(links.select(rows), starts, spread, bounds)
        noise[..., rows] = found = bounds.inverse(fit.information)
        fix[:, rows] = fit.position + apply(found, fit.pull)
    return predicted.corrected(fix, noise, bounds, freedom)


def _iterated(links: Links, starts: list[Floats], spread: Floats, bounds: Bounds) -> Fit:
    """Refine from the first start, under the prediction, which is the second.

    A vague prediction lets an outlier lead that astray. So where it leaves links unexplained, the
    prediction itself and QD-SMDS's solution are tried too.
    """
    prior = Prior(starts[1], bounds.inverse(spread))
    fit = refine(links, starts[0], bounds, prior, tolerance=_NEAR, steps=6)
    unexplained = fit.cost > DECISIVE / 2 + links.total(links.quantities.sum(0))
    if len(rows := (unexplained & (trace(spread) > _VAGUE**2)).nonzero()[0]):
        links, prior = links.select(rows), prior[rows]
        for start in starts[1:]:
            rival = refine(links, start[:, rows], bounds, prior, tolerance=_NEAR, steps=6)
            better = rival.cost < fit.cost[rows]
            fit[rows[better]] = rival[better]
    return fit
