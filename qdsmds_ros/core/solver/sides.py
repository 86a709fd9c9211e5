"""The other places that ranges allow: a mirror image, or a ring around a line of anchors.

Costs are twice a negative log probability, as in `likelihood.py`.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import IDENTITY, apply, cross, dot, longest_axis, outer, trace
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.mds.weighted import Images
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.solver.refine import refine

DECISIVE = 16.0  # the cost that settles a doubt: four deviations

_OUT_OF_QUESTION = 100.0  # a cost beyond which an image is not even tried
_USUAL_HEIGHT = 1.0  # m, of a tag over the floor: z = 0, or the bottom of the bounds if higher
_CLEAR_LEAN = 0.15  # rad, of arrays out of their plane
_RING_POINTS = 16


@dataclass(eq=False)
class Mirrors(Batch):
    """Each tag's mirror image, with its costs over the tag's own; and its ring, if it has one."""

    image: Floats
    evidence: Floats  # from the links
    prior: Floats  # from where tags usually are
    ring_offset: Floats  # from the tag to the mean of the places that fit, or zero
    ring_covariance: Floats  # of those places


@dataclass(eq=False)
class _Planes(Batch):
    """The plane that fits each tag's trusted, ranging anchors best."""

    centre: Floats
    scatter: Floats  # moving the tag by v about the centre costs its ranges v' scatter v
    normal: Floats
    thin: Floats  # the scatter of anchors that leave the plane by just their ranges' noise
    weight: Floats  # of the ranges' squares


def implausibility(links: Links, position: Floats, other: Floats, bounds: Bounds) -> Floats:
    """Return the prior cost of a tag being at `other`, over that of its being at `position`.

    Arrays face their tags. And a tag is about a metre above the floor: so it is under anchors
    that hang high, and over anchors that lie on the floor.
    """
    gap = position - other
    normal = gap / np.sqrt(dot(gap, gap) + 1e-30)
    lean = dot(normal, links.mean(links.rays.boresight * (links.angle_count > 0))) / _CLEAR_LEAN
    upright = (2 * normal[2] * abs(normal[2])).clip(-1, 1)
    usual = min(max(bounds.low[2, 0], 0) + _USUAL_HEIGHT, bounds.high[2, 0])
    lean += upright * (2 * usual - position[2] - other[2]).clip(-1, 1)
    return DECISIVE * lean.clip(-1, 1)


def find_mirrors(
    residuals: Residuals, position: Floats, bounds: Bounds, images: Images | None = None
) -> Mirrors:
    """Find and weigh each position's mirror image: by refinement, or else among the `images`."""
    links, count = residuals.links, len(residuals.links)
    nothing = np.zeros(count), np.zeros((3, count)), np.zeros((3, 3, count))
    found = Mirrors(position.copy(), np.full(count, _OUT_OF_QUESTION), *nothing)
    if not links.quantities[0].any():
        return found
    sharp = links.sharp().blurred(SITE_ERROR**2 / 4)
    downstairs = _downstairs(links, position)
    planes = _planes(residuals.weighed_as(sharp), ~downstairs, bounds)
    # What the image would cost if the position were right, by its ranges and by its angles.
    across2 = 4 * dot(planes.normal, position - planes.centre) ** 2
    turn2 = links.spread(across2) / residuals.distance**2
    firmness = _form(planes.normal, planes.scatter)
    expected = across2 * firmness
    expected += links.total(sharp.direction_weight * turn2) / links.repeats
    # Near a plane that its anchors leave, the cost has one minimum. A second needs twice this.
    twofold = (firmness < planes.thin) | (across2 * planes.weight > 16 * firmness)
    if len(rows := ((expected < _OUT_OF_QUESTION) & twofold).nonzero()[0]):
        some, here, planes = links.select(rows), position[:, rows], planes[rows]
        image, evidence = _reflected(some, here, planes, bounds, images and images[rows])
        found.image[:, rows], found.evidence[rows] = image, evidence
        opposite = here - 2 * planes.normal * dot(planes.normal, here - planes.centre)
        found.prior[rows] = implausibility(some, here, opposite, bounds)
        # Any angle, any known coordinate, and any ranges that rule the image out, break a ring.
        free = (some.total(some.angle_count) == 0) & (abs(evidence) < _OUT_OF_QUESTION)
        if len(lined := (free & _on_a_line(planes) & (bounds.unknowns == 3)).nonzero()[0]):
            ring = _ring(some.select(lined), here[:, lined], planes[lined], bounds)
            found.ring_offset[:, rows[lined]], found.ring_covariance[..., rows[lined]] = ring
    return found


def _downstairs(links: Links, position: Floats) -> Bools:
    """Mark the lower anchors of each tag that seems to be above a whole ceiling of others.

    Ranges that come through a floor read long, and so lift a tag to its image over the roof.
    """
    z = links.rays.origin[2]
    top = np.maximum.reduceat(z, links.starts)
    lower = z < links.spread(top) - 2 * _USUAL_HEIGHT
    lower &= z > 2 * _USUAL_HEIGHT
    return lower & links.spread((position[2] > top) & (links.total(~lower) >= 3 * links.repeats))


def _planes(residuals: Residuals, chosen: Bools, bounds: Bounds) -> _Planes:
    links = residuals.links
    weight = chosen * residuals.trust * links.rays.range_weight / residuals.distance**2
    centre = links.mean(links.rays.origin, weight + 1e-100)
    spoke = links.rays.origin - links.spread(centre)
    scatter = links.total(outer(spoke, spoke * weight)) / links.repeats
    ridge = IDENTITY * 1e-9 * links.total(weight)
    # Where the anchors leave the plane open, it is the one that their angles say least against.
    by_angles = 1e-3 * residuals.information(ranges=0) / links.repeats
    normal = longest_axis(bounds.inverse(scatter + by_angles + ridge) + IDENTITY * 1e-100)
    thin = links.total(links.quantities[0] / residuals.distance**2) / links.repeats
    return _Planes(centre, scatter, normal, thin, links.total(weight) / links.repeats)


def _reflected(
    links: Links, position: Floats, planes: _Planes, bounds: Bounds, images: Images | None
) -> tuple[Floats, Floats]:
    """Return the best place on the far side of each plane, and its cost over the near side's."""
    count, both = len(links), links.repeated(2)
    height = dot(planes.normal, position - planes.centre)
    inward = planes.normal * np.where(height < 0, -1, 1)
    if images is None:
        starts = np.hstack([position, position - 2 * height * planes.normal])
        ends = refine(both, starts, bounds, tolerance=0.05, steps=10).position
    else:
        ends = np.hstack([position, images.nearest(position - 2 * height * planes.normal)])
    # A solution that has crossed the plane is put back onto it.
    inward = np.hstack([inward, -inward])
    beyond = np.minimum(dot(inward, ends - np.tile(planes.centre, 2)), 0)
    ends = bounds.clip(ends - inward * beyond)
    own, other = Residuals(both, ends).cost().reshape(2, -1)
    evidence = (other - own).clip(-_OUT_OF_QUESTION, _OUT_OF_QUESTION)
    least = np.minimum(own, other)
    exact = (least < 1e-9) & (abs(evidence) > 1e3 * least + 1e-12)  # no noise, so no doubt
    exact &= links.constraints() > bounds.unknowns
    evidence[exact] = np.sign(evidence[exact]) * _OUT_OF_QUESTION
    # With one solution only, and anchors that are not really flat, there is no side to choose.
    single = (beyond.reshape(2, -1) < 0).any(0)
    evidence[single & (_form(planes.normal, planes.scatter) > planes.thin)] = _OUT_OF_QUESTION
    return ends[:, count:], evidence


def _on_a_line(planes: _Planes) -> Bools:
    """Mark the tags whose anchors leave a line by little more than their ranges' noise."""
    line = longest_axis(planes.scatter + IDENTITY * 1e-100)
    aside = trace(planes.scatter) - _form(line, planes.scatter)
    return aside < DECISIVE * planes.thin


def _ring(
    links: Links, position: Floats, planes: _Planes, bounds: Bounds
) -> tuple[Floats, Floats]:
    """Turn each position about its line. Return the mean step and the covariance of what fits."""
    line = longest_axis(planes.scatter + IDENTITY * 1e-100)
    arm = position - planes.centre
    arm -= line * dot(line, arm)
    turn = np.linspace(0, 2 * np.pi, _RING_POINTS, endpoint=False)[:, None]
    steps = arm[:, None] * (np.cos(turn) - 1) + cross(line, arm)[:, None] * np.sin(turn)
    points = bounds.clip((position[:, None] + steps).reshape(3, -1))
    copies = links.blurred(SITE_ERROR**2).repeated(_RING_POINTS)
    cost = Residuals(copies, points).cost().reshape(_RING_POINTS, -1)
    chance = np.exp((cost.min(0) - cost) / 2)
    chance /= chance.sum(0)
    steps = points.reshape(steps.shape) - position[:, None]
    mean = (steps * chance).sum(1)
    steps -= mean[:, None]
    return mean, outer(steps, steps * chance).sum(2)


def _form(vector: Floats, matrix: Floats) -> Floats:
    return dot(vector, apply(matrix, vector))
