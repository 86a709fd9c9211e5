"""The other places that ranges allow: a mirror image, a ring, a sphere, or a second root."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import IDENTITY, cross, dot, longest_axis, outer, quadratic, trace
from qdsmds_ros.core.base.links import SITE_ERROR, Links, PairedRays
from qdsmds_ros.core.mds.weighted import Images
from qdsmds_ros.core.models.priors import under_floor, unusual
from qdsmds_ros.core.models.storeys import downstairs
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import settle

_HOPELESS = 100.0  # the expected cost beyond which an image is not even tried: ten deviations
_APART = 0.5  # m; nearer roots are one; tuned
_RING_POINTS = 16  # at which a ring is sampled; they lie 0.4 radii apart
_SURVEYED = SITE_ERROR / 2  # m, by which anchors in one plane may be listed off it; tuned
_TIE_BREAK = 1e-3  # the weight of angles beside ranges in finding a plane, which settles only ties
_TWOFOLD = 16.0  # the squared gap to an image over the anchors' spread, for two minima; tuned
_ON_A_LINE = 16.0  # the chi-square within which anchors keep to a line: four deviations
_EXACT = 1e-9  # a cost that only rounding leaves
_DECISIVE = 1e3  # times such a cost, which rounding does not give
_RARE = 0.01  # the probability below which a sphere need not be covered
_RING_PRIOR = 0.25  # the weight of the prior on a ring, all of which is to be covered; tuned


@dataclass(eq=False)
class Planes(Batch):
    """The plane that fits each tag's ranging anchors best, by their robust weights."""

    centre: Floats
    normal: Floats
    scatter: Floats  # moving the tag by v about the centre costs its ranges v' scatter v
    thin: Floats  # the scatter of anchors that leave the plane by just their ranges' noise
    plausible: Bools  # the tag's mirror image may fit too

    @classmethod
    def of(cls, fit: Likelihood, bounds: Bounds) -> 'Planes':
        """Find the planes of tags that are where `fit` has them."""
        links, distance2 = fit.links.inflated(_SURVEYED**2), fit.sight.distance**2
        ranges, angles = links.rays.weight * fit.robust / distance2
        ranges *= ~downstairs(links, fit.position, bounds)
        middle = links.rays.origin
        scatter: Floats = np.zeros((3, 3, len(links)))
        if isinstance(links.rays, PairedRays):  # both anchors of a difference count
            half = links.rays.baseline / 2
            middle, scatter = middle + half, links.total(outer(half, half * ranges))
        centre = links.mean(middle, ranges + 1e-100)
        spoke, weight = middle - links.broadcast(centre), links.total(ranges)
        scatter += links.total(outer(spoke, spoke * ranges))
        # Where the anchors leave the plane open, it is the one that their angles least oppose.
        by_angles = fit.reweighted(
            links.changed(weight=links.rays.weight * [[0], [1]])
        ).information()
        held = scatter + _TIE_BREAK * by_angles + IDENTITY * 1e-9 * weight
        normal = longest_axis(bounds.inverse(held) + IDENTITY * 1e-100)
        thin, firmness = links.total(links.quantities[0] / distance2), quadratic(scatter, normal)
        gap2 = 4 * dot(normal, fit.position - centre) ** 2
        expected = gap2 * (firmness + links.total(angles * (links.quantities[1] == 2)))
        # Near a plane that its anchors leave, the cost has one minimum. A second needs twice this.
        twofold = (firmness < thin) | (gap2 * weight > _TWOFOLD * firmness)
        return cls(centre, normal, scatter, thin, twofold & (expected < _HOPELESS))

    def height(self, position: Floats) -> Floats:
        """Return the signed distance of each position from its plane."""
        return dot(self.normal, position - self.centre)

    def mirrored(self, position: Floats) -> Floats:
        """Return the mirror image of each position."""
        return position - 2 * self.normal * self.height(position)

    def lines(self) -> tuple[Floats, Bools]:
        """Return the anchors' longest axis, and mark those that hardly leave it."""
        axis = longest_axis(self.scatter + IDENTITY * 1e-100)
        return axis, trace(self.scatter) - quadratic(self.scatter, axis) < _ON_A_LINE * self.thin


def refined_images(
    links: Links, position: Floats, planes: Planes, bounds: Bounds
) -> tuple[Floats, Floats]:
    """Return the best place on the far side of each plane, and its cost over the near side's.

    That cost is infinite if there is one minimum only, and the anchors are not really flat.
    """
    both, twice = links.repeated(2), Planes.concatenate([planes, planes])
    starts = np.hstack([position, planes.mirrored(position)])
    ends = settle(both, starts, bounds).position
    crossed = twice.height(ends) * twice.height(starts) < 0
    ends = bounds.clip(np.where(crossed, twice.mirrored(ends), ends))
    own, other = Likelihood(both, ends).cost().reshape(2, -1)
    single = crossed.reshape(2, -1).any(0) & (
        quadratic(planes.scatter, planes.normal) > planes.thin
    )
    near, far = np.hsplit(ends, 2)
    # The window's noise has moved both places alike, so it is taken out again.
    image = bounds.clip(far + planes.mirrored(position) - planes.mirrored(near))
    return image, np.where(single, np.inf, decisive_if_exact(links, own, other, bounds))


def second_roots(
    links: Links, position: Floats, images: Images, bounds: Bounds
) -> tuple[Ints, Floats, Floats]:
    """Return the tags whose differences allow a second place, that place, and its extra cost."""
    there, gap = images.best + images.other - images.nearest(position), images.best - images.other
    apart = (dot(gap, gap) > _APART**2) & (links.constraints >= bounds.unknowns)
    if len(rows := (apart & links.with_differences).nonzero()[0]):
        some = links.select(rows)
        rows = rows[some.total(Likelihood(some, there[:, rows]).chi2.sum(0)) < _HOPELESS]
    if not len(rows):
        return rows, there[:, rows], np.zeros(0)
    some, starts = links.select(rows), np.hstack([position[:, rows], there[:, rows]])
    ends = settle(some.repeated(2), starts, bounds)
    (near, far), (own, other) = np.hsplit(ends.position, 2), ends.cost.reshape(2, -1)
    apart = dot(far - near, far - near) > _APART**2
    return rows[apart], far[:, apart], decisive_if_exact(some, own, other, bounds)[apart]


def decisive_if_exact(links: Links, own: Floats, other: Floats, bounds: Bounds) -> Floats:
    """Return `other` less `own`, enlarged if only one of them fits with no residual at all."""
    least, excess = np.minimum(own, other), other - own
    exact = (least < _EXACT) & (abs(excess) > _DECISIVE * least + 1e-12)
    checked = links.constraints > bounds.unknowns
    return np.where(exact & checked, np.sign(excess) * _HOPELESS, excess)


def spheres(position: Floats, planes: Planes, bounds: Bounds) -> Floats:
    """Return the covariance, (3, 3, n), of being in any direction from anchors in one spot.

    It counts by the likelihood of a typical such place. A known height leaves a circle.
    """
    free = IDENTITY * ~bounds.known
    arm = (position - planes.centre) * ~bounds.known
    squares = outer(arm, arm) + free * dot(arm, arm) / max(bounds.unknowns, 1)
    chance = np.exp(-(planes.scatter * squares).sum((0, 1)) / 2)
    return squares * np.maximum(chance - _RARE, 0)


def rings(
    links: Links, position: Floats, planes: Planes, axis: Floats, bounds: Bounds
) -> tuple[Floats, Floats]:
    """Return some points on the ring of tags that can turn about an `axis` through their anchors.

    The points are (3, points, n), and the second result is their probabilities.
    """
    arm = position - planes.centre
    arm -= axis * dot(axis, arm)
    turn = np.linspace(0, 2 * np.pi, _RING_POINTS, endpoint=False)[:, None]
    steps = arm[:, None] * (np.cos(turn) - 1) + cross(axis, arm)[:, None] * np.sin(turn)
    points = bounds.clip((position[:, None] + steps).reshape(3, -1))
    copies = links.repeated(_RING_POINTS).inflated(SITE_ERROR**2)
    cost = Likelihood(copies, points).cost() + _RING_PRIOR * unusual(copies, points, bounds)
    cost = (cost + under_floor(points[2], 0, bounds)).reshape(_RING_POINTS, -1)
    chance = np.exp((cost.min(0) - cost) / 2)
    return points.reshape(steps.shape), chance / chance.sum(0)
