"""Estimating the errors of anchors from snapshots, by least squares with the tags left free.

A tag that was located under an error has taken up a part of it, so its residuals understate it.
As in bundle adjustment, each tag's position is therefore eliminated by the Schur complement.
"""

from typing import NamedTuple, cast

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links, PairedRays
from qdsmds_ros.core.findings.views import independent, sides
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import settle

BY_LENGTH = np.array([1.0, 0, 0])[:, None, None]  # the Jacobian of an error in a ray's length

_STEP_STD = 1.0  # m; a prior on each step, which holds the errors that the tags leave open
_STEPS = 3  # of Gauss-Newton; the errors enter linearly, so few are needed


class _Equations(NamedTuple):
    """The normal equations that each of n snapshots gives for a step of some errors."""

    information: Floats  # (errors, errors, n)
    score: Floats  # (errors, n)
    gain: Floats  # (errors, 3, n), how far the snapshot's tag moves back with each error

    @classmethod
    def of(cls, fit: Likelihood, jacobian: Floats, bounds: Bounds | None) -> '_Equations':
        """Take the errors' `jacobian`, (3, errors, rays). Without `bounds`, the tags are known."""
        links = fit.links
        weighted = jacobian * (links.rays.weight[[0, 1, 1], None] * fit.robust)
        information = links.total(np.einsum('kvn,kwn->vwn', weighted, jacobian))
        score = links.total(np.einsum('kvn,kn->vn', weighted, fit.residual))
        if bounds is None:
            return cls(information, score, np.zeros((len(score), 3, len(links))))
        coupling = links.total(np.einsum('kvn,kin->vin', weighted, fit.jacobian))
        gain = np.einsum('vit,ijt->vjt', coupling, fit.covariance(bounds))
        information -= np.einsum('vit,wit->vwt', gain, coupling)
        return cls(information, score - np.einsum('vit,it->vt', gain, fit.score()), gain)


def common_step(fit: Likelihood, jacobian: Floats, bounds: Bounds | None) -> Floats:
    """Return the Gauss-Newton step of errors that all snapshots share."""
    information, score, _ = (each.sum(-1) for each in _Equations.of(fit, jacobian, bounds))
    if not np.isfinite(information).all():
        return np.zeros(len(score))
    return np.linalg.solve(information + np.eye(len(score)) / _STEP_STD**2, score)


def length_errors(
    links: Links, position: Floats, anchor: Ints, bounds: Bounds
) -> tuple[Floats, Floats]:
    """Return how much too long an `anchor` row reads in each snapshot, and the chi-square left.

    The tags are near `position`. An error is NaN if its snapshot lacks that anchor.
    """
    links = independent(links)
    side = sides(links.rays, links.broadcast(anchor)) * links.quantities[0]
    errors = links.mean(Likelihood(links, position).residual[0] * side, abs(side))
    for _ in range(_STEPS):
        # What most snapshots still leave unexplained is to be fitted, and is no outlier.
        corrected = _shortened(links, side * links.broadcast(errors))
        scale = np.full((2, len(links)), 1 + np.median(_chi2(corrected, position)))
        fit = Likelihood(corrected.scaled(scale), position)
        [[information]], [score], [gain] = _Equations.of(fit, BY_LENGTH * side, bounds)
        step = score / (information + 1 / (scale[0] * _STEP_STD**2))
        errors += step
        corrected = _shortened(links, side * links.broadcast(errors))
        position = settle(corrected.scaled(scale), position - gain * step, bounds).position
    return np.where(links.total(abs(side)), errors, np.nan), _chi2(corrected, position)


def _shortened(links: Links, by: Floats) -> Links:
    """Take something off each ray's range or difference."""
    if links.has_differences:
        links = links.changed(difference=cast(PairedRays, links.rays).difference - by)
    return links.corrected(by)


def _chi2(links: Links, position: Floats) -> Floats:
    return links.total(Likelihood(links, position).chi2.sum(0))
