"""Locating tags from their links alone: QD-SMDS, and then robust maximum likelihood.

Both of QD-SMDS's solutions are refined. Where the better one rejects links, two more hypotheses
compete with it: that some anchors are wrong, and that all are noisier than was thought.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.mds.weighted import TIE, Images, qdsmds
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.solver.refine import refine
from qdsmds_ros.core.solver.sides import DECISIVE, find_mirrors

_GROUPS = 5  # anchors are dealt into this many groups, and every subset of those is tried
_SUBSETS_REFINED = 3
_SEARCH_RAYS = 160_000  # searched at a time, which bounds the memory


@dataclass(eq=False)
class Fixes(Batch):
    """One explanation of each tag's links."""

    position: Floats
    scale: Floats  # (2, n), by which it takes the variances of ranges and of angles to be larger
    cost: Floats


def locate(links: Links, bounds: Bounds) -> tuple[Floats, Bools]:
    """Return each tag's position, (3, n), and mark those that their links determine."""
    fixes = refined_fixes(links, qdsmds(links, bounds), bounds)
    residuals = Residuals(links.scaled(fixes.scale), fixes.position)
    mirrors = find_mirrors(residuals, fixes.position, bounds)
    position = np.where(mirrors.evidence + mirrors.prior < 0, mirrors.image, fixes.position)
    loose = residuals.is_loose(residuals.covariance(bounds))
    return position, ~loose & (links.constraints() >= bounds.unknowns)


def plain_fixes(links: Links, images: Images) -> Fixes:
    """Return the one of QD-SMDS's two solutions that explains each tag's links better."""
    positions = np.hstack([images.best, images.other])
    costs = Residuals(links.repeated(2), positions).cost() + np.repeat([0, TIE], len(links))
    return _cheapest(Fixes(positions, np.ones((2, len(costs))), costs), len(links))


def refined_fixes(links: Links, images: Images, bounds: Bounds, *, noisier: bool = True) -> Fixes:
    """Return the best explanation of each tag's links, which may be that they are `noisier`."""
    best = _refined(links, [images.best, images.other], bounds)
    rejected = links.total(Residuals(links, best.position).trust < 0.5) / links.repeats  # anchors
    suspects = ((rejected > 0.5) & (links.constraints() > bounds.unknowns)).nonzero()[0]
    pieces = -(-links.counts[suspects].sum() * 2**_GROUPS // _SEARCH_RAYS)
    for rows in np.array_split(suspects, min(pieces, len(suspects))) if pieces else ():
        some = links.select(rows)
        found = [best[rows], _from_subsets(some, bounds)]
        if noisier:
            found.append(_as_noisier(some, images.best[:, rows], bounds))
        best[rows] = _cheapest(Fixes.concatenate(found), len(rows))
    return best


def _from_subsets(links: Links, bounds: Bounds) -> Fixes:
    """Start from QD-SMDS on those subsets of anchors that explain all rays best."""
    count, subsets = len(links), np.arange(1, 2**_GROUPS - 1)
    copies = links.repeated(len(subsets))
    rank = links.first_of_anchor.cumsum()
    group = (rank - rank[links.starts].repeat(links.counts)) % _GROUPS
    left_out = np.where(subsets[:, None] >> group & 1, 1, 1e-9).ravel()
    rays = copies.rays
    parts = copies.changed(
        range_weight=rays.range_weight * left_out, angle_weight=rays.angle_weight * left_out
    )
    images = qdsmds(parts, bounds)
    starts = [images.best, images.other]
    costs = np.reshape([Residuals(copies, start).cost() for start in starts], (-1, count))
    candidates = np.concatenate(starts, 1).reshape(3, -1, count)
    chosen = costs.argsort(0)[:_SUBSETS_REFINED]
    return _refined(links, [candidates[:, row, np.arange(count)] for row in chosen], bounds)


def _as_noisier(links: Links, position: Floats, bounds: Bounds) -> Fixes:
    """Take the noise from the residuals of least squares, and refine under it."""
    residuals = Residuals(links, position)
    residuals.trust[:] = 1
    freedom = links.total(residuals.redundancy(residuals.covariance(bounds)))
    chi2 = links.total(np.array([residuals.range_chi2, residuals.angle_chi2]))
    scale = np.maximum(chi2 / (freedom + 0.01), 1)
    fixes = _refined(links.scaled(scale), [position], bounds)
    price = DECISIVE / 2 + dot(freedom, np.log(scale))  # the prior, and the Gaussians' heights
    return Fixes(fixes.position, scale, fixes.cost + price)


def _refined(links: Links, starts: list[Floats], bounds: Bounds) -> Fixes:
    """Refine from every start, as one batch, and keep each tag's best."""
    copies = links.repeated(len(starts))
    fit = refine(copies, np.concatenate(starts, 1), bounds)
    step = bounds.step(fit.information, fit.pull, fit.position)  # too small to need checking
    position = bounds.clip(fit.position + step * (dot(step, fit.pull) < 1e-3))
    return _cheapest(Fixes(position, np.ones((2, len(copies))), fit.cost), len(links))


def _cheapest(pool: Fixes, count: int) -> Fixes:
    return pool[pool.cost.reshape(-1, count).argmin(0) * count + np.arange(count)]
