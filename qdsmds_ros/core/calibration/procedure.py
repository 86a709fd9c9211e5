"""From a walk to new anchors: mend mistakes, fit, and keep only what carries over."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.fit import (
    INDEPENDENT,
    KIND,
    LEAST_NOISE,
    OFFSET,
    SCALE,
    SHIFT,
    TURN,
    Fit,
    Problem,
    difference,
)
from qdsmds_ros.core.calibration.heights import best_height
from qdsmds_ros.core.calibration.mending import Site, aligned
from qdsmds_ros.core.calibration.residuals import deviations
from qdsmds_ros.core.calibration.validation import Gain, Trial
from qdsmds_ros.core.calibration.walk import Walk, in_places, locate, moves
from qdsmds_ros.core.findings.faults import Finding

_PRIOR_STD = np.array([0.35, 0.15, 0.5, 0.05])[KIND]  # rad, m, m, and of the scale
_TILT_STD = 0.01  # rad; the prior for an anchor with no elevations, which says little of its tilt
_SIGNIFICANT = 3.0  # deviations
_OPEN = 0.6  # of its prior deviation, above which the data have left a value open
_GROSS = np.log(2)  # the gain of a change that halves the loss
_FEWEST_ROWS = 30  # for a noise level of an anchor's own
_BY_KIND = np.eye(4)[KIND]
# The kinds of value that are tried in turn, and whether all anchors share them. A shared offset
# is what the localizer would learn by itself, so offsets of each anchor's own must beat that.
_PROPOSALS = (
    ((TURN,), False),
    ((OFFSET,), True),
    ((OFFSET, SCALE), True),
    ((TURN, OFFSET), False),
    ((OFFSET,), False),
    ((SCALE,), False),
    ((SHIFT,), False),
)


class Verdict(enum.IntEnum):
    """Whether a value was changed, or why not."""

    CHANGED = 0
    NOT_FITTED = 1
    UNDETERMINED = 2
    INSIGNIFICANT = 3
    UNPROVEN = 4


@dataclass(frozen=True)
class Calibration:
    """New anchors, and the evidence. Pairs of results are before, then after."""

    anchors: Anchors
    findings: tuple[Finding, ...]  # the mistakes, which "before" has mended too
    verdicts: Ints  # (anchors, 5): for each kind of value, and then for the noise levels
    changes: Floats  # (anchors, 8), as fitted, whether kept or not
    std: Floats  # (anchors, 8)
    walk: Walk
    residuals: tuple[Floats, Floats]  # (n, 3), in regions left out of the fit
    position_errors: tuple[Floats, Floats] | None  # in each place there, if there is truth

    def residual_sizes(self) -> list[Floats]:
        """Return each anchor's robust deviations of range and angle, (anchors, 2)."""
        walk, count = self.walk, len(self.anchors)
        return [deviations(table, walk.evenly(), walk.anchor, count) for table in self.residuals]


def calibrate(
    walk: Walk,
    anchors: Anchors,
    settings: Settings,
    *,
    surveyed: bool,
    positions: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> Calibration:
    """Fit orientations, range offsets and scales, noise levels and, on request, positions."""
    settings = anchors.settled(settings)
    site, problem, fit = _mended(walk, anchors, settings, surveyed)
    wanted = _measured(fit.walk, len(anchors)) & (not site.undecided)
    wanted[:, SHIFT] &= positions
    # An anchor in a wrong place is always moved in the fit, so that it bends no other.
    misplaced = (site.start.position != site.listed.position).any(1)
    wanted[misplaced] &= positions
    choice = _Choice(problem, fit, settings, wanted, np.outer(misplaced, np.arange(4) == SHIFT))
    before = choice.best
    for done, (kinds, tied) in enumerate(_PROPOSALS):
        progress(0.3 + 0.6 * done / len(_PROPOSALS))
        choice.consider(kinds, tied)
    site.check_height(choice.best.fit.anchors, settings)
    best, noise_verdicts = choice.best, np.full(len(anchors), Verdict.NOT_FITTED)
    if surveyed and not site.undecided:  # otherwise residuals hide the errors that matter
        best, noise_verdicts = _with_noise(best, settings)
    new = (
        best.fit.anchors if positions else replace(best.fit.anchors, position=site.listed.position)
    )
    made = difference(new, site.listed)
    kept = abs(made) @ _BY_KIND > 1e-9
    return Calibration(
        new,
        site.findings,
        np.column_stack([np.where(kept, Verdict.CHANGED, choice.verdicts), noise_verdicts]),
        np.where(kept[:, KIND], made, choice.changes),
        np.hypot(choice.std, choice.doubt),
        best.fit.walk,
        (before.residuals, best.residuals),
        (before.position_errors(settings), best.position_errors(settings)) if surveyed else None,
    )


class _Choice:
    """The best fit so far, which further kinds of value may join. Masks are (anchors, 4)."""

    def __init__(
        self, problem: Problem, fit: Fit, settings: Settings, wanted: Bools, free: Bools
    ) -> None:
        self._problem, self._settings, self._wanted, self._free = problem, settings, wanted, free
        fit = problem.settled(fit, every := (wanted | free)[:, KIND])
        self._whole, self.doubt = best_height(problem, fit, every, settings)
        self.changes = difference(self._whole.anchors, problem.old)
        self.std = problem.std(self._whole, every)
        self.verdicts = np.where(wanted, Verdict.INSIGNIFICANT, Verdict.NOT_FITTED)
        self.best = self._last = Trial.run(problem, self._whole, free[:, KIND])

    def consider(self, kinds: tuple[int, ...], tied: bool) -> None:
        """Free some `kinds` of value, if that proves better."""
        fresh = self._wanted & np.isin(np.arange(4), kinds) & ~self._free
        if not fresh[:, kinds].any(0).all():
            return
        if tied and not self._wanted[:, SCALE].any():  # differences alone show nothing shared
            return
        problem = replace(self._problem, tied=tied)
        start = self._start(own_offsets=OFFSET in kinds and not tied)
        if not tied:
            fresh &= self._screen(problem, start, fresh)
        if fresh.any():
            trial = Trial.run(problem, start, (self._free | fresh)[:, KIND])
            rival, self._last = self._last, trial
            if SCALE in kinds and not self._needs_scale(trial, rival, tied):
                return
            if _better(trial, self.best, problem, self._settings):
                self.best = trial
                if tied:  # from here on, that is what each anchor's own value departs from
                    new = trial.fit.anchors
                    old = replace(
                        problem.old, range_offset=new.range_offset, range_scale=new.range_scale
                    )
                    self._problem = replace(self._problem, old=old)
                else:
                    self._free = self._free | fresh

    def _start(self, *, own_offsets: bool) -> Fit:
        """Return the best fit, with what may be far from where it was taken from the whole fit."""
        best, whole = self.best.fit, self._whole
        anchors = replace(best.anchors, rotation=whole.anchors.rotation)
        if not own_offsets:
            return replace(best, anchors=anchors)
        anchors = replace(anchors, range_offset=whole.anchors.range_offset)
        return replace(best, anchors=anchors, walk=whole.walk)

    def _needs_scale(self, trial: Trial, rival: Trial, tied: bool) -> bool:
        """Judge a `trial` with a scale, which few radios need and which extrapolates.

        It must do far better than its `rival` without, and no worse than each anchor's own offset.
        """
        if Gain.between(rival.loss(), trial.loss()).mean < _GROSS:
            return False
        if not tied:
            return True
        free = self._free | (self._wanted & (np.arange(4) == OFFSET))
        offsets = Trial.run(self._problem, self._start(own_offsets=True), free[:, KIND])
        return not Gain.between(trial.loss(), offsets.loss()).clear

    def _screen(self, problem: Problem, start: Fit, fresh: Bools) -> Bools:
        """Mark the values that the walk determines, of the kinds in which a change stands out."""
        free, values = (self._free | fresh)[:, KIND], fresh[:, KIND]
        fit = problem.refit(start, free)
        changes, std = difference(fit.anchors, problem.old), problem.std(fit, free)
        self.changes[values], self.std[values] = changes[values], std[values]
        outstanding = values & (abs(changes) > _SIGNIFICANT * std)
        known = ((std < _OPEN * problem.prior_std) | outstanding) @ _BY_KIND > 0
        worth = known & (outstanding @ _BY_KIND > 0).any(0)
        verdicts = np.select(
            [worth, known], [Verdict.UNPROVEN, Verdict.INSIGNIFICANT], Verdict.UNDETERMINED
        )
        self.verdicts[fresh] = verdicts[fresh]
        return worth


def _mended(
    walk: Walk, anchors: Anchors, settings: Settings, surveyed: bool
) -> tuple[Site, Problem, Fit]:
    """Find the mistakes, and then those that turned anchors hid. Return a fit of the turns."""
    prior = np.tile(_PRIOR_STD, (len(anchors), 1))
    prior[np.bincount(walk.anchor, ~np.isnan(walk.elevation), len(anchors)) == 0, :2] = _TILT_STD
    site = Site(walk, anchors, anchors).examined(anchors, settings, surveyed=surveyed)
    for last in (False, True):
        try:
            placed = _placed(site, settings, surveyed)
        except GeometryError:
            site.check_height(site.start, settings)  # which would be the cause
            raise
        problem = Problem(site.start, prior, Bounds(settings), surveyed)
        turns = (_measured(placed, len(anchors)) & (np.arange(4) == TURN))[:, KIND]
        fit = problem.first_fit(placed, aligned(placed, site.start), turns)
        if last or site.undecided or not turns.any():
            break
        known, site = site, site.examined(fit.anchors, settings, surveyed=surveyed)
        if site is known:
            break
    return site, replace(problem, old=site.listed), fit


def _placed(site: Site, settings: Settings, surveyed: bool) -> Walk:
    """Return the walk with its positions and places, if it covers enough ground."""
    walk = site.walk
    if not surveyed:
        position, found = locate(walk, site.start, settings, rough=True)
        if not found.any():
            raise GeometryError('the anchors cannot locate the tag at any time; give the truth')
        if not moves(walk := replace(walk, position=position)[found]):
            raise GeometryError('the tag moves too little beside the noise; walk the whole site')
    if not (walk := in_places(walk, site.start)).place.any():
        raise GeometryError('the tag stays in one place, so no fit can be checked; cover more')
    return walk


def _measured(walk: Walk, count: int) -> Bools:
    """Mark the kinds of value, (anchors, 4), that an anchor's rows say anything of."""
    lengths = np.isfinite(walk.range)
    aimed, ranged = (
        np.isfinite(np.fmax(walk.azimuth, walk.elevation)),
        lengths & (walk.reference < 0),
    )
    rows = aimed, np.isfinite(walk.time), lengths, ranged  # clocks have no error of scale
    return np.column_stack([walk.involving(each, count) for each in rows])


def _better(trial: Trial, best: Trial, problem: Problem, settings: Settings) -> bool:
    """Judge a change in the regions that were left out of its fit.

    Errors that vary from place to place can bend all anchors, to fit well and be wrong. So among
    such errors a change must bring the positions nearer the truth, or explain most of the misfit.
    """
    gain = Gain.between(best.loss(), trial.loss())
    independent = problem.with_noise(trial.fit).persistence.max() < INDEPENDENT
    plain = gain.real and (independent or gain.mean > _GROSS)
    if not problem.surveyed:
        return gain.clear and (plain or problem.tied)
    in_position = Gain.between(best.position_errors(settings), trial.position_errors(settings))
    return not in_position.harmful if plain else in_position.clear


def _with_noise(trial: Trial, settings: Settings) -> tuple[Trial, Ints]:
    """Give the anchors the noise levels of their residuals, unless positions suffer from it."""
    walk, count = trial.fit.walk, len(trial.fit.anchors)

    def noisy(anchors: Anchors, rows: Bools) -> Anchors:
        levels = _noise(trial.residuals[rows], walk[rows], count)
        old = np.column_stack([anchors.range_std, anchors.angle_std])
        range_std, angle_std = np.where(np.isnan(levels), old, levels).T
        return replace(anchors, range_std=range_std, angle_std=angle_std)

    folds = [noisy(fold, walk.region != region) for region, fold in enumerate(trial.folds)]
    fit = replace(trial.fit, anchors=noisy(trial.fit.anchors, walk.region >= 0))
    new = Trial(fit, folds, trial.residuals)
    gain = Gain.between(trial.position_errors(settings), new.position_errors(settings))
    helps = not gain.harmful if fit.persistence.max() < INDEPENDENT else gain.clear
    enough = np.bincount(walk.anchor, minlength=count) >= _FEWEST_ROWS
    verdicts = np.where(enough, Verdict.CHANGED if helps else Verdict.UNPROVEN, Verdict.NOT_FITTED)
    return new if helps else trial, verdicts


def _noise(residuals: Floats, walk: Walk, count: int) -> Floats:
    """Return each anchor's deviations, drawn towards the site's where it saw few places."""
    residuals = residuals.copy()
    residuals[walk.reference >= 0, 0] /= np.sqrt(2)  # `range_std` is that of one arrival
    pooled = np.maximum(deviations(residuals, walk.evenly(), 0 * walk.anchor, 1), LEAST_NOISE)
    own = np.maximum(deviations(residuals, walk.evenly(), walk.anchor, count), LEAST_NOISE)
    places = np.bincount(np.unique(walk.place * count + walk.anchor) % count, minlength=count)[
        :, None
    ]
    enough = np.bincount(walk.anchor, minlength=count)[:, None] >= _FEWEST_ROWS
    return np.where(enough, pooled * (own / pooled) ** (places / (places + 3)), np.nan)
