"""Correcting beliefs by measurements, as an iterated extended Kalman filter with a robust loss."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.linalg import einsum
from qdsmds_ros.core.models.loss import Loss
from qdsmds_ros.core.robot.beliefs import POSITION, YAW, Beliefs, X, Y
from qdsmds_ros.core.robot.measuring import Linearized, Values

_ITERATIONS = 5  # at most
_FAR = 0.25  # m, a step after which the measurements are linearized again; tuned
_FAR_TURN = 0.1  # rad, likewise
_KNOWN_HEADING = 0.2**2  # rad^2, a variance below which a turn is nearly linear


class Outcome(NamedTuple):
    """Corrected beliefs, and how the measurements fitted each of them."""

    beliefs: Beliefs
    weight: Floats  # (h, rays), each ray's robust weight
    misfit: Floats  # (h,), the robust cost of all rays
    white: Floats  # (h, values), each innovation in its deviations
    noise_share: Floats  # (h, values), of each innovation's variance


def corrected(prior: Beliefs, values: Values, noise: Floats) -> Outcome:
    """Take in `values` whose noise has that covariance. Each cost grows by its surprise."""
    mean, covariance, rays = prior.mean, prior.covariance, len(values.carried.seen)
    of_ray = np.eye(rays)[values.ray]  # sums a ray's values
    for iteration in range(_ITERATIONS):
        fit = values.linearized(mean)
        # A ray is judged by the latest estimate: at first the prediction, and then the fit.
        variance = noise.diagonal() + ((fit.jacobian @ covariance) * fit.jacobian).sum(2)
        white = fit.residual / np.sqrt(variance)
        if not iteration:
            innovations = white, noise.diagonal() / variance
        chi2, length = white**2 @ of_ray, (white * (values.row == 0)) @ of_ray
        loss = Loss(fit.links, chi2.ravel(), length.ravel())
        weight = loss.weight.reshape(chi2.shape)
        inflation = variance * (1 / weight[:, values.ray] - 1)

        last, (mean, covariance, surprise) = mean, _updated(prior, mean, fit, noise, inflation)
        step = abs(mean - last)
        if step[:, POSITION].max() < _FAR and step[:, YAW].max() < _FAR_TURN:
            break

    # The Gaussian with the inflated noise has charged each ray less than its loss does.
    degrees, cost = of_ray.sum(0), loss.cost().reshape(chi2.shape)
    further = cost - weight * chi2 + degrees * np.log(weight)
    # A link that reads long tends to go on so. Only the first of such outliers is a surprise.
    blocked, own = prior.blocked.copy(), values.own[np.unique(values.ray, return_index=True)[1]]
    long = (1 - weight) * (length > 0)
    further -= blocked[:, own] * long * (cost - degrees)
    blocked[:, own] = long
    covariance = _about_new_position(covariance, (mean - prior.mean)[:, POSITION])
    total = prior.cost + surprise + further.sum(1)
    beliefs = replace(prior, mean=mean, covariance=covariance, blocked=blocked, cost=total)
    return Outcome(beliefs, weight, cost.sum(1), *innovations)


def _updated(
    prior: Beliefs, at: Floats, fit: Linearized, noise: Floats, inflation: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the Kalman update of a `fit` that was linearized `at` some states, and its cost."""
    innovation = fit.residual + einsum('hkn,hn->hk', fit.jacobian, at - prior.mean)
    cross = fit.jacobian @ prior.covariance
    spread = cross @ fit.jacobian.swapaxes(1, 2) + noise
    einsum('hkk->hk', spread)[:] += inflation
    solved = np.linalg.solve(spread, np.concatenate([cross, innovation[..., None]], 2))
    mean = prior.mean + einsum('hkn,hk->hn', cross, solved[..., -1])
    covariance = prior.covariance - cross.swapaxes(1, 2) @ solved[..., :-1]
    surprise = einsum('hk,hk->h', innovation, solved[..., -1]) + np.linalg.slogdet(spread)[1]
    return mean, (covariance + covariance.swapaxes(1, 2)) / 2, surprise


def _about_new_position(covariance: Floats, step: Floats) -> Floats:
    """Let the doubt about the heading swing the corrected position, and not the predicted one.

    A lone anchor leaves it open how far the robot's path is turned about it. A plain filter grows
    sure of that, because its covariance stays behind when it corrects the position. This is the
    invariant filter's remedy: Barrau and Bonnabel, IEEE Trans. Automatic Control 62 (4), 2017.
    """
    swing = step[:, [Y, X]] * [-1, 1] * (covariance[:, YAW, YAW, None] < _KNOWN_HEADING)
    covariance[:, :2] += swing[..., None] * covariance[:, YAW, None]
    covariance[..., :2] += covariance[..., YAW, None] * swing[:, None]
    return covariance
