"""Telling which anchor's clock is off, from the latest range differences.

The error of one clock shows in every difference that the anchor is part of, and moves the tags.
So each suspect is left out in turn, and is named if the others then agree and put it steadily off.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links, PairedRays
from qdsmds_ros.core.findings.mistakes import LIGHT
from qdsmds_ros.core.findings.views import sides, view, without
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import refine

_HARMLESS = LIGHT * 1e-9  # m; real sites are synchronized to about a nanosecond
_SUSPECTS = 4
_WINDOWS = 30  # on which each is tried, at most
_CLEARER = 2.0  # times the misfit, which any other suspect must leave


def late_anchor(
    lateness: Floats, links: Links, position: Floats, bounds: Bounds
) -> tuple[int, float] | None:
    """Return the row of the anchor whose arrivals are off and by how many metres, if one is.

    The suspects come from each anchor's `lateness`: the mean residual of its arrivals.
    """
    if not isinstance(rays := links.rays, PairedRays):
        return None
    counts = np.bincount(np.append(rays.anchor, rays.reference[links.paired]), None, len(lateness))
    suspects = np.argsort(-(lateness**2) * counts)[:_SUSPECTS].tolist()
    if not len(tags := links.total(sides(rays, suspects[0]) != 0).nonzero()[0]):
        return None
    tags = tags[:: len(tags) // _WINDOWS + 1]
    links, position = links.select(tags), position[:, tags]
    trials = [(*_left_out(row, links, position, bounds), row) for row in suspects]
    (misfit, errors, row), *others = sorted(trials, key=lambda trial: trial[0])
    if not len(errors) or any(other[0] < _CLEARER * misfit for other in others):
        return None
    low, size, high = np.percentile(errors, [25, 50, 75])
    return (row, float(size)) if abs(size) > max(2 * (high - low), _HARMLESS) else None


def _left_out(row: int, links: Links, position: Floats, bounds: Bounds) -> tuple[float, Floats]:
    """Return the median misfit of the tags without an anchor, and that anchor's errors then."""
    others, tags = without(links, row)
    spare = (others.constraints > bounds.unknowns).nonzero()[0] if len(tags) else tags
    if not len(spare) or not sides(links.rays, row).any():
        return np.inf, np.zeros(0)
    others, tags, found = others.select(spare), tags[spare], np.full(position.shape, np.nan)
    # With wide deviations first, since the tracks may be far from where the others agree.
    wide = others.scaled(np.tile(1 + _chi2(others, position[:, tags]), (2, 1)))
    start = refine(wide, position[:, tags], bounds, tolerance=1e-4, steps=8).position
    found[:, tags] = refine(others, start, bounds, tolerance=0.05, steps=4).position
    misfit = _chi2(others, found[:, tags]) / (others.constraints - bounds.unknowns)
    own, place, paired = view(links, row, found)
    errors = own.rays.range - np.linalg.norm(place - own.rays.origin, axis=0)
    return float(np.median(misfit)), errors[paired]


def _chi2(links: Links, position: Floats) -> Floats:
    return links.total(Likelihood(links, position).chi2.sum(0))
