"""Locating targets from their links alone.

The closed form gives two starts, mirror images of each other, and both are refined. Where the
best of them rejects links, two more explanations compete: that some anchors are wrong, and that
all are noisier than configured. The answer weighs the best against its nearest rival.
"""

import enum
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import IDENTITY, apply, dot, inverse, mahalanobis, outer, trace
from qdsmds_ros.core.base.links import ELEVATION, Links
from qdsmds_ros.core.solver.closed_form import WeightedRecovery, recover, recovery_covariance
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.solver.noise import rescaled, variance_components
from qdsmds_ros.core.solver.refine import refine
from qdsmds_ros.core.solver.sides import Sides

_WANDER_SPEED = 1.5  # m/s; an older sample counts for less, since its tag may have moved
_SUSPECT_SHARE = 0.12  # of rejected rays, from which on other explanations are tried
_GROUPS = 5  # anchors are dealt into this many groups, and every subset of those is tried
_SUBSETS_REFINED = 3
_NOISIER_COST = 8.0  # how much less likely wrong noise figures are thought to be
_BEHIND_COST = 16.0  # and a tag on the side of its anchors' plane that they face away from
_NO_SAY = 8.0  # a rival that costs this much more, about an outlier's price, is not weighed in
_DISTINCT = 4.0  # the squared deviations beyond which a second solution is a rival
_SEARCH_RAYS = 20_000  # searched at a time, which bounds the memory


class Status(enum.IntEnum):
    """Whether a tag has a position, or why not."""

    LOCATED = 0
    UNDERDETERMINED = 1
    AMBIGUOUS = 2
    LOST = 3


@dataclass(eq=False)
class Solutions(Batch):
    """One explanation of each target's links."""

    position: Floats
    covariance: Floats
    scale: Floats  # see `solver/noise.py`
    cost: Floats


@dataclass(eq=False)
class Fixes(Batch):
    """Where each target's links put it."""

    time: Floats
    position: Floats
    covariance: Floats
    scale: Floats
    status: Ints
    contested: Bools  # a rival solution is still in the running


def aged(links: Links) -> Links:
    """Return the links as evidence of where each target is at its newest ray's time."""
    return links.blurred(_WANDER_SPEED * (links.spread(links.newest()) - links.rays.time))


def plain_fixes(links: Links) -> Fixes:
    """Locate by QD-SMDS alone. Every ray must have range, azimuth and elevation."""
    weight = aged(links).rays.angle_weight / links.rays.angle_weight
    return Fixes(
        _mean_time(links, weight),
        recover(links, weight),
        recovery_covariance(links, weight),
        np.ones((2, len(links))),
        np.full(len(links), Status.LOCATED),
        np.zeros(len(links), bool),
    )


def refined_fixes(links: Links, bounds: Bounds) -> Fixes:
    """Locate by weighted QD-SMDS and robust maximum likelihood, from any mix of rays."""
    links = aged(links)
    determined = links.constraints() >= 3 - bounds.known.sum()
    best, rival = _rank(_from_closed_form(links, bounds))
    rejected = Residuals(links, best.position).rejected()
    suspects = (determined & (rejected > _SUSPECT_SHARE)).nonzero()[0]
    pieces = -(-links.counts[suspects].sum() * 2**_GROUPS // (8 * _SEARCH_RAYS))
    for rows in np.array_split(suspects, min(pieces, len(suspects))) if pieces else ():
        some = links.select(rows)
        found = [best[rows], rival[rows], *_from_subsets(some, bounds), _as_noisier(some, bounds)]
        best[rows], rival[rows] = _rank(found)
    flat = _prefer_front(links, best, rival, bounds)
    fixes = _weigh(links, best, rival, determined)
    fixes.contested |= flat
    return fixes


def is_loose(covariance: Floats, residuals: Residuals) -> Bools:
    """Mark the targets that are less certain than their anchors are far, as runaways are."""
    return trace(covariance) > 1 + residuals.links.mean(residuals.distance**2)


def _from_closed_form(links: Links, bounds: Bounds) -> list[Solutions]:
    recovery = WeightedRecovery(links, bounds)
    near, far = recovery.mirror_images()
    starts = bounds.clip(recovery.position), bounds.clip(near)
    costs = [Residuals(links, start).cost() for start in starts]
    start = np.where(costs[0] <= costs[1], *starts)
    return _solve_from(links, [start, far], bounds)


def _from_subsets(links: Links, bounds: Bounds) -> list[Solutions]:
    """Start from the closed forms of those subsets of anchors that explain all rays best."""
    count, subsets = len(links), np.arange(1, 2**_GROUPS - 1)
    copies = links.select(np.tile(np.arange(count), len(subsets)))
    rank = links.first_of_anchor.cumsum()
    group = (rank - rank[links.starts].repeat(links.counts)) % _GROUPS
    kept = np.maximum(subsets[:, None] >> group & 1, 1e-9).ravel()
    rays = copies.rays
    parts = copies.changed(
        range_weight=rays.range_weight * kept, angle_weight=rays.angle_weight * kept
    )
    recovery = WeightedRecovery(parts, bounds)
    starts = [bounds.clip(start) for start in (recovery.position, *recovery.mirror_images())]
    costs = np.reshape([Residuals(copies, start).cost() for start in starts], (-1, count))
    candidates = np.concatenate(starts, 1).reshape(3, -1, count)
    chosen = costs.argsort(0)[:_SUBSETS_REFINED]
    return _solve_from(links, [candidates[:, row, np.arange(count)] for row in chosen], bounds)


def _prefer_front(links: Links, best: Solutions, rival: Solutions, bounds: Bounds) -> Bools:
    """Rank again where the best lies behind a plane of anchors. Mark the targets of planes."""
    sides = Sides(links)
    # Without elevations, the side would be a mere guess.
    price = _BEHIND_COST * sides.certainty * links.has(ELEVATION) * _noisiness(links, best)
    rival.cost += price * (sides.behind(rival.position) > 0)
    if len(rows := (price * sides.behind(best.position) > 0).nonzero()[0]):
        behind = best[rows]
        some = links.select(rows).scaled(behind.scale)
        plane = Sides(some)
        [front] = _solve_from(some, [plane.forward(behind.position, 2)], bounds)
        front.position, front.scale = bounds.clip(plane.forward(front.position, 1)), behind.scale
        costs = [Residuals(some, side.position).cost() for side in (front, behind)]
        front.cost, behind.cost = behind.cost + costs[0] - costs[1], behind.cost + price[rows]
        best[rows], rival[rows] = _rank([front, behind])
    return sides.flat


def _as_noisier(links: Links, bounds: Bounds) -> Solutions:
    """Fit position and noise scale in turn, beginning with a scale that trusts every ray."""
    position = bounds.clip(WeightedRecovery(links, bounds).position)
    residuals = Residuals(links, position)
    scale = 1 + links.mean(np.array([residuals.range_chi2, residuals.angle_chi2]))
    for _ in range(3):
        scaled = links.scaled(scale)
        fit = refine(scaled, position, bounds, tolerance=0.05, steps=8)
        position, covariance = fit.position, inverse(fit.information + bounds.information)
        chi2, redundancy = variance_components(Residuals(scaled, position), covariance)
        scale = rescaled(scale, chi2, redundancy, 0.01)
    [solution] = _solve_from(links.scaled(scale), [position], bounds)
    solution.scale = scale
    solution.cost += _NOISIER_COST + (redundancy * np.log(scale)).sum(0)
    return solution


def _solve_from(links: Links, starts: list[Floats], bounds: Bounds) -> list[Solutions]:
    """Refine from every start, as one batch."""
    count, rays = len(links), links.rays
    copies = links.select(np.tile(np.arange(count), len(starts)))
    fit = refine(copies, np.concatenate(starts, 1), bounds)
    # In the anchors' plane, ranges hold a target by their curvature alone.
    curvature = np.tile(np.sqrt(links.total(rays.range_weight / rays.range**2)), len(starts))
    floor = 0.1 * np.minimum(curvature, 1e-3 * trace(fit.information))
    covariance = inverse(fit.information + bounds.information + IDENTITY * floor)
    step = apply(covariance, fit.pull)  # the last one, too small to need checking
    position = bounds.clip(fit.position + step * (dot(step, fit.pull) < 1e-3))
    found = Solutions(position, covariance, np.ones((2, len(copies))), fit.cost)
    return [found[first : first + count] for first in range(0, len(copies), count)]


def _rank(candidates: list[Solutions]) -> tuple[Solutions, Solutions]:
    """Return the cheapest solutions, and the cheapest elsewhere, at infinite cost if none."""
    count = len(candidates[0])
    pool, targets = Solutions.concatenate(candidates), np.arange(count)
    costs = pool.cost.reshape(-1, count)
    best = pool[costs.argmin(0) * count + targets]
    offsets = pool.position.reshape(3, -1, count) - best.position[:, None]
    distinct = mahalanobis(offsets, best.covariance[:, :, None]) > _DISTINCT
    costs = np.where(distinct, costs, np.inf)
    rival = pool[costs.argmin(0) * count + targets]
    rival.cost = costs.min(0)
    return best, rival


def _weigh(links: Links, best: Solutions, rival: Solutions, determined: Bools) -> Fixes:
    """Merge the two by their likelihoods, unless no measurement could tell them apart."""
    gap = rival.cost - best.cost
    odds = np.exp(-gap / 2) * (gap < _NO_SAY * _noisiness(links, best))
    share = odds / (1 + odds)
    offset = rival.position - best.position
    residuals = Residuals(links.scaled(best.scale), best.position)
    chi2, redundancy = variance_components(residuals, best.covariance)
    # Widen by what the residuals show beyond the spread that chance would give them.
    excess = chi2.sum(0) / (redundancy.sum(0) + np.sqrt(2 * redundancy.sum(0)) + 1)
    covariance = best.covariance * np.maximum(excess, 1)

    rays = residuals.links.rays
    range_change = Residuals(links, rival.position).distance - residuals.distance
    same_ranges = links.total(rays.range_weight * range_change**2) < 2
    status = np.full(len(links), Status.LOCATED)
    status[(gap < 0.01) | ((gap < 10) & same_ranges & ~links.has(ELEVATION))] = Status.AMBIGUOUS
    status[~determined | is_loose(best.covariance, residuals)] = Status.UNDERDETERMINED
    firmness = rays.range_weight + rays.angle_weight / residuals.distance**2
    return Fixes(
        _mean_time(links, firmness * residuals.trust),
        best.position + share * offset,
        covariance + share * (1 - share) * outer(offset, offset),
        best.scale,
        status,
        gap < 20,
    )


def _noisiness(links: Links, best: Solutions) -> Floats:
    """Return one, or less where the fit is too close to be chance: exact rays settle all doubt."""
    return (best.cost / (0.05 * links.counts) - 1e-6).clip(0, 1)


def _mean_time(links: Links, weight: Floats) -> Floats:
    newest = links.newest()
    return newest - links.mean(links.spread(newest) - links.rays.time, weight)
