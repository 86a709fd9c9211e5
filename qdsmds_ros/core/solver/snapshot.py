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
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.mds.weighted import Images, qdsmds
from qdsmds_ros.core.models.priors import prior_excess
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.mirrors import Planes, decisive_if_exact, refined_images, second_roots
from qdsmds_ros.core.solver.refine import refine

_GROUPS = 5  # anchors are dealt into this many groups, and every subset of those is tried
_SUBSETS_REFINED = 3  # the best of those, from which a fit is refined; tuned
_NOISIER = 8.0  # the prior cost of noise that is larger than was thought: an outlier's
_SETTLED = 1e-3  # a gain in cost that is too small to need checking
_LEAST_REDUNDANCY = 0.01  # degrees of freedom, which keeps a scale finite where none is spare
_SEARCH_RAYS = 160_000  # searched at a time, which bounds the memory


@dataclass(eq=False)
class Fixes(Batch):
    """One explanation of each tag's links."""

    position: Floats
    scale: Floats  # (2, n), by which it takes the variances of ranges and of angles to be larger
    cost: Floats


def locate(links: Links, bounds: Bounds, method: str) -> tuple[Floats, Bools]:
    """Return each tag's position, (3, n), and mark those that their links determine."""
    fixes = refined_fixes(links, qdsmds(links, bounds, method), bounds, method)
    fit = Likelihood(links.scaled(fixes.scale), fixes.position)
    loose = fit.is_loose(fit.covariance(bounds))
    return fixes.position, ~loose & (links.constraints >= bounds.unknowns)


def best_fixes(
    links: Links, images: Images, bounds: Bounds, settings: Settings, *, noisier: bool
) -> Fixes:
    """Choose among QD-SMDS's solutions, and refine them if the settings say so."""
    if settings.refine:
        return refined_fixes(links, images, bounds, settings.method, noisier=noisier)
    return plain_fixes(links, images, bounds)


def plain_fixes(links: Links, images: Images, bounds: Bounds) -> Fixes:
    """Return the likelier of QD-SMDS's two solutions."""
    own, other = (Likelihood(links, each).cost() for each in (images.best, images.other))
    excess = decisive_if_exact(links, own, other, bounds)
    better = excess + prior_excess(links, images.best, images.other, bounds) < 0
    position = np.where(better, images.other, images.best)
    return Fixes(position, np.ones((2, len(links))), np.where(better, other, own))


def refined_fixes(
    links: Links, images: Images, bounds: Bounds, method: str, *, noisier: bool = True
) -> Fixes:
    """Return the best explanation of each tag's links, which may be that they are `noisier`."""
    best = _refined(links, [images.best, images.other], bounds)
    rejected = Likelihood(links, best.position).rejected() * links.total(links.first_of_anchor)
    suspects = ((rejected > 0.5) & (links.constraints > bounds.unknowns)).nonzero()[0]
    pieces = -(-links.counts[suspects].sum() * 2**_GROUPS // _SEARCH_RAYS)
    for rows in np.array_split(suspects, min(pieces, len(suspects))) if pieces else ():
        some = links.select(rows)
        found = [best[rows], _from_subsets(some, bounds, method)]
        if noisier:
            found.append(_as_noisier(some, images.best[:, rows], bounds))
        best[rows] = _cheapest(Fixes.concatenate(found), len(rows))
    links = links.scaled(best.scale)
    if links.has_differences:
        best.position = _at_likelier_root(links, best.position, images, bounds)
    best.position = _on_likelier_side(links, best.position, bounds)
    return best


def _at_likelier_root(links: Links, position: Floats, images: Images, bounds: Bounds) -> Floats:
    """Exchange each position for the second that differences allow, where that is the likelier."""
    rows, there, excess = second_roots(links, position, images, bounds)
    if len(rows):
        excess += prior_excess(links.select(rows), position[:, rows], there, bounds)
        position[:, rows[excess < 0]] = there[:, excess < 0]
    return position


def _on_likelier_side(links: Links, position: Floats, bounds: Bounds) -> Floats:
    """Exchange each position for its mirror image, where that is the likelier with the prior."""
    links = links.changed(weight=links.rays.weight * links.broadcast(_per_round(links)))
    planes = Planes.of(Likelihood(links, position), bounds)
    if len(rows := planes.plausible.nonzero()[0]):
        some, here = links.select(rows), position[:, rows]
        there, excess = refined_images(some, here, planes[rows], bounds)
        excess += prior_excess(some, here, there, bounds)
        position[:, rows] = np.where(excess < 0, there, here)
    return position


def _per_round(links: Links) -> Floats:
    """Return the share of each tag's rays that is one from each anchor. Repeats share its bias."""
    return links.mean(links.first_of_anchor)


def by_subsets(links: Links, bounds: Bounds, method: str) -> tuple[Floats, Floats]:
    """Return QD-SMDS's solutions from subsets of anchors, (3, k, n), and all rays' costs."""
    count, subsets = len(links), np.arange(1, 2**_GROUPS - 1)
    copies = links.repeated(len(subsets))
    rank = links.first_of_anchor.cumsum()
    group = (rank - rank[links.starts].repeat(links.counts)) % _GROUPS
    left_out = np.where(subsets[:, None] >> group & 1, 1, 1e-9).ravel()
    images = qdsmds(copies.changed(weight=copies.rays.weight * left_out), bounds, method)
    starts = [images.best, images.other]
    costs = np.reshape([Likelihood(copies, start).cost() for start in starts], (-1, count))
    return np.concatenate(starts, 1).reshape(3, -1, count), costs


def _from_subsets(links: Links, bounds: Bounds, method: str) -> Fixes:
    """Refine from those subsets of anchors that explain all rays best."""
    candidates, costs = by_subsets(links, bounds, method)
    chosen, tags = costs.argsort(0)[:_SUBSETS_REFINED], np.arange(len(links))
    return _refined(links, [candidates[:, row, tags] for row in chosen], bounds)


def _as_noisier(links: Links, position: Floats, bounds: Bounds) -> Fixes:
    """Take the noise from the residuals of least squares, and refine under it."""
    fit = Likelihood(links, position).reweighted(links, np.ones(len(links.rays)))
    redundancy = links.total(fit.redundancy(fit.covariance(bounds)))
    scale = np.maximum(links.total(fit.chi2) / (redundancy + _LEAST_REDUNDANCY), 1)
    fixes = _refined(links.scaled(scale), [position], bounds)
    price = _NOISIER + dot(redundancy, np.log(scale))  # the prior, and the Gaussians' heights
    return Fixes(fixes.position, scale, fixes.cost + price)


def _refined(links: Links, starts: list[Floats], bounds: Bounds) -> Fixes:
    """Refine from every start, as one batch, and keep each tag's best."""
    copies = links.repeated(len(starts))
    fit = refine(copies, np.concatenate(starts, 1), bounds)
    step = bounds.step(fit.information, fit.score, fit.position)
    position = bounds.clip(fit.position + step * (dot(step, fit.score) < _SETTLED))
    return _cheapest(Fixes(position, np.ones((2, len(copies))), fit.cost), len(links))


def _cheapest(pool: Fixes, count: int) -> Fixes:
    return pool[pool.cost.reshape(-1, count).argmin(0) * count + np.arange(count)]
