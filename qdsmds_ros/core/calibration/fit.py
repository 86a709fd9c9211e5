"""Robust least squares for the anchors and, without truth, for the walk as well.

An anchor has seven values: a turn about its own axes, its range offset, and a shift. Each has
a wide prior, so that what the data leave open stays where it was. The walk's positions are
eliminated by the Schur complement, as in bundle adjustment.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, run_starts
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.residuals import QUANTITY, compare, deviations, persistence
from qdsmds_ros.core.calibration.walk import Walk, noise_levels

KIND = np.array([0, 0, 0, 1, 2, 2, 2])  # of each value: orientation, range offset or position
PRIOR_STD = np.array([0.35, 0.5, 0.5])[KIND]  # rad, m and m
LEAST_NOISE = np.array([1e-3, 1e-4])  # m and rad

_CAUCHY = np.array([9.0, 16.0])  # the chi-square at which a range, or a direction, counts half
_TILT_STD = 0.02  # rad; the prior for an anchor with no elevations, which says little of its tilt
_SETTLED = 0.03  # a step of so many deviations ends the fit
_LONGEST_STRIDE = 1.0  # m, of a tag in one step


@dataclass(frozen=True)
class Fit:
    """Anchors, the walk that goes with them, and what was learnt about the errors."""

    anchors: Anchors
    walk: Walk
    noise: Floats  # (anchors, 2)
    persistence: Floats  # (2,)
    std: Floats  # (anchors, 7)
    scatter: Floats  # the part of `std` that comes from noise, not from what is left open


@dataclass(frozen=True)
class Problem:
    """What all fits to one recording share."""

    old: Anchors
    settings: Settings
    surveyed: bool  # the walk's positions are the truth

    def first_fit(self, walk: Walk, start: Anchors, free: Bools) -> Fit:
        """Fit the `free` kinds of value, (anchors, 3), and the noise too."""
        rough = np.maximum(noise_levels(start, self.settings), [0.3, 0.2])
        fit = Fit(start, walk, rough, np.ones(2), *np.zeros((2, len(start), 7)))
        for _ in range(4):
            fit = self._with_noise(self.refit(fit, free, steps=6))
        return self.refit(fit, free)

    def refit(self, fit: Fit, free: Bools, steps: int = 12) -> Fit:
        """Go on from `fit` by Gauss-Newton steps, with all but the `free` values as they were."""
        loose = free[:, KIND]
        changes = difference(fit.anchors, self.old) * loose
        prior = np.broadcast_to(PRIOR_STD**-2.0, loose.shape).copy()
        prior[:, :3] /= 1 + (changes[:, :3] ** 2 * prior[:, :3]).sum(1, keepdims=True) ** 2
        walk, bounds = fit.walk, Bounds(self.settings)
        elevations = np.bincount(walk.anchor, ~np.isnan(walk.elevation), len(loose))
        prior[elevations == 0, :2] = _TILT_STD**-2
        std, scatter = np.zeros((2, *loose.shape))
        epoch, share = walk.epochs(), _shares(walk, fit.persistence)
        for _ in range(steps):
            errors, by_tag, by_turn = compare(walk, changed(self.old, changes))
            by_turn = by_turn @ self.old.rotation[walk.anchor]
            root = np.sqrt(_weights(errors, fit.noise[walk.anchor]) * share)[..., None]
            by_offset = np.broadcast_to([[1.0], [0], [0]], (len(walk), 3, 1))
            by_anchor = np.concatenate([by_turn, by_offset, -by_tag], 2) * root
            slopes = _sparse(by_anchor, walk.anchor, len(loose))[:, loose.ravel()]
            left = (np.nan_to_num(errors) * root[..., 0]).ravel()
            normal = (slopes.T @ slopes).toarray() + np.diag(prior[loose])
            pull = slopes.T @ left - (prior * changes)[loose]
            if not self.surveyed:
                moves, spread = self._tag_terms(walk, by_tag * root)
                inverse = _sparse(spread, np.arange(len(spread)), len(spread))
                coupling, tag_pull = moves.T @ slopes, moves.T @ left
                normal -= (coupling.T @ (inverse @ coupling)).toarray()
                pull -= coupling.T @ (inverse @ tag_pull)
            covariance = linalg.inv(normal) if len(normal) else normal
            step = covariance @ pull
            changes = _stepped(changes, loose, step)
            std[loose] = np.sqrt(abs(covariance.diagonal()))
            settled = (abs(step) < _SETTLED * std[loose]).all()
            if not self.surveyed:
                stride = (inverse @ (tag_pull - coupling @ step)).reshape(-1, 3)
                stride /= np.maximum(linalg.norm(stride, axis=1) / _LONGEST_STRIDE, 1)[:, None]
                walk = replace(walk, position=bounds.clip((walk.position + stride[epoch]).T).T)
                settled &= stride.ravel() @ tag_pull < 0.01 * share.sum() / 3
            if settled:
                break
        scatter[loose] = np.sqrt(abs(std[loose] ** 2 - covariance**2 @ prior[loose]))
        anchors = changed(self.old, changes)
        return replace(fit, anchors=anchors, walk=walk, std=std, scatter=scatter)

    def residuals(self, fit: Fit) -> Floats:
        """Return the residuals, enlarged by what solving for the walk has taken out of them."""
        errors, by_tag, _ = compare(fit.walk, fit.anchors)
        if self.surveyed:
            return errors
        slopes = by_tag * np.sqrt(_weights(errors, fit.noise[fit.walk.anchor]))[..., None]
        spread = self._tag_terms(fit.walk, slopes)[1][fit.walk.epochs()]
        spare = 1 - ((slopes @ spread) * slopes).sum(2)
        return errors / np.sqrt(np.where(spare > 0.05, spare, np.nan))

    def _tag_terms(self, walk: Walk, slopes: Floats) -> tuple[sparse.csr_matrix, Floats]:
        """Return the weighted slopes by the walk's positions, and each position's covariance."""
        slopes = slopes * ~Bounds(self.settings).known.ravel()
        information = np.add.reduceat(slopes.swapaxes(1, 2) @ slopes, run_starts(walk.slot))
        ridge = 1e-6 * np.trace(information, axis1=1, axis2=2) + 1e-9
        spread = np.linalg.inv(information + np.eye(3) * ridge[:, None, None])
        return _sparse(slopes, walk.epochs(), len(spread)), spread

    def _with_noise(self, fit: Fit) -> Fit:
        errors, walk = self.residuals(fit), fit.walk
        pooled = deviations(errors, walk.evenly(), 0 * walk.anchor, 1)
        own = deviations(errors, walk.evenly(), walk.anchor, len(fit.anchors))
        # An anchor that seems exact would draw the walk to itself, and then seem more so.
        noise = np.fmax(np.fmax(own, 0.7 * pooled), LEAST_NOISE)
        noise = np.where(np.isnan(pooled), fit.noise, noise)
        scaled = errors / noise[walk.anchor][:, QUANTITY]
        return replace(fit, noise=noise, persistence=persistence(walk, scaled))


def difference(new: Anchors, old: Anchors) -> Floats:
    """Return the seven values of each anchor that lead from `old` to `new`."""
    turn = Rotation.from_matrix(old.rotation.swapaxes(1, 2) @ new.rotation).as_rotvec()
    return np.column_stack(
        [turn, new.range_offset - old.range_offset, new.position - old.position]
    )


def changed(old: Anchors, changes: Floats) -> Anchors:
    """Return the anchors with seven values each applied."""
    return replace(
        old,
        rotation=old.rotation @ Rotation.from_rotvec(changes[:, :3]).as_matrix(),
        range_offset=old.range_offset + changes[:, 3],
        position=old.position + changes[:, 4:],
    )


def _stepped(changes: Floats, loose: Bools, step: Floats) -> Floats:
    """Add a step to the loose values. Turns are composed, since they may be large."""
    steps = np.zeros(changes.shape)
    steps[loose] = step
    turn = Rotation.from_rotvec(steps[:, :3]) * Rotation.from_rotvec(changes[:, :3])
    return np.column_stack([turn.as_rotvec(), (changes + steps)[:, 3:]])


def _weights(errors: Floats, noise: Floats) -> Floats:
    """Return inverse variances, (n, 3), lowered as the Cauchy loss asks."""
    squares = np.nan_to_num(errors / noise[:, QUANTITY]) ** 2
    chi2 = np.column_stack([squares[:, 0], squares[:, 1:].sum(1)])
    return (1 / (1 + chi2 / _CAUCHY) / noise**2)[:, QUANTITY] * ~np.isnan(errors)


def _shares(walk: Walk, correlation: Floats) -> Floats:
    """Return what each row is worth, (n, 1), given the others in its place.

    The more errors persist, the more evenly places count. Even if they do not, the longest stop
    counts as four typical places at most.
    """
    heard = np.unique(np.column_stack([walk.place, walk.anchor]), axis=0)[:, 0]
    repeats = np.bincount(walk.place) / np.maximum(np.bincount(heard), 1)
    least = 1 / (1 + 3 * np.median(repeats[repeats > 0]))
    return 1 / (1 + (repeats[walk.place, None] - 1) * max(correlation.max(), least))


def _sparse(blocks: Floats, column: Ints, count: int) -> sparse.csr_matrix:
    """Return the matrix that has one of the (n, 3, k) blocks in each row of blocks."""
    shape = (3 * len(blocks), blocks.shape[2] * count)
    return sparse.bsr_matrix((blocks, column, np.arange(len(blocks) + 1)), shape).tocsr()
