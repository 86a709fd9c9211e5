"""Where rivals come from: the places that the window allows, whatever the tracks say."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import IDENTITY, outer
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.models.loss import HALF
from qdsmds_ros.core.models.motion import first_speed
from qdsmds_ros.core.models.priors import covered, uncovered
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.mirrors import (
    Planes,
    decisive_if_exact,
    refined_images,
    rings,
    second_roots,
    spheres,
)
from qdsmds_ros.core.solver.refine import Prior, refine
from qdsmds_ros.core.solver.snapshot import best_fixes, by_subsets
from qdsmds_ros.core.solver.valleys import valleys
from qdsmds_ros.core.tracking.imm import Tracks
from qdsmds_ros.core.tracking.tick import Tick

_JUMP = 22.0  # the cost of a tag's being elsewhere than its track: the most that an outlier costs
_WORTH_A_TRACK = 8.0  # the least cost that a place must gain over the track: an outlier's least
_UNREFINED = 4.0  # the cost that refining may take off a solution of QD-SMDS; tuned
_AGAIN = 0.15  # the running share of outliers that shows an earlier one, which gives 0.2
_MANY, _MOST, _NEARLY_ALL = 1 / 3, 1 / 2, 2 / 3  # shares of a window that are rejected; tuned
_OUT_OF_PLACE = 6.0  # the prior cost from which a track is doubted: odds of 1 to 20
_AMONG = 0.5  # of the anchors' radius, the deviation of a place among them
_STEPS = 5  # in which such a place is refined, since its track will do the rest
_OWN_PLACE = 3.0  # the odds that another point of a ring needs to take the track's place; tuned


def propose_jumps(
    tick: Tick, due: Bools, young: Bools, settings: Settings, bounds: Bounds
) -> Ints:
    """Add rivals where QD-SMDS explains rays that the tracks reject. Return those tags.

    A jump costs nothing for a tag that is adrift. Any other that is not `due` for a review gets a
    rival only if that is good enough to win at once.
    """
    suspect, locked_out = _suspects(tick, due, young)
    if not len(rows := suspect.nonzero()[0]):
        return rows
    window, tracks, cost = tick.fit.links, tick.state.tracks, tick.fit.cost()
    jump, least = _JUMP * ~tick.adrift, np.where(due | tick.adrift, _WORTH_A_TRACK, _JUMP)
    if len(rows := rows[((cost > least) & (window.constraints >= bounds.unknowns))[rows]]):
        gain = cost[rows] - Likelihood(window.select(rows), tick.proposals.best[:, rows]).cost()
        if len(tried := ((gain <= least[rows]) & locked_out[rows]).nonzero()[0]):
            _, costs = by_subsets(window.select(rows[tried]), bounds, settings.method)
            gain[tried] = cost[rows[tried]] - costs.min(0) + _UNREFINED
        rows = rows[gain > least[rows]]
    if not len(rows):
        return rows
    some, place = window.select(rows), tick.fit.position.copy()
    fixes = best_fixes(some, tick.proposals[rows], bounds, settings, noisier=False)
    place[:, rows], gain = fixes.position, cost[rows] - fixes.cost
    new = (gain > least[rows]) & (tracks.lacks(place)[rows] | (gain > 2 * jump[rows]))
    born = _born(tracks.best.time[rows], some, fixes.position, bounds)
    tracks.add(rows[new], born[new], (jump[rows] - gain)[new], mirror=False)
    return rows[gain > least[rows]]


def _suspects(tick: Tick, due: Bools, young: Bools) -> tuple[Bools, Bools]:
    """Mark the tags whose outliers last or are many. Chance gives a fleet a few on every tick.

    Mark also those whose outliers may have spoilt QD-SMDS too. Subsets of anchors are then tried.
    """
    links, share = tick.fit.links, tick.fit.rejected()
    before = tick.state.link_errors.noise.rejected
    again = links.total((tick.fit.robust < HALF) & (before > _AGAIN)) > 0
    suspect = again | (young | tick.adrift) & (share > 0) | (share > _MOST)
    lasting = (links.mean(before) > _AGAIN) & (due | (share > _NEARLY_ALL))
    return suspect, (share > _MANY) & (young | lasting)


def propose_roots(tick: Tick, bounds: Bounds) -> None:
    """Add the second place that range differences allow, where it fits too."""
    links, tracks, place = tick.fit.links, tick.state.tracks, tick.fit.position.copy()
    if not links.has_differences:
        return
    rows, there, evidence = second_roots(links, place, tick.proposals, bounds)
    place[:, rows] = there
    if len(rows := rows[new := tracks.lacks(place)[rows]]):
        born = _born(tracks.best.time[rows], links.select(rows), there[:, new], bounds)
        tracks.add(rows, born, evidence[new], mirror=True)


def propose_inside(tick: Tick, bounds: Bounds) -> None:
    """Add the best place among the arrays, for tags whose angles have led them to an unusual one.

    Rays that reflections have bent may meet anywhere, and a learnt noise soon makes them fit.
    """
    links, tracks, place = tick.fit.links, tick.state.tracks, tick.fit.position.copy()
    if not (aimed := links.total(links.quantities[0]) == 0).any():
        return
    own = uncovered(links, place)
    if not len(rows := (aimed & (own > _OUT_OF_PLACE)).nonzero()[0]):
        return
    some = links.select(rows)
    middle, radius = covered(some)
    among = Prior(bounds.clip(middle), IDENTITY * (_AMONG * radius) ** -2)
    place[:, rows] = there = refine(some, among.mean, bounds, among, steps=_STEPS).position
    fit = Likelihood(some, there)
    misfit = fit.cost() - tick.fit.cost()[rows]
    likelier = misfit + uncovered(some, there) < own[rows]
    likelier &= fit.outliers <= tick.fit.outliers[rows]
    if (new := likelier & tracks.lacks(place)[rows]).any():
        born = _born(tracks.best.time[rows], some, there, bounds)
        tracks.add(rows[new], born[new], misfit[new], mirror=True)


def propose_in_valleys(tick: Tick, bounds: Bounds) -> Floats:
    """Add the likeliest place in each long valley, if that beats the track's own by far.

    Return the covariance of each tag's valley, or zero.
    """
    links, tracks, place = tick.fit.links, tick.state.tracks, tick.fit.position.copy()
    covariance = np.zeros((3, 3, len(links)))
    if not links.has_differences or (found := valleys(tick.fit, bounds)) is None:
        return covariance
    rows, cost = found.rows, found.misfit + found.prior
    covariance[..., rows] = found.covariance(place[:, rows], bounds)
    likeliest = cost.argmin(0), np.arange(len(rows))
    place[:, rows] = found.points[:, likeliest[0], likeliest[1]]
    if (new := cost[likeliest] < -_WORTH_A_TRACK).any():
        rows = rows[new]
        born = _born(tracks.best.time[rows], links.select(rows), place[:, rows], bounds)
        tracks.add(rows, born, found.misfit[likeliest][new], mirror=False)
    return covariance


def propose_mirrors(tick: Tick, settings: Settings, bounds: Bounds) -> Floats:
    """Add each best track's mirror image as a rival, where that may fit too.

    Around a line of anchors a whole ring fits, and around one spot a sphere. Return their
    covariance, or zero.
    """
    window, position, tracks = tick.fit.links, tick.fit.position, tick.state.tracks
    ring = np.zeros((3, 3, len(window)))
    if not window.quantities[0].any():
        return ring
    planes = Planes.of(tick.unaged(), bounds)
    planes.plausible &= window.constraints >= bounds.unknowns
    if not planes.plausible.any():
        return ring
    axis, lined = planes.lines()
    lined &= planes.plausible & (window.total(window.quantities[1]) == 0)  # an angle breaks a ring
    if len(rows := lined.nonzero()[0]):
        ring[..., rows] = spheres(position[:, rows], planes[rows], bounds)
    if len(rows) and bounds.unknowns == 3:  # and so does a known coordinate
        some, here = window.select(rows), position[:, rows]
        points, chance = rings(some, here, planes[rows], axis[:, rows], bounds)
        planes.plausible[rows] = False
        if settings.refine:  # the first point is the track's own, which keeps its place in a tie
            likeliest = np.vstack([_OWN_PLACE * chance[:1], chance[1:]]).argmax(0)
            tracks.mirror(rows, points[:, likeliest, np.arange(len(rows))] - position[:, rows])
        steps = points - tracks.best.state[:3, None, rows]
        ring[..., rows] += outer(steps, steps * chance).sum(2)
    if len(rows := (planes.plausible & tracks.lacks(planes.mirrored(position))).nonzero()[0]):
        some, here = window.select(rows), position[:, rows]
        if settings.refine:
            there, evidence = refined_images(some, here, planes[rows], bounds)
        else:
            there = tick.proposals[rows].nearest(planes[rows].mirrored(here))
            costs = tick.fit.cost()[rows], Likelihood(some, there).cost()
            evidence = decisive_if_exact(some, *costs, bounds)
        found = np.isfinite(evidence)
        rows, gap = rows[found], (there - here)[:, found] * ~bounds.known
        tracks.add(rows, tracks.best[rows].mirrored(gap), evidence[found], mirror=True)
    return ring


def _born(time: Floats, links: Links, position: Floats, bounds: Bounds) -> Tracks:
    covariance = Likelihood(links, position).covariance(bounds)
    return Tracks.start(time, position, covariance, bounds, first_speed(links))
