"""Correcting beliefs by measurements, as an iterated extended Kalman filter with a robust loss."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.linalg import einsum
from qdsmds_ros.core.models.long_ranges import blocked
from qdsmds_ros.core.models.loss import Loss
from qdsmds_ros.core.robot.beliefs import POSITION, YAW, Beliefs, X, Y
from qdsmds_ros.core.robot.measuring import Linearized, Values

_ITERATIONS = 5  # at most
_FAR = 0.25  # m, a step after which the measurements are linearized again; tuned
_FAR_TURN = 0.1  # rad, likewise
_KNOWN_HEADING = 0.2**2  # rad^2, a variance below which a turn is nearly linear


class Verdict(NamedTuple):
    """How k values fit each of h beliefs."""

    white: Floats  # (h, k), each residual in its deviations
    variance: Floats  # (h, k), of which those are the roots
    weight: Floats  # (h, k), robust
    blocked: Floats  # (h, k), the probability that a length reads long
    cost: Floats  # (h,), robust
    repeated: Floats  # (h,), the part of that cost which comes from links that were blocked before


class Outcome(NamedTuple):
    """Corrected beliefs, and how the measurements fitted their prediction and their result."""

    beliefs: Beliefs
    first: Verdict
    last: Verdict


def corrected(prior: Beliefs, values: Values, noise: Floats) -> Outcome:
    """Take in `values` whose noise has that covariance. Each cost grows by its surprise."""
    mean, covariance, verdicts = prior.mean, prior.covariance, []
    for _ in range(_ITERATIONS):
        fit = values.linearized(mean)
        variance = noise.diagonal() + ((fit.jacobian @ covariance) * fit.jacobian).sum(2)
        verdicts.append(verdict := _judged(fit, variance, values, prior.blocked[:, values.anchor]))
        inflation = variance * (1 / verdict.weight - 1)
        last, (mean, covariance, surprise) = mean, _updated(prior, mean, fit, noise, inflation)
        step = abs(mean - last)
        if step[:, POSITION].max() < _FAR and step[:, YAW].max() < _FAR_TURN:
            break

    # The Gaussian with the inflated noise has charged each value for itself, and for how it agrees
    # with the others. The former is replaced by the robust cost.
    inflated = (verdict.weight * verdict.white**2 - np.log(verdict.weight)).sum(1)
    cost = prior.cost + surprise - inflated + verdict.cost - verdict.repeated
    blocked = prior.blocked.copy()
    blocked[:, values.anchor] = verdict.blocked[:, : len(values.anchor)]
    covariance = _about_new_position(covariance, (mean - prior.mean)[:, POSITION])
    beliefs = replace(prior, mean=mean, covariance=covariance, blocked=blocked, cost=cost)
    return Outcome(beliefs, verdicts[0], verdict)


def _judged(fit: Linearized, variance: Floats, values: Values, before: Floats) -> Verdict:
    """Judge residuals with this `variance`, given how likely each length was blocked `before`."""
    white, lengths = fit.residual / np.sqrt(variance), slice(len(values.anchor))
    of_ray, ranging = np.eye(len(values.carried.seen))[values.ray], values.ray[lengths]
    chi2 = white**2 @ of_ray
    loss = Loss(fit.links, chi2.ravel(), (white[:, lengths] @ of_ray[lengths]).ravel())
    weight, cost = loss.weight.reshape(chi2.shape)[:, values.ray], loss.cost().reshape(chi2.shape)

    long = np.zeros(white.shape)
    long[:, lengths], if_long = blocked(before, fit.residual[:, lengths], variance[:, lengths])
    # What blocks one tag's link to an anchor mostly blocks the others too, and counts once.
    alike = (values.anchor[:, None] == values.anchor).sum(1)
    usual, chance = of_ray.sum(0)[ranging], long[:, lengths]
    surprise = np.minimum(if_long, cost[:, ranging]) / alike
    cost[:, ranging] += chance * (usual - 1 + surprise - cost[:, ranging])
    if fit.links.has_differences:  # and a reference that reads long makes all of them short
        short = (1 - weight) * (white < 0)
        together = np.maximum(short @ values.same_signal, 1)[:, lengths]
        cost[:, ranging] -= short[:, lengths] * (cost[:, ranging] - 1) * (1 - 1 / together)
    # That a link stays blocked says nothing against a belief.
    repeated = (before * chance * (surprise - 1)).sum(1)
    return Verdict(white, variance, weight * (1 - long) + 1e-9, long, cost.sum(1), repeated)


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
