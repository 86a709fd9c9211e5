"""The measurement model: what each kind of measurement should read, given where its tag is.

A ray has three residuals, each measured minus expected: a length in metres, and a leftward and
an upward angle in radians. A Jacobian is that of the expected value, by the tag's position.
The model knows geometry alone. Noise, outliers and priors are other modules' concern.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, cached
from qdsmds_ros.core.base.linalg import cross, dot, einsum
from qdsmds_ros.core.base.links import (
    ANGLES,
    AZIMUTH,
    DIFFERENCE,
    ELEVATION,
    RANGE,
    Links,
    PairedRays,
    Rays,
)

_NEAREST = 1e-3  # m; a tag is taken to be no nearer to its anchor
_POLE = 0.05  # the cosine of the elevation past which a lone azimuth counts for no more


class Sight:
    """The lines of sight from the rays' anchors to a position for each, of shape (3, rays)."""

    def __init__(self, rays: Rays, position: Floats) -> None:
        """Find each line's length and direction."""
        self.rays, self.position, offset = rays, position, position - rays.origin
        self.distance = np.maximum(np.sqrt(dot(offset, offset)), _NEAREST)
        self.unit = offset / self.distance
        self.seen = rays.direction

    def unfold(self, links: Links, *, placed: bool = False) -> Bools | None:
        """Mirror the directions that arrays report in front of them, of tags that are behind.

        A planar array cannot tell its front from its back. Other arrays can, so this is done only
        where the tag's other measurements have something to spare, or its storey has
        `placed` it. Return the mirrored rays.
        """
        boresight = self.rays.boresight
        if not np.count_nonzero(behind := dot(boresight, self.unit) < 0):
            return None
        ahead = dot(boresight, self.seen)
        if not np.count_nonzero(behind := behind & (ahead > 0) & (links.quantities[1] > 0)):
            return None
        others = links.total(
            (links.degrees - behind * links.quantities[1]) * links.first_of_anchor
        )
        if not placed:
            behind &= links.broadcast(
                (others >= 3) & (links.total(links.quantities[1] * ~behind) > 0)
            )
        self.seen = self.seen - 2 * boresight * (ahead * behind)
        return behind

    @cached
    def of_references(self) -> 'Sight':
        """Return the lines of sight from the references of range differences."""
        return Sight(self.rays, self.position - cast(PairedRays, self.rays).baseline)

    @cached
    def nearest(self) -> Floats:
        """Return the distance to each ray's anchor, or to its reference if that is less."""
        if isinstance(self.rays, PairedRays):
            return np.minimum(self.distance, self.of_references.distance)
        return self.distance

    @cached
    def axes(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the unit vectors to the left and upwards, and the elevation's sine and cosine."""
        sine = dot(self.rays.up, self.unit)
        upward = self.rays.up - sine * self.unit + 1e-10 * self.rays.boresight  # even at a pole
        cosine = np.sqrt(dot(upward, upward))
        upward /= cosine
        return cross(upward, self.unit), upward, sine, cosine


def _range(sight: Sight) -> tuple[Floats, Floats]:
    return sight.rays.range - sight.distance, sight.unit


def _difference(sight: Sight) -> tuple[Floats, Floats]:
    other, measured = sight.of_references, cast(PairedRays, sight.rays).difference
    return measured - (sight.distance - other.distance), sight.unit - other.unit


def _direction(sight: Sight) -> tuple[Floats, Floats]:
    """Compare two angles as one direction, along the great circle, which holds at the poles."""
    axes, seen = np.array(sight.axes[:2]), sight.seen
    aside = einsum('ki...,i...->k...', axes, seen) + 1e-100
    sine = np.sqrt(dot(aside, aside))
    return aside * (np.arctan2(sine, dot(sight.unit, seen)) / sine), axes / sight.distance


def _azimuth(sight: Sight) -> tuple[Floats, Floats]:
    (left, upward, sine, cosine), seen = sight.axes, sight.seen
    residual = np.arctan2(dot(left, seen), dot(cosine * sight.unit - sine * upward, seen))
    return residual, left / (sight.distance * np.maximum(cosine, _POLE))


def _elevation(sight: Sight) -> tuple[Floats, Floats]:
    _, upward, sine, cosine = sight.axes
    seen = np.arcsin(dot(sight.rays.up, sight.rays.direction).clip(-1, 1))
    return seen - np.arctan2(sine, cosine), upward / sight.distance


class _Kind(NamedTuple):
    among: int  # these bits of `Rays.measured`
    bits: int  # are so for this kind
    rows: int | slice  # the residuals that it fills
    model: Callable[[Sight], tuple[Floats, Floats]]


_KINDS = (
    _Kind(RANGE, RANGE, 0, _range),
    _Kind(DIFFERENCE, DIFFERENCE, 0, _difference),
    _Kind(ANGLES, ANGLES, slice(1, 3), _direction),
    _Kind(ANGLES, AZIMUTH, 1, _azimuth),
    _Kind(ANGLES, ELEVATION, 2, _elevation),
)


def linearize(sight: Sight) -> tuple[Floats, Floats]:
    """Return the residuals, (3, rays), and Jacobians, (3, 3, rays); zero where not measured."""
    residual, jacobian = np.zeros(sight.unit.shape), np.zeros((3, *sight.unit.shape))
    measured = sight.rays.measured
    present = np.bincount(measured.ravel()).nonzero()[0].tolist()
    for (among, bits, rows, model), everywhere in _kinds_among(*present):
        if everywhere:
            residual[rows], jacobian[rows] = model(sight)
        else:
            for whole, part in zip((residual, jacobian), model(sight), strict=True):
                np.copyto(whole[rows], part, where=measured & among == bits)
    return residual, jacobian


@cache
def _kinds_among(*measured: int) -> list[tuple[_Kind, bool]]:
    """Return the kinds that some of these rays measure, and say whether all of them do."""
    applies = [[each & kind.among == kind.bits for each in measured] for kind in _KINDS]
    return [(kind, all(rays)) for kind, rays in zip(_KINDS, applies, strict=True) if any(rays)]


def by_anchor(sight: Sight, jacobian: Floats) -> tuple[Floats, Floats]:
    """Return the Jacobians by the anchor's position, and by its turn about the world's axes.

    To move or turn an anchor is the same as to move its tag, or turn it about the anchor, the
    other way.
    """
    offset = sight.unit * sight.distance
    return -jacobian, cross(jacobian.swapaxes(0, 1), offset[:, None]).swapaxes(0, 1)


def by_reference(sight: Sight) -> Floats:
    """Return the Jacobians by the position of each ray's reference, which `by_anchor` includes."""
    jacobian = np.zeros((3, *sight.unit.shape))
    if isinstance(sight.rays, PairedRays):
        jacobian[0] = sight.of_references.unit * (sight.rays.reference >= 0)
    return jacobian
