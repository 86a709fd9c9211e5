"""The kernel that real anchors give, for many tags at once, and how far to trust each entry.

A link is the edge nu = anchor - tag. The paper's kernel holds nu_m conj(nu_p) for all pairs of
edges. That product is bilinear, so a weighted mean of its columns is again a column, of the mean
edge. With the centre of a tag's anchors as a further node, three kinds of entry hold all that was
measured, and their number grows only with the links:

- a link with its spoke, anchor - centre, which is the mean of that anchor's edges to all anchors;
- a link with an axis of its array, which is a known edge because the anchor's pose is known;
- the mean link, centre - tag, with itself. This is the mean of all entries between two links.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.linalg import cross, dot, perpendicular
from qdsmds_ros.core.base.links import AZIMUTH, Links
from qdsmds_ros.core.mds.quaternion import conjugate, multiply

_TINY = 1e-100  # makes 0 / 0 a weight of zero


@dataclass(frozen=True, eq=False)
class Entries:
    """Some entries in each row of a kernel. A weight is an inverse variance, or zero."""

    values: Floats  # (4, columns, rows)
    real_weight: Floats  # (columns, rows)
    imaginary_weight: Floats  # of each of the i, j and k parts


@dataclass(frozen=True, eq=False)
class LinkKernel:
    """The kernels of n tags. Their links are numbered as the rays of `Links` are."""

    centre: Floats  # (3, n)
    known: Floats  # (3, columns, links): each link's spoke, and then its axes
    with_known: Entries  # a row for each link
    between_links: Entries  # a row for each tag


def link_kernel(links: Links, *, real: bool = False) -> LinkKernel:
    """Build the kernel of eq. (11), or just its `real` part, which is the kernel of SMDS."""
    rays = links.rays
    length2 = rays.range**2
    by_ranges = rays.weight[0] / (length2 + 0.5 / (rays.weight[0] + _TINY))  # of d^2 / 2
    centre = links.mean(rays.origin, by_ranges + _TINY)
    spoke = rays.origin - links.broadcast(centre)
    spoke2 = dot(spoke, spoke)

    # An array measures a whole edge, and so all four parts of eq. (10).
    axis, along, across = _precision(links)
    parallel = dot(axis, spoke) ** 2
    square = np.maximum(spoke2 - parallel, 0)
    by_angles = along * across / (across * parallel + along * square + _TINY)
    known, real_weight = [spoke, axis], [by_ranges + by_angles, along]
    if real:  # without the i, j and k parts, it takes three axes to hold a direction
        sideways = perpendicular(axis)
        known += [sideways, cross(axis, sideways)]
        real_weight += [across, across]
        imaginary_weight = np.zeros((4, len(rays)))
    else:
        spoke_weight = along * across / (across * square + along * (spoke2 + parallel) + _TINY)
        imaginary_weight = np.array([spoke_weight, across])
    columns = np.concatenate(known, 1).reshape(3, len(known), -1)
    values = multiply((-rays.range * rays.direction)[:, None], conjugate(columns, 0), 0)

    # Ranges measure the real part, eq. (8), a second time: by the law of cosines.
    mean_link2 = links.mean(length2 - spoke2, by_ranges)
    inner = (length2 + spoke2 - links.broadcast(mean_link2)) / 2
    values[0, 0] += (inner - values[0, 0]) * by_ranges / (real_weight[0] + _TINY)
    diagonal = np.zeros((4, 1, len(links)))
    diagonal[0] = mean_link2
    weight = links.total(by_ranges)[None] / 4
    return LinkKernel(
        centre,
        columns,
        Entries(values, np.array(real_weight), imaginary_weight),
        Entries(diagonal, weight, 0 * weight),
    )


def _precision(links: Links) -> tuple[Floats, Floats, Floats]:
    """Return the axis of each measured edge's error, and the weights along it and across it."""
    rays = links.rays
    by_direction = rays.weight[1] * (links.quantities[1] == 2)
    axis, across = rays.direction, by_direction / rays.range**2
    # An angle error leaves the end of an edge short, by range * error^2 / 2. That is so in all
    # links alike, so it does not average out.
    shortfall = 2 * links.broadcast(links.counts) * (rays.range / (by_direction + _TINY)) ** 2
    along = rays.weight[0] / (1 + rays.weight[0] * shortfall) * (across > 0)
    if len(single := (links.quantities[1] == 1).nonzero()[0]):
        # A lone azimuth holds the tag in a plane, and a lone elevation at a height.
        lone, axis = rays[single], axis.copy()
        is_azimuth = lone.measured & AZIMUTH > 0
        axis[:, single] = np.where(is_azimuth, cross(lone.up, lone.direction), lone.up)
        along[single] = lone.weight[1] / lone.range**2
    return axis, along, across
