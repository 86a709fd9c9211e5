"""Moving tracks on by new links, with each ray taken once and at its own time."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import apply, dot, quadratic, solve, trace
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.mds.weighted import Images
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import Fit, Prior, refine
from qdsmds_ros.core.tracking.hypotheses import Hypotheses
from qdsmds_ros.core.tracking.imm import Predictions

FULL_RATE = 10.0  # Hz; of faster ticks, only so many do more than filter

_LARGEST_LAG = 0.05  # s, of an estimate behind its newest ray: half a tick
_VAGUE = 4 * SITE_ERROR  # m; a prediction with such a deviation cannot expose an outlier; tuned
_BENT = 0.05  # the chi-square by which a linearization may be off before it is iterated; tuned
_SETTLED = 0.5  # the gain in cost below which the filter takes the rest of the step; tuned
_STEPS = 6  # of that iteration, at most; tuned
_SURPRISE = 16.0  # a chi-square that noise does not give: four deviations
_UNEXPLAINED = 8.0  # the cost beyond its expected one that a fit with an outlier has
_FEW = 1 / 4  # of a tag's rays; if more are rejected, the prediction may be what is wrong; tuned


class Correction:
    """All tracks of some tags, predicted to the time of their new links."""

    def __init__(self, tracks: Hypotheses, new: Links, settings: Settings, bounds: Bounds) -> None:
        """Predict the `tracks`, and give each a copy of its tag's `new` links."""
        self._tracks, self._new, self._refine, self._bounds = tracks, new, settings.refine, bounds
        last, self._tag = tracks.joined()
        newest = new.newest()
        lag = np.minimum(new.mean(new.broadcast(newest) - new.rays.time), _LARGEST_LAG)
        time = np.maximum(last.time, (newest - lag)[self._tag])
        self._predicted = predicted = last.predicted(
            time, bounds, FULL_RATE / max(settings.rate, FULL_RATE)
        )
        self._own = _synchronized(new.select(self._tag), predicted, bounds)
        links = _curved(self._own, predicted.position, last.covariance[:3, :3])
        self._gated = Likelihood(links, bounds.clip(predicted.position), predicted.covariance)
        self.reach = predicted.covariance[..., : len(new)]

    def carried(self, window: Links) -> Links:
        """Return a window as if it had been taken at the time of the best tracks."""
        if window is self._new and len(self._tag) == len(window):
            return self._own
        return _synchronized(window, self._predicted, self._bounds)

    def apply(self, degrees: Floats, proposals: Images | None = None) -> Floats:
        """Correct the tracks. Return the share of each tag's rays that its prediction rejects.

        The noise of each tag has so many `degrees` of freedom.
        """
        predicted, gated, bounds = self._predicted, self._gated, self._bounds
        if proposals is not None and len(self._tag) > len(proposals):
            proposals = proposals[self._tag]
        if self._refine or proposals is None:
            fix, noise = _measured(gated, predicted.covariance, proposals, bounds)
        else:  # the filters take QD-SMDS's solution as it is, for as much as is new in it
            fix = proposals.nearest(predicted.position)
            noise = bounds.inverse(Likelihood(gated.links, fix).information())
        self._tracks.replace_tracks(predicted.corrected(fix, noise, bounds, degrees[self._tag]))
        return gated.rejected()[: len(self._new)]


def _synchronized(links: Links, predicted: Predictions, bounds: Bounds) -> Links:
    """Return the links as if taken at the predicted time, each as vague as the velocity is.

    There may be more predictions than tags. The first ones are used.
    """
    own = slice(len(links))
    links = links.reaching(predicted.position[:, own])
    delay = links.rays.time - links.broadcast(predicted.time[own])
    if not np.count_nonzero(delay):
        return links
    velocity, covariance = predicted.velocity
    # Moving the anchor back is the same as moving the tag on.
    origin = links.rays.origin - delay * links.broadcast(velocity[:, own])
    variance = trace(covariance)[own] / max(bounds.unknowns, 1)
    return links.changed(origin=origin).inflated(links.broadcast(variance) * delay**2)


def _curved(links: Links, position: Floats, covariance: Floats) -> Links:
    """Allow that a range's sphere bends away from the plane that a filter takes it for.

    This is the second-order term of the extended Kalman filter. Without it, precise ranges seem
    to tell what only loose angles do, and the track of a lone anchor runs astray. A range with
    no angle is left alone: nothing would hold a vague track while it waits for its ranges.
    """
    rays = links.rays
    at_most = links.broadcast(trace(covariance) ** 2) * rays.weight[0] / (2 * rays.range**2)
    if not len(rows := ((at_most > _BENT) & (rays.weight[1] > 0)).nonzero()[0]):
        return links
    tag, weight = links.starts.searchsorted(rows, 'right') - 1, rays.weight.copy()
    offset, prior = position[:, tag] - rays.origin[:, rows], covariance[..., tag]
    distance2 = dot(offset, offset) + 1e-6
    across = trace(prior) - quadratic(prior, offset) / distance2
    weight[0, rows] /= 1 + np.minimum(across**2 / (2 * distance2), across) * weight[0, rows]
    return links.changed(weight=weight)


def _measured(
    gated: Likelihood, prior: Floats, proposals: Images | None, bounds: Bounds
) -> tuple[Floats, Floats]:
    """Return the position that links measure and its covariance, from their fit to a prediction.

    As in an iterated extended Kalman filter, the prediction only helps to find where to linearize
    and which rays to trust. The filters take in the rays' own evidence, so nothing counts twice.
    """
    links, expected, information = gated.links, gated.position, gated.information()
    noise = bounds.inverse(information)
    innovation = apply(noise, gated.score())
    fix, step = expected + innovation, apply(prior, solve(prior + noise, innovation))
    bend = gated.curvature() * dot(step, step) ** 2
    far = (bend > _BENT) | (quadratic(information, step) > _SURPRISE)
    if np.count_nonzero(doubted := gated.rejected() > _FEW):
        doubted &= ~gated.is_confirmed()
    if len(rows := (far | doubted | (trace(prior) > _VAGUE**2)).nonzero()[0]):
        expected, prior = expected[:, rows], prior[..., rows]
        starts = [expected + step[:, rows], expected]
        starts += [] if proposals is None else [proposals[rows].nearest(expected)]
        fit = _iterated(links.select(rows), starts, prior, bounds)
        noise[..., rows] = found = bounds.inverse(fit.information)
        fix[:, rows] = fit.position + apply(found, fit.score)
    return fix, noise


def _iterated(links: Links, starts: list[Floats], covariance: Floats, bounds: Bounds) -> Fit:
    """Refine from the first start, under the prediction, which is the second.

    A vague prediction lets an outlier lead that astray. So where it leaves links unexplained, the
    prediction itself and QD-SMDS's solution are tried too.
    """
    prior = Prior(starts[1], bounds.inverse(covariance))
    fit = refine(links, starts[0], bounds, prior, tolerance=_SETTLED, steps=_STEPS)
    unexplained = fit.cost > _UNEXPLAINED + links.total(links.degrees)
    if len(rows := (unexplained & (trace(covariance) > _VAGUE**2)).nonzero()[0]):
        each, others = np.tile(rows, len(starts) - 1), np.hstack([s[:, rows] for s in starts[1:]])
        rivals = refine(
            links.select(each), others, bounds, prior[each], tolerance=_SETTLED, steps=_STEPS
        )
        for first in range(0, len(each), len(rows)):
            rival = rivals[first : first + len(rows)]
            better = rival.cost < fit.cost[rows]
            fit[rows[better]] = rival[better]
    return fit
