"""Trying a fit in the regions that were left out of it."""

from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, run_starts
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.fit import Fit, Problem
from qdsmds_ros.core.calibration.residuals import QUANTITY, means, median
from qdsmds_ros.core.calibration.walk import locate

_EPOCHS_LOCATED = 1200
_WORTHWHILE = 0.1  # the fall in the logarithm of an error that pays for a doubtful change
_HARMLESS = 0.02
_SURE = 2.0  # standard errors


@dataclass(frozen=True)
class Trial:
    """A fit, and how each region fares under the same fit made without it."""

    fit: Fit
    folds: list[Anchors]  # by the region left out
    residuals: Floats  # (n, 3), of each row under its region's fold

    @classmethod
    def run(cls, problem: Problem, start: Fit, free: Bools) -> 'Trial':
        """Fit the `free` values to the whole walk, and then without each region in turn."""
        fit = problem.refit(start, free)
        walk, folds = fit.walk, []
        residuals = np.empty((len(walk), 3))
        for region in range(walk.region.max() + 1):
            out, fold = walk.region == region, fit.anchors
            if out.any() and not out.all():
                if free.any():
                    fold = problem.refit(replace(fit, walk=walk[~out]), free, steps=6).anchors
                tried = replace(fit, anchors=fold, walk=walk[out])
                if not problem.surveyed:
                    tried = replace(problem, old=fold).refit(tried, free & False, steps=4)
                residuals[out] = problem.residuals(tried)
            folds.append(fold)
        return cls(fit, folds, residuals)

    def loss(self) -> Floats:
        """Return the mean robust loss in each place."""
        walk = self.fit.walk
        loss = np.log1p((self.residuals / self.fit.noise[walk.anchor][:, QUANTITY]) ** 2 / 4)
        mean, count = means(loss.reshape(-1, 1), walk.place.repeat(3), walk.place.max() + 1)
        return np.where(count > 0, mean, np.nan)[:, 0]

    def position_errors(self, settings: Settings) -> Floats:
        """Return the median distance of the fixes from the truth in each place."""
        places = np.unique(self.fit.walk.place)
        walk = self.fit.walk.thinned(max(_EPOCHS_LOCATED // len(places), 3))
        first = walk.region * len(self.fit.anchors)
        reference = np.where(walk.reference < 0, -1, walk.reference + first)
        as_one = replace(walk, anchor=walk.anchor + first, reference=reference)
        position, found = locate(as_one, Anchors.concatenate(self.folds), settings)
        first_rows = run_starts(walk.slot)
        truth = means(walk.position, walk.epochs(), len(first_rows))[0]  # as a fix is a mean too
        distance = np.linalg.norm(position[first_rows] - truth, axis=1)
        distance, place = np.where(found[first_rows], distance, np.nan), walk.place[first_rows]
        order = place.argsort(kind='stable')
        here = np.split(distance[order], run_starts(place[order])[1:])
        return np.array([median(values, np.ones(len(values))) for values in here])


@dataclass(frozen=True)
class Gain:
    """By how much the logarithm of an error falls, on average over places."""

    mean: float
    std: float

    @classmethod
    def between(cls, before: Floats, after: Floats) -> 'Gain':
        """Compare two errors in each place where both are known."""
        falls = np.log((before + 1e-3) / (after + 1e-3))
        falls = falls[~np.isnan(falls)]
        if len(falls) < 2:
            return cls(0.0, np.inf)
        return cls(float(falls.mean()), float(falls.std(ddof=1) / np.sqrt(len(falls))))

    @property
    def real(self) -> bool:
        """Say whether there is a gain beyond chance."""
        return self.mean > _SURE * self.std

    @property
    def clear(self) -> bool:
        """Say whether the gain is both worth having and beyond chance."""
        return self.real and self.mean > _WORTHWHILE

    @property
    def harmful(self) -> bool:
        """Say whether there is a loss beyond chance."""
        return self.mean < -max(_HARMLESS, _SURE * self.std)
