"""Where tags usually are, as costs: twice a negative log density, but for a constant.

`Bounds` says where the floors are. Where the anchors show that there is none at z = 0, a tag is
only expected to be in the same room as they are.
"""

import math

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.base.links import SITE_ERROR, Links

_USUAL_HEIGHT = 1.0  # m, of a tag on a person, a cart or a shelf
HEIGHT_STD = 0.5  # m, of that height: 95 % of tags are between the floor and the top of a door
_ROOM_HEIGHT = 2.5  # m, of an ordinary room
_UPRIGHT = 1.0  # the cost of being under floorless anchors, which only settles a tie
_HEIGHT_SCALE, _HEIGHT_POWER = 1.5, 5  # m, and the power by which the density falls; tuned
_ALOFT = 1e-6  # the density at any height, as of an aircraft, over that at the usual one; tuned
_OVERHEAD = 0.6  # of the cost of its anchors' height, a tag pays again for being above them; tuned
_CLEAR_OF_CEILING = 0.5  # m above the anchors, from which it pays that in full; tuned
_BEHIND = 100.0  # the cost of being right behind all arrays, which rules it out
_BEHIND_ONE = 6.0  # the cost of being behind any one of them: odds of 1 to 20
_WELL_BEHIND = 0.3  # the sine of the angle behind its face, from which a tag pays that in full
_OUTSIDE = 6.0  # the density falls with this power of the distance from the anchors; tuned
NEARBY = 4.0  # m, from its anchors, at which a tag is nothing unusual however close those are
_BURIED = 10.0  # it falls with this power of the depth under the floor, in deviations; tuned
FIRST_VARIANCE = 1.0  # m^2, of a height, while the tag's antenna delay is not known; tuned
_CROWDED = 0.3  # of a tag's mean distance from its anchors, within which it is near one; tuned


def usual_heights(bounds: Bounds) -> Floats:
    """Return the z at which tags are expected, for each floor."""
    above = _USUAL_HEIGHT if math.isnan(bounds.height) else bounds.height
    return np.minimum(np.maximum(bounds.floors + above, bounds.low[2]), bounds.high[2])


def unusual_height(height: Floats, bounds: Bounds) -> Floats:
    """Return the cost of a height, which follows Student's t.

    Under a ceiling at 2.5 m, a tag's mirror image costs 16 more than the tag.
    """
    usuals = usual_heights(bounds)
    usual: Floats | float = usuals[0]
    if len(usuals) > 1:
        usual = usuals[((usuals[1:] + usuals[:-1]) / 2).searchsorted(height)]
    elif bounds.floorless:
        lowest, highest = bounds.floorless
        usual = height.clip(
            min(lowest, highest - _ROOM_HEIGHT), max(highest, lowest + _ROOM_HEIGHT)
        )
    return -2 * np.log((1 + ((height - usual) / _HEIGHT_SCALE) ** 2) ** -_HEIGHT_POWER + _ALOFT)


def at_usual_height(bounds: Bounds, heights: Floats) -> Bounds:
    """Return the bounds of tags whose height is not measured, among anchors at these `heights`."""
    usual = np.mean(bounds.floorless or usual_heights(bounds)[0])
    usual = float(np.clip(usual, bounds.low[2, 0], bounds.high[2, 0]))
    # The tag may also be anywhere from there to the anchors, which is two deviations.
    return bounds.levelled(usual, max(_USUAL_HEIGHT, abs(heights - usual).max(initial=0) / 2))


def unusual(links: Links, position: Floats, bounds: Bounds) -> Floats:
    """Return the cost of being far from the usual height, far outside, or behind arrays."""
    top = links.largest(links.rays.origin[2])
    cost = unusual_height(position[2], bounds)
    above = ((position[2] - top) / _CLEAR_OF_CEILING).clip(0, 1)
    above *= top > bounds.floor + _USUAL_HEIGHT
    return cost + _OVERHEAD * unusual_height(top, bounds) * above + uncovered(links, position)


def uncovered(links: Links, position: Floats) -> Floats:
    """Return the cost of being far outside the anchors, or behind arrays."""
    offset, cost = links.broadcast(position) - links.rays.origin, np.zeros(len(links))
    if links.lacks_ranges:  # differences and angles say little of how far outside a tag is
        nearest2 = np.minimum.reduceat(dot(offset, offset), links.starts)
        unranged = links.with_differences | (links.total(links.ranged) == 0)
        cost += _OUTSIDE * np.log1p(nearest2 / covered(links)[1] ** 2) * unranged
    ahead = dot(offset, links.rays.boresight) / np.sqrt(dot(offset, offset) + 1e-30)
    best = np.fmax.reduceat(np.where(links.quantities[1] > 0, ahead, np.nan), links.starts)
    behind = links.total((-ahead / _WELL_BEHIND).clip(0, 1) * (links.quantities[1] > 0))
    return cost + _BEHIND * np.fmax(-best, 0) + _BEHIND_ONE * behind


def covered(links: Links) -> tuple[Floats, Floats]:
    """Return the middle of each tag's anchors, and the radius of the area that they cover."""
    middle = links.mean(links.rays.origin)
    spoke = links.rays.origin - links.broadcast(middle)
    radius = np.maximum(np.sqrt(links.largest(dot(spoke, spoke))), links.longest_baseline() / 2)
    return middle, np.maximum(radius, NEARBY)


def under_floor(height: Floats, variance: Floats | float, bounds: Bounds) -> Floats:
    """Return the cost of being under the lowest floor."""
    if bounds.floorless:
        return _UPRIGHT * (height < bounds.floorless[0])
    depth = np.maximum(bounds.bottom - height, 0)
    return _BURIED * np.log1p(depth**2 / (variance + SITE_ERROR**2))


def prior_excess(links: Links, here: Floats, there: Floats, bounds: Bounds) -> Floats:
    """Return by how much the costs above are larger `there` than `here`, for exact positions."""
    costs = [
        unusual(links, at, bounds) + under_floor(at[2], FIRST_VARIANCE, bounds)
        for at in (here, there)
    ]
    return costs[1] - costs[0]


def near_anchors(links: Links, distance: Floats, misfit: Floats) -> tuple[Floats, Floats]:
    """Return each ray's cost of nearness to an anchor that gives no range, and its derivative.

    On top of an anchor every direction fits, so rays that disagree would draw a tag there,
    although little of the posterior's volume lies so near. Rays with no `misfit` pay nothing,
    and the derivative takes that as given.
    """
    strength = links.broadcast(np.minimum(misfit, 1)) * (links.rays.weight[0] == 0)
    near = (_CROWDED * links.broadcast(links.mean(distance)) / distance) ** 4
    by_logarithm = 4 * strength * near / (1 + near)
    by_mean = links.broadcast(links.total(by_logarithm) / links.total(distance))
    return strength * np.log1p(near), by_mean - by_logarithm / distance
