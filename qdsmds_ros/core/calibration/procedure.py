"""From a walk to new anchors: mend mistakes, fit, and keep only what carries over."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.faults import Kind, Mistake, aligned, find_mistakes, reconciles
from qdsmds_ros.core.calibration.fit import KIND, LEAST_NOISE, PRIOR_STD, Fit, Problem, difference
from qdsmds_ros.core.calibration.residuals import deviations, means
from qdsmds_ros.core.calibration.validation import Gain, Trial
from qdsmds_ros.core.calibration.walk import Walk, in_places, roughly_located

_SIGNIFICANT = 2.0  # deviations
_OUTSTANDING = 3.5  # deviations; of a site's many values, a few are significant by chance
_OPEN = 0.6  # of its prior deviation, above which the data have left a value open
_FIRM = 0.25  # of its prior deviation, below which a value can be trusted without truth
_INDEPENDENT = 0.05  # the correlation within places below which errors are mere noise
_GROSS = 0.5  # the share of an anchor's loss that a change leaves, if it mends a gross error
_FEWEST_ROWS = 30  # for a noise level of an anchor's own


class Verdict(enum.IntEnum):
    """Whether a value was changed, or why not."""

    CHANGED = 0
    NOT_FITTED = 1
    UNDETERMINED = 2
    INSIGNIFICANT = 3
    RESIDUALS = 4
    POSITIONS = 5
    UNPROVEN = 6


@dataclass(frozen=True)
class Calibration:
    """New anchors, and the evidence. Pairs of results are before, then after."""

    anchors: Anchors
    mistakes: list[Mistake]
    verdicts: Ints  # (anchors, 4): orientation, range offset, position and noise levels
    changes: Floats  # (anchors, 7), as fitted after mending the mistakes, whether kept or not
    std: Floats  # (anchors, 7)
    noise: Floats  # (anchors, 2), likewise
    walk: Walk
    residuals: tuple[Floats, Floats]  # (n, 3), in places left out of the fit
    position_errors: tuple[Floats, Floats] | None  # in each such place, if there is truth

    def residual_sizes(self) -> tuple[Floats, Floats]:
        """Return each anchor's robust deviations of range and angle, (anchors, 2)."""
        walk, count = self.walk, len(self.anchors)
        before, after = [
            deviations(table, walk.evenly(), walk.anchor, count) for table in self.residuals
        ]
        return before, after


def calibrate(
    walk: Walk,
    anchors: Anchors,
    settings: Settings,
    *,
    surveyed: bool,
    positions: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> Calibration:
    """Fit orientations, range offsets, noise levels and, on request, positions."""
    given = Problem(anchors, settings, surveyed)
    problem, fit, mistakes = _mend(given, walk)
    progress(0.3)
    verdicts = _candidates(fit.walk, len(anchors), positions)
    mirrors = [m for m in mistakes if m.kind in (Kind.MIRRORED_AZIMUTH, Kind.MIRRORED_ELEVATION)]
    free = verdicts == Verdict.CHANGED
    if positions:
        fit = problem.first_fit(fit.walk, fit.anchors, free)
    full, unchanged = Trial.run(problem, fit, free), Trial.run(problem, fit, free & False)
    progress(0.6)
    changes, std = difference(full.fit.anchors, problem.old), full.std()
    plain = _screen(problem, full, unchanged, verdicts)
    best = _choose(problem, fit, unchanged, verdicts, plain)
    kept = (verdicts == Verdict.CHANGED)[:, KIND]
    changes = np.where(kept, difference(best.fit.anchors, problem.old), changes)
    std = np.where(kept, best.std(), std)
    progress(0.8)
    best, noise, noise_verdicts = _with_noise(problem, best)
    verdicts = np.column_stack([verdicts, noise_verdicts])

    new, as_recorded = best.fit.anchors[np.arange(len(anchors))], fit.walk
    for mirror in mirrors:
        as_recorded = mirror.mended(as_recorded, anchors)[0]
    if mistakes:
        unchanged = Trial.run(given, replace(fit, walk=as_recorded), free & False)
    errors = (
        (unchanged.position_errors(given), best.position_errors(problem)) if surveyed else None
    )
    residuals = unchanged.residuals, best.residuals
    return Calibration(
        new, mistakes, verdicts, changes, std, noise, best.fit.walk, residuals, errors
    )


def _mend(problem: Problem, walk: Walk) -> tuple[Problem, Fit, list[Mistake]]:
    """Find the mistakes, and return a first fit with them put right."""
    mistakes: list[Mistake] = []
    free = _candidates(walk, len(problem.old), positions=False) == Verdict.CHANGED
    while True:
        fit = problem.first_fit(walk, aligned(walk, problem.old), free)
        named = {row for mistake in mistakes for row in mistake.rows}
        noise = np.median(np.fmax(fit.noise, [0.1, 0.02]), axis=0)
        found = [m for m in find_mistakes(fit.walk, problem.old, noise) if not named & {*m.rows}]
        if not problem.surveyed:  # one mistake bends the walk, and casts doubt on sound anchors
            found = [m for m in found if reconciles(m, walk, problem.old, problem.settings, noise)]
            found = found[:1]
        if not found:
            return problem, fit, mistakes
        for mistake in found:
            walk, old = mistake.mended(walk, problem.old)
            problem = replace(problem, old=old)
            mistakes.append(mistake)
        if not problem.surveyed:
            walk = in_places(roughly_located(walk, problem.old, problem.settings))


def _candidates(walk: Walk, count: int, positions: bool) -> Ints:
    """Return verdicts, (anchors, 3), that are CHANGED for each value worth fitting."""
    values = np.column_stack([np.fmax(walk.azimuth, walk.elevation), walk.range, walk.time])
    measured = means(values, walk.anchor, count)[1] > 0
    return np.where(measured & [True, True, positions], Verdict.CHANGED, Verdict.NOT_FITTED)


def _screen(problem: Problem, full: Trial, unchanged: Trial, verdicts: Ints) -> Bools:
    """Turn down the changes that residuals do not bear out, and mark those beyond doubt."""
    changes, std = difference(full.fit.anchors, problem.old), full.std()
    before, after = unchanged.losses(), full.losses()
    both = ~np.isnan(before + after)
    before, after = [np.where(both, loss, 0).sum(0) for loss in (before, after)]
    # Without truth the walk spreads one anchor's error over the others' residuals.
    pooled = after.sum() / (before.sum() + 1e-12)
    known = full.fit.std < _OPEN * PRIOR_STD
    chance = np.maximum(full.spread(), full.fit.scatter)
    significant = known & (abs(changes) > _SIGNIFICANT * chance)
    plain = np.zeros(verdicts.shape, bool)
    for kind, quantities in enumerate(([1], [0], [0, 1])):
        values = kind == KIND
        left = after[:, quantities].sum(1) / (before[:, quantities].sum(1) + 1e-12)
        for verdict, applies in (
            (Verdict.UNDETERMINED, ~known[:, values].any(1)),
            (Verdict.INSIGNIFICANT, ~significant[:, values].any(1)),
            (Verdict.RESIDUALS, (left if problem.surveyed else pooled) >= 1),
        ):
            verdicts[applies & (verdicts[:, kind] == Verdict.CHANGED), kind] = verdict
        independent = full.fit.persistence[quantities].max() < _INDEPENDENT
        plain[:, kind] = independent | (left < _GROSS)
        if not problem.surveyed and not independent:
            # Biased links can bend the walk and all anchors with it, to fit well and be wrong.
            wanted = verdicts[:, kind] == Verdict.CHANGED
            doubt = np.linalg.norm((std * known / PRIOR_STD)[wanted][:, values], axis=1)
            if (doubt > _FIRM).any():
                verdicts[wanted, kind] = Verdict.UNPROVEN
    return plain & (known & (abs(changes) > _OUTSTANDING * chance)).any()


def _choose(problem: Problem, fit: Fit, best: Trial, verdicts: Ints, plain: Bools) -> Trial:
    """Accept the plain changes unless positions suffer, and others only for a clear gain."""
    wanted = verdicts == Verdict.CHANGED
    accepted = wanted & False
    attempts = [(wanted & plain, False), (wanted, True)]
    attempts += [(wanted & kind, True) for kind in np.eye(3, dtype=bool)]
    tried = [accepted]
    errors = best.position_errors(problem) if problem.surveyed else None
    for more, doubtful in attempts:
        free = accepted | more
        if any((free == earlier).all() for earlier in tried):
            continue
        tried.append(free)
        trial = Trial.run(problem, fit, free)
        affected = (free & ~accepted).any(1) | (not problem.surveyed)
        gain = residual_gain = Gain.between(best.loss(affected), trial.loss(affected))
        new_errors = None
        if errors is not None:
            gain = Gain.between(errors, new_errors := trial.position_errors(problem))
        if gain.clear if doubtful else residual_gain.real and not gain.harmful:
            accepted, best, errors = free, trial, new_errors
    verdicts[wanted & ~accepted] = Verdict.POSITIONS if problem.surveyed else Verdict.RESIDUALS
    return best


def _with_noise(problem: Problem, trial: Trial) -> tuple[Trial, Floats, Ints]:
    """Give the anchors the noise levels of their residuals, unless positions suffer from it."""
    walk, count = trial.fit.walk, len(problem.old)
    noise = _noise(trial.residuals, walk, count)
    fitted = ~np.isnan(noise).all(1)

    def noisy(anchors: Anchors, levels: Floats) -> Anchors:
        old = np.column_stack([anchors.range_std, anchors.angle_std])
        range_std, angle_std = np.where(np.isnan(levels), old, levels).T
        return replace(anchors, range_std=range_std, angle_std=angle_std)

    others = [walk.region != region for region in range(len(trial.folds))]
    folds = [
        noisy(fold, _noise(trial.residuals[rows], walk[rows], count))
        for fold, rows in zip(trial.folds, others, strict=True)
    ]
    new = Trial(
        replace(trial.fit, anchors=noisy(trial.fit.anchors, noise)), folds, trial.residuals
    )
    independent = trial.fit.persistence.max() < _INDEPENDENT
    if problem.surveyed:
        gain = Gain.between(trial.position_errors(problem), new.position_errors(problem))
        helps = not gain.harmful if independent else gain.mean > gain.std
        verdict = Verdict.CHANGED if helps else Verdict.POSITIONS
    else:
        verdict = Verdict.CHANGED if independent else Verdict.UNPROVEN
    verdicts = np.where(fitted, verdict, Verdict.NOT_FITTED)
    return new if verdict == Verdict.CHANGED else trial, noise, verdicts


def _noise(residuals: Floats, walk: Walk, count: int) -> Floats:
    """Return each anchor's deviations, drawn towards the site's where it saw few places."""
    pooled = np.maximum(deviations(residuals, walk.evenly(), 0 * walk.anchor, 1), LEAST_NOISE)
    own = np.maximum(deviations(residuals, walk.evenly(), walk.anchor, count), LEAST_NOISE)
    heard = np.unique(np.column_stack([walk.anchor, walk.place]), axis=0)[:, 0]
    places = np.bincount(heard, minlength=count)[:, None]
    enough = np.bincount(walk.anchor, minlength=count)[:, None] >= _FEWEST_ROWS
    return np.where(enough, pooled * (own / pooled) ** (places / (places + 3)), np.nan)
