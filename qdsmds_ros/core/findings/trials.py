"""Locating the same snapshots under each hypothesis, to see how well it fits.

A snapshot's misfit is the logarithm of its chi-square for each degree of freedom, so that neither
a wrong noise level nor a few outliers can decide. A hypothesis must lower the mean misfit by far,
and by more the less evidence there is.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.adjustment import ADJUSTABLE, adjusted
from qdsmds_ros.core.findings.differences import units, unsynchronized
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.findings.mistakes import (
    LEARNT,
    Mistake,
    conventions,
    poses,
    scaled,
    unequal_offsets,
)
from qdsmds_ros.core.findings.views import view, without
from qdsmds_ros.core.mds.weighted import qdsmds
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import refine

SOUND = 1.0  # the misfit of snapshots whose noise is 1.4 times what was configured
HALVED = math.log(4)  # the fall in misfit when the residuals are halved
_LUCK = 6.0  # the fall that chance can give the best of all hypotheses, on one degree of freedom
_LUCK_OF_ONE = 2.0  # and the fall that it can give one hypothesis against another
ALIKE = 0.2  # misfits that differ by less cannot be told apart
_SPOT = 1.0  # m, within which errors repeat
_SUSPECTS = 8  # anchors that are tried one by one
_FINALISTS = 8  # hypotheses whose solutions are refined
_ADJUSTMENTS = (4, 12)  # steps of a joint fit with the tags: always, and while it gains
DELAYED = (Fault.BIASED, Fault.CLOCK_OFFSET)


@dataclass(frozen=True)
class Trial:
    """How the snapshots fit under one hypothesis."""

    mistake: Mistake
    links: Links
    position: Floats  # (3, n)
    freedom: Floats  # of each snapshot
    misfit: float

    def explains(self, given: 'Trial', excused: float) -> bool:
        """Say whether it fits so much better than the site as `given` that it is to be named."""
        # What blames single anchors has many rivals, and so must leave little unexplained.
        left = max(self.misfit - excused, 0) * bool(self.mistake.rows or self.mistake.fitted)
        if self.mistake.fault in (Fault.RANGE_UNIT, Fault.ANCHOR_UNIT):
            # Making everything smaller also shrinks the errors of other causes.
            left = min(max(self.misfit - SOUND - excused, 0), -2 * math.log(self.mistake.unit))
        return given.misfit - self.misfit > HALVED / 2 + left + self._luck(_LUCK)

    def excuses(self, given: 'Trial', best: 'Trial') -> bool:
        """Say whether it is an offset or scale, which tags learn, and the `best` is no better."""
        return (
            self.mistake.fault in LEARNT
            and self.explains(given, 0)
            and self.cost - best.cost < best._luck(_LUCK_OF_ONE)
        )

    def as_bias(self, trials: list['Trial']) -> Mistake | None:
        """Return the bias that fits as well as this wrong place, as when tags keep one bearing."""
        biases = (
            each.mistake
            for each in trials
            if each.mistake.fault in DELAYED
            and each.mistake.rows == self.mistake.rows
            and each.misfit < self.misfit + ALIKE / 2
        )
        return next(biases, None) if self.mistake.fault is Fault.MOVED else None

    @property
    def cost(self) -> float:
        """Return the misfit, with a price for fitted values, blamed anchors and long offsets."""
        mistake = self.mistake
        price = min(mistake.fitted / 3, 1) + bool(mistake.rows) + 2 * mistake.excess
        return self.misfit + ALIKE * price

    def is_untested(self) -> bool:
        """Say whether each anchor has its own offset at one spot, where that fits anything."""
        width = np.ptp(np.quantile(self.position[:2], [0.1, 0.9], axis=1), axis=0).max()
        return self.mistake.fault is Fault.UNEQUAL_OFFSETS and bool(width < _SPOT)

    def misfits(self) -> Floats:
        """Return the misfit of each snapshot."""
        return np.log1p(_chi2(self.links, self.position) / np.maximum(self.freedom, 1))

    def _luck(self, fall: float) -> float:
        """Divide a `fall` by the degrees of freedom. Errors within one square metre repeat."""
        first = np.unique(np.round(self.position[:2].T), axis=0, return_index=True)[1]
        return fall / max(float(self.freedom[first].sum()) - self.mistake.fitted, 0.75)


def rivals(
    given: Trial, samples: Samples, settings: Settings, truth: Floats | None
) -> Iterator[Trial]:
    """Yield the trials of the most promising mistakes in the site as `given`."""
    anchors, residuals = given.mistake.anchors, Likelihood(given.links, given.position)
    ends = np.append(samples.anchor, samples.reference)
    chi2 = np.bincount(ends + 1, np.tile(np.log1p(residuals.chi2.sum(0)), 2))[1:]
    suspects = [row for row in np.argsort(-chi2)[:_SUSPECTS].tolist() if chi2[row] > 0]
    mistakes = [*conventions(anchors, suspects, samples), *units(anchors, samples)]
    for row in suspects:
        position = _located_without(given.links, row, settings) if truth is None else truth
        if len((seen := view(given.links, row, position))[0]) > 2:
            mistakes += poses(anchors, row, *seen)
    rough = tried(mistakes, samples, settings, truth, steps=0)
    rough.sort(key=lambda each: each.cost)
    finalists = [each.mistake for each in rough if each.mistake.fault is not Fault.OFFSET]
    finalists = finalists[:_FINALISTS]
    ranging = np.unique(ends[np.tile(np.isfinite(samples.range), 2) & (ends >= 0)]).tolist()
    if len(ranging) > 1:
        common = [each.mistake for each in rough if each.mistake.fault is Fault.OFFSET][:1]
        start = common[0].anchors if common else anchors
        offsets = (start.range_offset - anchors.range_offset)[ranging]
        finalists += [*common, unequal_offsets(anchors, ranging, offsets, of_clocks=not common)]
        finalists += [scaled(anchors, 0, 1)] if common else unsynchronized(anchors, samples)
    yield from _adjusted(finalists, given.mistake, samples, settings, truth)
    if truth is None:
        yield from _unconfined(anchors, samples, settings)


def _adjusted(
    mistakes: list[Mistake],
    given: Mistake,
    samples: Samples,
    settings: Settings,
    truth: Floats | None,
) -> list[Trial]:
    """Try the `mistakes`, and return the best trial of each while its values are adjusted."""
    best = tried(mistakes, samples, settings, truth)
    bounds = Bounds(settings) if truth is None else None
    latest = {n: each for n, each in enumerate(best) if each.mistake.fault in ADJUSTABLE}
    for steps in range(1, _ADJUSTMENTS[1] + 1):
        if not latest:
            break
        further = [
            adjusted(t.mistake, given, t.links, t.position, bounds) for t in latest.values()
        ]
        trials = zip(list(latest), tried(further, samples, settings, truth), strict=True)
        for number, trial in trials:
            latest[number] = trial
            if steps >= _ADJUSTMENTS[0] and trial.cost > best[number].cost - ALIKE / 2:
                del latest[number]
            best[number] = min(best[number], trial, key=lambda each: each.cost)
    return best


def _unconfined(anchors: Anchors, samples: Samples, settings: Settings) -> Iterator[Trial]:
    """Yield the trials without `height`, and without `bounds`, of those that are set."""
    flat = anchors.flat.all() and settings.height == 0  # which then comes from the anchors file
    for fault, freed in (
        (Fault.FLAT if flat else Fault.HEIGHT, replace(settings, height=math.nan)),
        (Fault.BOUNDS, replace(settings, bounds=Settings().bounds)),
    ):
        if repr(freed) != repr(settings):
            [trial] = tried([Mistake(fault, anchors)], samples, freed, None)
            detail = 'tags fit around ({:.1f}, {:.1f}, {:.1f})'.format(
                *np.median(trial.position, 1)
            )
            if fault is Fault.FLAT:
                detail = (
                    f'those fit about {np.median(abs(trial.position[2])):.1f} m below or above'
                )
            yield replace(trial, mistake=Mistake(fault, anchors, (), detail, fitted=1))


def tried(
    mistakes: Sequence[Mistake],
    samples: Samples,
    settings: Settings,
    truth: Floats | None,
    steps: int = 10,
) -> list[Trial]:
    """Solve the snapshots under all hypotheses, as one batch, with `steps` of refinement."""
    parts, bounds = [mistake.links(samples) for mistake in mistakes], Bounds(settings)
    rays = type(parts[0].rays).concatenate([part.rays for part in parts])
    links = Links(rays, np.tile(parts[0].counts, len(parts)))
    position = _solved(links, bounds) if truth is None else np.tile(truth, len(parts))
    if steps and truth is None:  # at a scale that leaves no outliers, so by least squares
        scale = np.tile(1 + np.nan_to_num(_chi2(links, position)), (2, 1))
        position = refine(
            links.scaled(scale), position, bounds, tolerance=1e-5, steps=steps
        ).position
    freedom = np.maximum(parts[0].constraints - bounds.unknowns * (truth is None), 0.0)
    chi2 = _chi2(links, position).reshape(len(parts), -1)
    fitted = np.array([[mistake.fitted] for mistake in mistakes])
    chi2 /= np.maximum(1 - fitted / max(freedom.sum(), 1), 0.1)  # each value uses up a degree
    misfits = np.nan_to_num(np.log1p(chi2 / np.maximum(freedom, 1)), nan=99).mean(1)
    positions = np.split(position, len(parts), 1)
    return [
        Trial(mistake, part, at, freedom, misfit)
        for mistake, part, at, misfit in zip(mistakes, parts, positions, misfits, strict=True)
    ]


def _solved(links: Links, bounds: Bounds) -> Floats:
    """Return the better of QD-SMDS's two solutions; of two that are as good, the lower."""
    images = qdsmds(links, bounds, runs=2)
    excess = np.log1p(_chi2(links, images.best)) - np.log1p(_chi2(links, images.other))
    return np.where(excess <= np.sign(images.other[2] - images.best[2]), images.best, images.other)


def _chi2(links: Links, position: Floats) -> Floats:
    residuals = Likelihood(links, position)
    return links.total(residuals.chi2.sum(0))


def _located_without(links: Links, row: int, settings: Settings) -> Floats:
    """Return where all anchors but one put the tags, or NaN where they are too few."""
    (others, tags), bounds = without(links, row), Bounds(settings)
    position = np.full((3, len(links)), np.nan)
    if len(tags):
        enough = others.constraints >= bounds.unknowns
        position[:, tags] = np.where(enough, _solved(others, bounds), np.nan)
    return position
