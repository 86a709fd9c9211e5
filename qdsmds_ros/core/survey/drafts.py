"""Fitting every draft that the measurements allow, and keeping the one that fits best."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orthogonal_procrustes

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.geometry import rotation_from_rpy, spherical_from_vector
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.fit import KIND, Fit, Problem
from qdsmds_ros.core.calibration.mending import aligned
from qdsmds_ros.core.calibration.walk import Walk, at_most, locate
from qdsmds_ros.core.survey.layouts import layouts
from qdsmds_ros.core.survey.precision import is_planar
from qdsmds_ros.core.survey.resection import grown
from qdsmds_ros.core.survey.sightings import Known, among, heard, reports
from qdsmds_ros.core.survey.synchronisation import synchronised

_PRIOR_STD = np.array([3.0, 100.0, 0.3, 1.0])[KIND]  # only the common offset's has any weight
_OVERHEAD = 1.5  # m, a first guess at how far the anchors are above the walk
_TRIAL_ROWS, _ROWS_OF_ANCHOR = 1500, 100  # whichever allows more
_FLAT_BONUS = 1.15  # times the noise, within which a walk at one height is believed
_TIE = 10.0  # the rise in loss within which another draft fits as well


@dataclass(frozen=True)
class Draft:
    """Anchors, with NaN for those that are not placed, and what was assumed to place them."""

    anchors: Anchors
    settings: Settings  # whose `height` may be an assumption
    held: Bools  # (n, 8), the known values that it has in place
    framed: bool = False  # it is in the frame of the known anchors


@dataclass(frozen=True)
class Fitted:
    """A draft after the joint fit."""

    draft: Draft
    problem: Problem
    fit: Fit
    free: Bools

    @classmethod
    def of(cls, draft: Draft, walk: Walk, *, offset: bool = True) -> 'Fitted':
        """Fit the walk and all that the draft does not hold; a common range `offset` too."""
        anchors, bounds = draft.anchors, Bounds(draft.settings)
        walk = among(walk, anchors.placed, bounds.unknowns)
        if not len(walk):
            mend = 'add anchors' if bounds.known[2] else 'give the height at which it was carried'
            raise GeometryError(f'too few anchors hear the tag at a time; {mend}')
        anchors = replace(anchors, position=np.nan_to_num(anchors.position))
        walk = replace(walk, position=_positions(walk, anchors, draft.settings))
        problem, free = _problem(replace(draft, anchors=anchors), walk, offset)
        fit = problem.first_fit(walk, anchors, free)
        if is_planar(problem, fit) and (walk.other < 0).all():
            heights = fit.anchors.position[:, 2]  # each fits as well on either side of the walk
            heights += 2 * np.maximum(draft.settings.height - heights, 0) * free[:, 5]
        return cls(draft, problem, fit, free)

    @classmethod
    def adjusted(cls, draft: Draft, start: Fit) -> 'Fitted':
        """Take a few steps of that fit from a `start` that is nearly right."""
        problem, free = _problem(replace(draft, anchors=start.anchors), start.walk, offset=True)
        return cls(draft, problem, problem.with_noise(problem.refit(start, free, steps=4)), free)

    @property
    def placed(self) -> Bools:
        """Mark the anchors that took part."""
        return heard(self.fit.walk, len(self.free)) > 0

    def noise(self) -> float:
        """Return the geometric mean of the noise of everything that was measured."""
        walk = self.fit.walk
        given = np.isfinite([walk.range, walk.azimuth]).T
        return float(np.exp(np.log(self.fit.noise[walk.anchor][given]).mean()))


def _problem(draft: Draft, walk: Walk, offset: bool) -> tuple[Problem, Bools]:
    """Return the problem of fitting a draft to a walk, and mark the values that are free in it."""
    free = measured(walk, len(draft.anchors)) & ~draft.held
    free[:, 6] &= offset
    prior = np.tile(_PRIOR_STD, (len(free), 1))
    prior[:, 6] *= math.sqrt(max(free[:, 6].sum(), 1))  # each anchor counts it once
    return Problem(draft.anchors, prior, Bounds(draft.settings), surveyed=False, tied=True), free


def trial_rows(walk: Walk, count: int) -> Walk:
    """Return as many rows as it takes to judge a draft of so many anchors."""
    if not (tags := walk.other < 0).any():
        return walk
    rows = max(_TRIAL_ROWS, _ROWS_OF_ANCHOR * count)
    return Walk.concatenate([at_most(walk[tags], rows), walk[~tags]])


def measured(walk: Walk, count: int) -> Bools:
    """Mark the values, (n, 8), that a survey finds. Without elevations an anchor stays level."""
    tilts, turns = reports(walk, walk.elevation, count), reports(walk, walk.azimuth, count)
    there, ranges = heard(walk, count) > 0, reports(walk, walk.range, count)
    return np.column_stack([tilts, tilts, turns, there, there, there, ranges, there & False])


def held_values(known: Known) -> Bools:
    """Mark the values, (n, 8), that are given."""
    calibrated = known.anchors.range_offset != 0
    return np.column_stack([*[known.oriented] * 3, known.coordinates, calibrated, calibrated])


def best_draft(walk: Walk, known: Known, settings: Settings) -> tuple[Fitted, Floats]:
    """Return the best draft, and how far from it each anchor is in drafts that fit as well."""
    drafts = list(_drafts(walk, known, settings))
    walk = trial_rows(walk, int((heard(walk, len(known.oriented)) > 0).sum()))
    fits, failure = [], GeometryError('no two anchors share enough measurements with a range')
    for draft in drafts:
        try:
            fits.append(Fitted.of(draft, walk))
        except GeometryError as error:
            failure = error
    if not fits:
        raise failure

    def rank(each: Fitted) -> tuple[int, float]:
        flat = not math.isnan(each.draft.settings.height)
        return -each.placed.sum(), each.noise() / (_FLAT_BONUS if flat else 1)

    first = min(fits, key=rank)
    rivals = [
        each
        for each in fits
        if each.draft.settings is first.draft.settings and (each.placed == first.placed).all()
    ]
    losses = [each.problem.loss(replace(each.fit, noise=first.fit.noise)) for each in rivals]
    best = rivals[int(np.argmin(losses))]
    alike = [each for each, loss in zip(rivals, losses, strict=True) if loss < min(losses) + _TIE]
    return best, np.max([distances(best, each) for each in alike], axis=0)


def _drafts(walk: Walk, known: Known, settings: Settings) -> Iterator[Draft]:
    anchors, held, count = known.anchors, held_values(known), len(known.oriented)
    there, placed = heard(walk, count) > 0, anchors.placed
    walked, aims = (walk.other < 0).any(), reports(walk, walk.azimuth, count)
    whole = there & placed & (known.oriented | ~aims)
    if np.isnan(walk.range).all():
        if (there & placed).sum() < 2:
            raise GeometryError('angles alone have no scale; give two positions in --anchors')
        start = known.imposed(_facing_inwards(anchors, placed))
        yield Draft(grown(walk, start, known, settings), settings, held, framed=True)
        return
    if (walk.other < 0).all() and whole.sum() >= max(there.sum() / 2, 2 if aims.any() else 3):
        start = replace(anchors, position=np.where(whole[:, None], anchors.position, np.nan))
        yield Draft(grown(walk, start, known, settings), settings, held, framed=True)
        return

    # Any other draft has a frame of its own, in which only heights can be held.
    anywhere = replace(settings, height=math.nan, bounds=Settings().bounds)
    vectors = synchronised(walk, replace(anchors, rotation=np.tile(np.eye(3), (count, 1, 1))))
    tied = vectors.placed.sum() > there.sum() / 2 or (vectors.placed.any() and aims[there].all())
    held[:, :5] = False
    if tied and np.isfinite(walk.elevation).any():
        yield Draft(vectors, anywhere, held & (np.arange(8) > 5))
        return
    heights, choices = anchors.position[:, 2], [replace(anywhere, height=settings.height)]
    usual = float(np.nanmean(heights)) if held[:, 5].any() else _OVERHEAD
    if not math.isnan(settings.height) and not held[:, 5].any():
        usual += settings.height
    elif walked and not held[:, 5].any():
        choices.insert(0, replace(anywhere, height=0.0))
    if tied:
        vectors.position[:, 2] = np.where(held[:, 5], heights, usual)
    for layout in [vectors] if tied else layouts(walk, anchors, usual):
        for side in (1, -1) if aims.any() and not tied else (1,):
            start = replace(layout, position=layout.position * [1, side, 1])
            for choice in choices:
                yield Draft(start if tied else _turned(walk, start, choice), choice, held)


def _positions(walk: Walk, anchors: Anchors, settings: Settings) -> Floats:
    """Return a start for each row's tag. It is never in the anchors' plane, where a fit sticks."""
    position, tags = anchors.position[walk.other], walk.other < 0
    if tags.any():
        fixes = locate(walk[tags], anchors, settings, rough=True)[0]
        position[tags] = np.where(np.isfinite(fixes), fixes, anchors.position[walk.anchor[tags]])
        position[tags, 2] -= 0.05
    return position


def _turned(walk: Walk, layout: Anchors, settings: Settings) -> Anchors:
    """Turn the anchors of a layout towards the walk, as its ranges locate it if it has any."""
    walk = among(walk, layout.placed, 2)
    if np.isnan(walk.azimuth).all():
        return layout
    start = _facing_inwards(layout, layout.placed)
    usable, ranged = replace(start, position=np.nan_to_num(start.position)), walk
    if np.isfinite(walk.range[walk.other < 0]).any():
        ranged = replace(walk, azimuth=walk.time * np.nan, elevation=walk.time * np.nan)
    walk = replace(walk, position=_positions(ranged, usable, settings))
    return replace(layout, rotation=aligned(walk, usable).rotation)


def _facing_inwards(anchors: Anchors, placed: Bools) -> Anchors:
    inwards = np.nan_to_num(anchors.position[placed].mean(0) - anchors.position)
    yaw = spherical_from_vector(inwards)[1]
    return replace(anchors, rotation=rotation_from_rpy(np.outer(yaw, [0, 0, 1])))


def distances(best: Fitted, other: Fitted) -> Floats:
    """Return how far apart two fits put each anchor, once turned or mirrored onto each other."""
    planar = is_planar(best.problem, best.fit) and np.isfinite(best.fit.walk.azimuth).any()
    axes = 2 if planar or best.draft.held[:, 5].any() else 3
    one, two = (each.fit.anchors.position.copy() for each in (best, other))
    for position in (one, two):
        position[:, :axes] -= position[best.placed, :axes].mean(0)
    turn = orthogonal_procrustes(two[best.placed, :axes], one[best.placed, :axes])[0]
    two[:, :axes] = two[:, :axes] @ turn
    return np.linalg.norm((one - two) * [1, 1, not planar], axis=1) * best.placed
