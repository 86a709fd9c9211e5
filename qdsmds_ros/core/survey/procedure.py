"""From sightings to anchors: draft, frame, add the rest, fit, and say what is determined."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.geometry import rotation_from_rpy, rpy_from_rotation
from qdsmds_ros.core.base.links import SITE_ERROR
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.fit import INDEPENDENT, Fit
from qdsmds_ros.core.calibration.walk import Walk, in_places
from qdsmds_ros.core.survey import frame
from qdsmds_ros.core.survey.drafts import (
    Draft,
    Fitted,
    best_draft,
    distances,
    held_values,
    measured,
)
from qdsmds_ros.core.survey.folds import better_places, rigid_anchors
from qdsmds_ros.core.survey.growth import grown_draft, needs_growing
from qdsmds_ros.core.survey.precision import Precision, precision
from qdsmds_ros.core.survey.resection import grown
from qdsmds_ros.core.survey.sightings import Known, heard, reports

LOOSEST_TURN = math.radians(5)  # the deviation past which an anchor is not determined

_LOOSEST_PLACE = (0.3, 0.005)  # m, or this share of the site's size if that is more
_WORST_NOISE = (0.1, 0.5)  # of the typical range, and rad: no sound module is as poor
_SIGNIFICANT = 3.0  # deviations
_SMALL_SITE = 5  # anchors; so few are all needed


@dataclass(frozen=True)
class Survey:
    """Every anchor's pose as far as it was found, and the evidence."""

    fit: Fit
    rows: Ints  # of the recording, in which each anchor takes part
    given: Bools  # it was known whole
    determined: Bools
    misfits: Bools  # its residuals are too large to be noise
    position_std: Floats
    turn_std: Floats  # NaN for an anchor with no angles
    height_std: float  # the largest, where `position_std` leaves heights out; otherwise zero
    offset: float  # by which all ranges read long, if that is clear
    height_given: bool  # of the tag
    walk_level: bool  # the tag was found to stay at one height, which is z = 0
    open_motions: int  # that the known values leave to the choice of frame
    mirrored: bool  # its mirror image fits as well

    @property
    def anchors(self) -> Anchors:
        """Return the anchors that can be relied on."""
        return self.fit.anchors[self.determined]

    @property
    def usable(self) -> bool:
        """Say whether enough of the site is determined to be worth a file."""
        there = self.rows > 0
        enough = max(min(there.sum(), _SMALL_SITE), there.sum() / 3)
        new = self.determined & ~self.given
        return bool(self.given.all() or (new.any() and (self.determined & there).sum() >= enough))


def survey(
    walk: Walk,
    known: Known,
    settings: Settings,
    progress: Callable[[float], None] = lambda share: None,
) -> Survey:
    """Find whatever is not `known` of the anchors' poses.

    The work grows with the square of the anchors, so only those that take part go into it.
    """
    rows = heard(walk, len(known.oriented)).nonzero()[0]
    part = Known(known.anchors[rows], known.oriented[rows])
    found = _of_heard(_renumbered(walk, rows.searchsorted), part, settings, progress)

    def widened(own: NDArray[Any], others: ArrayLike) -> NDArray[Any]:
        whole = np.full((len(known.oriented), *own.shape[1:]), others, own.dtype)
        whole[rows] = own
        return whole

    anchors, placed = known.anchors[np.arange(len(known.oriented))], known.anchors.placed
    anchors[rows] = found.fit.anchors
    walk, noise = _renumbered(found.fit.walk, rows.take), widened(found.fit.noise, np.nan)
    return replace(
        found,
        fit=replace(found.fit, anchors=anchors, walk=walk, noise=noise),
        rows=widened(found.rows, 0),
        given=widened(found.given, placed),
        determined=widened(found.determined, placed),
        misfits=widened(found.misfits, False),
        position_std=widened(found.position_std, np.where(placed, 0, np.inf)),
        turn_std=widened(found.turn_std, np.nan),
    )


def _renumbered(walk: Walk, number: Callable[[Ints], Ints]) -> Walk:
    other = np.where(walk.other < 0, -1, number(walk.other))
    return replace(walk, anchor=number(walk.anchor), other=other)


def _of_heard(
    walk: Walk, known: Known, settings: Settings, progress: Callable[[float], None]
) -> Survey:
    settings, count = known.anchors.settled(settings), len(known.oriented)
    level = reports(walk, walk.azimuth, count) & ~reports(walk, walk.elevation, count)
    mirror = bool(np.isnan(walk.azimuth).all())
    wide = needs_growing(walk, count)
    first, rivalry = (grown_draft if wide else best_draft)(walk, known, settings)
    progress(0.4)

    draft = _framed(first, known, settings, mirror)
    anchors = _levelled(draft.anchors, level)
    if not wide:  # growing has added all that can be added
        anchors = grown(walk, anchors, known, draft.settings)
    draft = replace(draft, anchors=known.imposed(anchors))
    progress(0.5)

    last, doubt = _polished(draft, walk, offset=True)
    if np.isfinite(better := better_places(last.fit, known.pinned)).any():
        others = np.where(last.placed[:, None], last.fit.anchors.position, np.nan)
        position = np.where(np.isnan(better), others, better)
        draft = replace(draft, anchors=replace(draft.anchors, position=position))
        last, doubt = _polished(draft, walk, offset=True)
    offset = float((last.fit.anchors.range_offset - known.anchors.range_offset) @ last.free[:, 6])
    offset /= max(last.free[:, 6].sum(), 1)
    progress(0.8)
    if abs(offset) < max(_SIGNIFICANT * doubt.offset, SITE_ERROR):
        plain = replace(draft.anchors, range_offset=known.anchors.range_offset)
        rival, last = last, _polished(replace(draft, anchors=plain), walk, offset=False)[0]
        rivalry, offset = np.maximum(rivalry, distances(last, rival) / 2), 0.0

    aims = reports(walk, np.fmax(walk.azimuth, walk.elevation), count)
    given = known.anchors.placed & (known.oriented | ~aims)
    rigid = rigid_anchors(last.fit, known.pinned)
    rigid &= np.isnan(better_places(last.fit, known.pinned)[:, 0])
    position_std = np.select([given, rigid], [0, np.hypot(doubt.position, rivalry)], np.inf)
    turn_std = np.where(aims, np.where(given, 0, doubt.turn), np.nan)
    sound = (position_std <= _loosest_place(last)) & ~(turn_std > LOOSEST_TURN)
    agreeing = _agreeing(last)
    sound = given | (sound & agreeing)
    fit = last.fit
    if sound.any() and not (known.coordinates[:, :2].any() or known.oriented.any()):
        fit = frame.squared(fit, sound, mirror=mirror)
    ground = known.anchors.position[known.pinned, :2]
    handed = len(ground) > 2 and np.linalg.matrix_rank(ground - ground[0], 0.1) == 2
    height_given = not math.isnan(settings.height)
    return Survey(
        replace(fit, anchors=known.imposed(fit.anchors)),
        heard(walk, count),
        given,
        sound,
        ~agreeing,
        position_std,
        turn_std,
        doubt.height,
        offset,
        height_given,
        not (height_given or math.isnan(draft.settings.height)),
        doubt.open_motions,
        mirror and not handed,
    )


def _framed(first: Fitted, known: Known, settings: Settings, mirror: bool) -> Draft:
    """Return a fitted draft in its final frame, with NaN for the anchors that it lacks."""
    draft, fit, sound = first.draft, first.fit, first.placed
    if not draft.framed:
        doubt = _precision(first).position
        if (firm := doubt <= 3 * np.median(doubt[sound])).any():
            sound = sound & firm
        # Heights that were held, a walk at one height, or level anchors have set z already.
        held = draft.held[:, 5].any() or not math.isnan(draft.settings.height)
        level = np.isfinite(fit.walk.azimuth).any() and np.isnan(fit.walk.elevation).all()
        if not (held or level):
            fit = frame.upright(fit, sound)
        if not held:
            fit = frame.grounded(fit, sound, settings.height)
        fit = frame.squared(fit, sound, mirror=mirror)
        fit = frame.matched(fit, first.placed, known, mirror=mirror, tilt=not (held or level))
        gaps = np.linalg.norm(np.nan_to_num(fit.anchors.position - known.anchors.position), axis=1)
        excess = np.where(first.placed, gaps - 2 * _loosest_place(first) - 4 * doubt, 0)
        if (excess[row := excess.argmax()]) > 0:
            raise GeometryError(
                f'the known anchors do not fit the measurements, which put {fit.anchors.id[row]} '
                f'{gaps[row]:.1f} m from its listed place; check the file, or leave that one out'
            )
    if math.isnan(settings.height):
        settings = replace(settings, height=draft.settings.height)
    if not draft.framed:  # `bounds` mean nothing in a frame that is only now chosen
        settings = replace(settings, bounds=Settings().bounds)
    position = np.where(first.placed[:, None], fit.anchors.position, np.nan)
    return Draft(replace(fit.anchors, position=position), settings, held_values(known), True)


def _levelled(anchors: Anchors, level: Bools) -> Anchors:
    rotation = rotation_from_rpy(rpy_from_rotation(anchors.rotation) * [0, 0, 1])
    return replace(anchors, rotation=np.where(level[:, None, None], rotation, anchors.rotation))


def _polished(draft: Draft, walk: Walk, *, offset: bool) -> tuple[Fitted, Precision]:
    """Fit everything together, and count errors that persist once in each place."""
    fitted = Fitted.of(draft, walk, offset=offset)
    if (fitted.fit.walk.other < 0).any():
        fit = replace(fitted.fit, walk=in_places(fitted.fit.walk, fitted.fit.anchors))
        if (fit := fitted.problem.with_noise(fit)).persistence.max() > INDEPENDENT:
            fitted = replace(fitted, fit=fitted.problem.refit(fit, fitted.free))
    return fitted, _precision(fitted)


def _precision(fitted: Fitted) -> Precision:
    walk, count = fitted.fit.walk, len(fitted.free)
    values = measured(walk, count)
    values[:, :2] |= values[:, 2:3]  # an anchor that is kept level holds the site level
    held = values & ~fitted.free
    return precision(fitted.problem, fitted.fit, fitted.free, held, fitted.draft.settings)


def _loosest_place(fitted: Fitted) -> float:
    size = np.linalg.norm(np.ptp(fitted.fit.anchors.position[fitted.placed], axis=0))
    return float(max(_LOOSEST_PLACE[0], _LOOSEST_PLACE[1] * size))


def _agreeing(fitted: Fitted) -> Bools:
    """Mark the anchors whose residuals can be noise, and raise an error if most cannot."""
    walk, anchors, noise = fitted.fit.walk, fitted.fit.anchors, fitted.fit.noise
    reach = np.median(np.linalg.norm(walk.position - anchors.position[walk.anchor], axis=1))
    used = np.column_stack([reports(walk, v, len(anchors)) for v in (walk.range, walk.azimuth)])
    worst = max(_WORST_NOISE[0] * reach, 0.5), _WORST_NOISE[1]
    agreeing: Bools = (noise * used > worst).sum(1) == 0
    if agreeing[fitted.placed].mean() <= 0.5:
        ranges, angles = np.median((noise * used)[fitted.placed], axis=0)
        sizes = f'ranges by {ranges:.1f} m', f'directions by {math.degrees(angles):.0f} degrees'
        raise GeometryError(
            f'no site fits the measurements, which disagree: '
            f'{" and ".join(compress(sizes, used.sum(0)))}; check the units, ids and clocks'
        )
    return agreeing
