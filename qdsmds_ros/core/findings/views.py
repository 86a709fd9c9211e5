"""What one anchor says of its tags, apart from what all the other anchors say."""

from dataclasses import fields, replace

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.links import RANGE, Links, PairedRays, Rays


def sides(rays: Rays, row: int | Ints) -> Ints:
    """Return how each ray's length follows its distance to this anchor: by 1, by -1, or not."""
    own = (rays.anchor == row).astype(int)
    return own - (rays.reference == row) if isinstance(rays, PairedRays) else own


def independent(links: Links) -> Links:
    """Return links whose differences keep their own residuals, even if they share an arrival."""
    if isinstance(links.rays, PairedRays):
        return Links(replace(links.rays, leader=0 * links.rays.leader), links.counts)
    return links


def without(links: Links, row: int) -> tuple[Links, Ints]:
    """Return the links that do not depend on an anchor, and the tags that have any.

    Two differences with that anchor give one between their other anchors. So even the reference
    of all differences can be left out.
    """
    side, tag = sides(links.rays, row), links.broadcast(np.arange(len(links)))
    rays, kept = links.rays[:], side == 0
    if isinstance(rays, PairedRays):
        own = (links.paired & ~kept).nonzero()[0]
        other, place, farther = _other_ends(rays[own], side[own])
        first = ((np.diff(tag[own]) == 0) & (np.diff(other) != 0)).nonzero()[0]
        new, second = own[first], first + 1
        rays.anchor[new], rays.reference[new] = other[first], other[second]
        rays.origin[:, new] = place[:, first]
        rays.baseline[:, new] = place[:, second] - place[:, first]
        rays.difference[new] = farther[first] - farther[second]
        rays.leader[:], kept[new] = 0, True
    tags, counts = np.unique(tag[kept], return_counts=True)
    return Links(rays[kept], counts), tags


def view(links: Links, row: int, position: Floats) -> tuple[Links, Floats, Bools]:
    """Return an anchor's rays, each as a tag of its own; their positions; and which were paired.

    With its tag's `position`, a difference becomes the range that it implies for this anchor.
    Tags whose position is NaN are left out.
    """
    side = sides(links.rays, row)
    own = ((side != 0) & links.broadcast(np.isfinite(position.sum(0)))).nonzero()[0]
    rays, position, paired = links.rays[own], links.broadcast(position)[:, own], links.paired[own]
    if isinstance(rays, PairedRays):
        _, place, farther = _other_ends(rays, side[own])
        rays.range[paired] = (np.linalg.norm(position - place, axis=0) - farther)[paired]
        rays.origin += rays.baseline * (side[own] < 0)
        rays.anchor[:], rays.measured[paired] = row, RANGE
        rays = Rays(*[getattr(rays, field.name) for field in fields(Rays)])
    return Links(rays, np.ones(len(own), int)), position, paired


def _other_ends(rays: PairedRays, side: Ints) -> tuple[Ints, Floats, Floats]:
    """Return the other anchor of each difference, its place, and how much farther the tag is."""
    other = np.where(side > 0, rays.reference, rays.anchor)
    return other, rays.origin + rays.baseline * (side > 0), -side * rays.difference
