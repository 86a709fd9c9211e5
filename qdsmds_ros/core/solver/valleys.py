"""The long, curved valleys that the cost of range differences can have.

Far outside the anchors, or where those lie on one wall, a whole line of places fits about alike.
No Gaussian at one of them describes that, so the line is sampled. This is a profile likelihood.
"""

from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import IDENTITY, dot, longest_axis, outer, trace
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.models.priors import FIRST_VARIANCE, NEARBY, uncovered, under_floor, unusual
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import Prior, refine

_LONG = 0.15  # a deviation over the anchors' distance, from which no ellipsoid will do; tuned
_SWERVE = 5.0  # m/s^2, by which a tag may have left its track since an older link; tuned
_POINTS = 24  # at which a valley is sampled; their distances grow by about a half each
_FINEST = 1 / 6  # of the longest baseline, within which the points lie evenly; tuned
_FARTHEST = 8.0  # times the anchors' distance, to which they reach
_STEPS = 4  # of Gauss-Newton, from the valley's tangent down to its floor
_OF_HEIGHT = 0.5  # the weight of the prior on height in what is covered, since tags do fly; tuned
_OF_DISTANCE = 0.1  # and of that on the distance from the anchors, since they do leave; tuned
_TO_RETURN = 0.5  # the weight of the latter in where a rival is born; tuned
_WIDTH = 0.1  # of a valley, over its length; tuned
_RARE = 0.01  # the probability of a point that need not be covered


class Valleys(NamedTuple):
    """The valleys of some tags."""

    rows: Ints  # of those tags
    points: Floats  # (3, points, n)
    misfit: Floats  # (points, n), the cost of each over that of the tag's own place
    prior: Floats  # likewise
    chance: Floats  # that the tag is on the stretch around each

    def covariance(self, position: Floats, bounds: Bounds) -> Floats:
        """Return the mean squared distance, (3, 3, n), of each valley from a `position`."""
        steps = self.points - position[:, None]
        along = outer(steps, steps * np.maximum(self.chance - _RARE, 0)).sum(2)
        return along + IDENTITY * ~bounds.known * _WIDTH**2 * trace(along)


def valleys(fit: Likelihood, bounds: Bounds) -> Valleys | None:
    """Return the valleys of the tags whose `fit` has a long one, if there are any."""
    age = fit.links.broadcast(fit.links.newest()) - fit.links.rays.time
    # Old links were carried to the present along the track, and so would only confirm it.
    links = fit.links.inflated(np.square(_SWERVE * age**2 / 2))
    covariance = fit.reweighted(links).covariance(bounds)
    distance = links.mean(fit.sight.distance)
    long = (trace(covariance) > (_LONG * distance) ** 2) & (links.constraints >= bounds.unknowns)
    if not len(rows := (long & links.with_differences).nonzero()[0]):
        return None
    links, position = links.select(rows), fit.position[:, rows]
    axis = longest_axis(covariance[..., rows])
    # Measured from the anchors' middle, the steps are even among them, and grow outside.
    finest = _FINEST * links.longest_baseline() + SITE_ERROR
    farthest = _FARTHEST * (distance[rows] + NEARBY)
    angle = np.linspace(-1, 1, _POINTS)[:, None] * np.arcsinh(farthest / finest)
    steps = dot(axis, links.mean(links.rays.origin) - position) + finest * np.sinh(angle)
    points = np.hstack([position, _on_the_floor(links, position, axis, steps, bounds)])

    copies = links.repeated(1 + _POINTS)
    sampled = Likelihood(copies, points)
    costs = sampled.cost(), _odd_height(sampled, np.tile(axis, 1 + _POINTS), bounds)
    misfit, height, outside = np.reshape([*costs, uncovered(copies, points)], (3, -1, len(rows)))
    cost = (misfit + _OF_HEIGHT * height + _OF_DISTANCE * outside)[1:]
    prior = height + _TO_RETURN * outside
    chance = np.exp((cost.min(0) - cost) / 2) * np.cosh(angle)
    points = points.reshape(3, -1, len(rows))[:, 1:]
    misfit, prior = misfit[1:] - misfit[0], prior[1:] - prior[0]
    return Valleys(rows, points, misfit, prior, chance / chance.sum(0))


def _odd_height(fit: Likelihood, axis: Floats, bounds: Bounds) -> Floats:
    """Return the cost of each point's height, or of one nearer the anchors' within the valley."""
    links, information = fit.links, fit.information()
    across = bounds.inverse(information + outer(axis, axis) * trace(information))
    width, level = 2 * np.sqrt(across[2, 2]), fit.position.copy()
    level[2] += (links.mean(links.rays.origin[2]) - level[2]).clip(-width, width)
    costs = [
        unusual(links, at, bounds)
        - uncovered(links, at)
        + under_floor(at[2], FIRST_VARIANCE, bounds)
        for at in (fit.position, level)
    ]
    return np.minimum(*costs)


def _on_the_floor(
    links: Links, position: Floats, axis: Floats, steps: Floats, bounds: Bounds
) -> Floats:
    """Return the best point in each of the planes that lie some `steps` along an `axis`."""
    starts = (position[:, None] + axis[:, None] * steps).reshape(3, -1)
    copies, across = links.repeated(len(steps)), np.tile(axis, len(steps))
    # The tangent may miss the floor by as much as the step, and that is no outlier.
    copies = copies.inflated(copies.broadcast(np.square(steps).ravel()))
    plane = Prior(starts, outer(across, across) * copies.total(copies.rays.weight[0]))
    return refine(copies, starts, bounds, plane, tolerance=0, steps=_STEPS).position
