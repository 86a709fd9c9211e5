"""Robust maximum likelihood by Levenberg-Marquardt, for all targets at once."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import apply, dot
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.solver.likelihood import Likelihood

_POOR = 0.25  # of its predicted gain, below which a step was too long: the textbook's value
_ROUGH = 0.05  # a cost that decides nothing: a fifth of a deviation
_ROUGH_STEPS = 10  # which a start in the right valley does not need


@dataclass(eq=False)
class Prior(Batch):
    """A Gaussian belief about each position, from before its links."""

    mean: Floats  # (3, n)
    information: Floats  # (3, 3, n)

    def score(self, position: Floats) -> Floats:
        """Return the gradient of -cost / 2."""
        return apply(self.information, self.mean - position)

    def cost(self, position: Floats) -> Floats:
        """Return the squared Mahalanobis distance from the mean."""
        return dot(self.mean - position, self.score(position))


@dataclass(eq=False)
class Fit(Batch):
    """Positions, with the cost and its derivatives there. Only `cost` includes the prior."""

    position: Floats
    cost: Floats
    score: Floats
    information: Floats

    @classmethod
    def at(cls, links: Links, position: Floats, prior: Prior | None = None) -> 'Fit':
        """Evaluate the links at `position`."""
        likelihood = Likelihood(links, position)
        cost = likelihood.cost() + (0 if prior is None else prior.cost(position))
        return cls(position.copy(), cost, likelihood.gradient() / -2, likelihood.information())


def refine(
    links: Links,
    start: Floats | Fit,
    bounds: Bounds,
    prior: Prior | None = None,
    *,
    tolerance: float = 1e-3,
    steps: int = 30,
) -> Fit:
    """Descend from `start` until a step would lower the cost by less than `tolerance`."""
    result = fit = start if isinstance(start, Fit) else Fit.at(links, bounds.clip(start), prior)
    rows = np.arange(len(links))
    damping = np.zeros(len(links))
    for _ in range(steps):
        score, information = fit.score, fit.information
        if prior is not None:
            score, information = score + prior.score(fit.position), information + prior.information
        step = bounds.step(information, score, fit.position, damping)
        gain = dot(step, score)
        moving = (gain > tolerance).nonzero()[0]
        if not len(moving):
            break
        if len(moving) < len(rows):  # targets that have settled cost nothing more
            links, fit, rows = links.select(moving), fit[moving], rows[moving]
            step, gain, damping = step[:, moving], gain[moving], damping[moving]
            prior = None if prior is None else prior[moving]
        trial = Fit.at(links, bounds.clip(fit.position + step), prior)
        # The curvature along a poor step, as damping, halves the next one.
        poor = fit.cost - trial.cost < _POOR * gain
        damping = np.where(poor, 2 * damping + gain / dot(step, step), damping / 4)
        if (better := trial.cost < fit.cost).all():
            fit = result[rows] = trial
        else:
            fit[better] = result[rows[better]] = trial[better]
    return result


def settle(links: Links, start: Floats, bounds: Bounds) -> Fit:
    """Refine only as far as it takes to tell places apart."""
    return refine(links, start, bounds, tolerance=_ROUGH, steps=_ROUGH_STEPS)
