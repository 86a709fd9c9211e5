"""Robust least squares for the anchors and, without truth, for the walk as well.

An anchor has eight values: a turn about its own axes, a shift, and its ranges' offset and scale.
Each has a prior, so that what the data leave open stays where it was. The walk's positions are
eliminated by the Schur complement, as in bundle adjustment.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, run_starts
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.calibration.residuals import QUANTITY, Comparison, deviations, persistence
from qdsmds_ros.core.calibration.walk import ROUGH_NOISE, Walk

TURN, SHIFT, OFFSET, SCALE = range(4)
KIND = np.array([TURN] * 3 + [SHIFT] * 3 + [OFFSET, SCALE])  # of each value
LEAST_NOISE = np.array([1e-3, 1e-4])  # m and rad
INDEPENDENT = 0.1  # the correlation within places below which errors are mere noise

_CAUCHY = np.array([9.0, 16.0])  # the chi-square at which a range, or a direction, counts half
_SETTLED = 0.1  # a step that lowers the loss by less ends the fit
_LONGEST_STRIDE = 1.0  # m, of a tag in one step
_RIDGE = 1e-6  # of a position's information, which damps the steps of one that is loose


@dataclass(frozen=True)
class Fit:
    """Anchors, the walk that goes with them, and what was learnt about the errors."""

    anchors: Anchors
    walk: Walk
    noise: Floats  # (anchors, 2)
    persistence: Floats  # (2,)


class _Equations(NamedTuple):
    normal: sparse.csr_matrix  # of the free values, with the walk eliminated
    descent: Floats  # the loss's gradient, halved and negated
    walk_step: Floats  # (3 epochs,), if the anchors stay
    walk_response: sparse.csr_matrix  # of that step to theirs


@dataclass(frozen=True)
class Problem:
    """What all fits to one recording share."""

    old: Anchors
    prior_std: Floats  # (anchors, 8)
    bounds: Bounds
    surveyed: bool  # the walk's positions are the truth
    tied: bool = False  # all anchors' offsets change alike, and so do their scales

    def first_fit(self, walk: Walk, start: Anchors, free: Bools) -> Fit:
        """Fit the `free` values, (anchors, 8), and the noise too, from the worst guess at that."""
        noise = np.tile(ROUGH_NOISE, (len(start), 1))
        return self.settled(Fit(start, walk, noise, np.ones(2)), free)

    def settled(self, fit: Fit, free: Bools) -> Fit:
        """Go on from `fit`, by fitting the `free` values and the noise in turn.

        Under large noise the priors would hold the values, whose misfit would then pass for noise.
        """
        fit = replace(fit, noise=np.minimum(fit.noise, ROUGH_NOISE))
        for _ in range(4):
            fit = self.with_noise(self.refit(fit, free, steps=6))
        return self.refit(fit, free)

    def refit(self, fit: Fit, free: Bools, steps: int = 12) -> Fit:
        """Go on from `fit` by Gauss-Newton steps, with all but the `free` values as they were."""
        changes, share = difference(fit.anchors, self.old) * free, self._shares(fit)
        fit = self._moved(fit, changes, fit.walk.position)
        loss = self._loss(fit, changes, share)
        for _ in range(steps):
            equations = self._linearized(fit, changes, free, share)
            step = np.zeros(changes.shape)
            ties = self._ties(free)
            step[free] = ties @ self._solved(
                ties.T @ equations.normal @ ties, ties.T @ equations.descent
            )
            stride = (equations.walk_step - equations.walk_response @ step[free]).reshape(-1, 3)
            stride /= np.maximum(linalg.norm(stride, axis=1) / _LONGEST_STRIDE, 1)[:, None]
            stride = 0 if self.surveyed else stride[fit.walk.epochs()]
            for size in (1, 0.3, 0.05):
                further = _stepped(changes, size * step)
                trial = self._moved(fit, further, fit.walk.position + size * stride)
                if (gain := loss - self._loss(trial, further, share)) > 0:
                    fit, changes, loss = trial, further, loss - gain
                    break
            if not gain > _SETTLED + 1e-5 * loss:
                break
        return fit

    def loss(self, fit: Fit) -> float:
        """Return what the fit lowers: about the chi-square of the measurements and the priors."""
        return self._loss(fit, difference(fit.anchors, self.old), self._shares(fit))

    def covariance(self, fit: Fit, free: Bools) -> Floats:
        """Return the covariance of the `free` values."""
        changes, ties = difference(fit.anchors, self.old), self._ties(free)
        normal = self._linearized(fit, changes, free, self._shares(fit), ridge=1e-12).normal
        return ties @ self._solved(ties.T @ normal @ ties, ties.T.toarray())

    def std(self, fit: Fit, free: Bools) -> Floats:
        """Return the deviation of each value, (anchors, 8); zero for one that is not `free`.

        Differences alone show no offset that all share, so each is taken against the others' mean.
        """
        std, covariance, walk = np.zeros(free.shape), self.covariance(fit, free), fit.walk
        offsets = KIND[free.nonzero()[1]] == OFFSET
        if offsets.sum() > 1 and np.isnan(walk.range[walk.reference < 0]).all():
            centring = np.eye(len(offsets)) - np.outer(offsets, offsets) / offsets.sum()
            covariance = centring @ covariance @ centring
        std[free] = np.sqrt(abs(covariance.diagonal()))
        return std

    def walk_covariance(self, fit: Fit) -> Floats:
        """Return the covariance of each row's position, (n, 3, 3), given the anchors."""
        compared = Comparison(fit.walk, fit.anchors)
        jacobian = compared.by_tag() * np.sqrt(_weights(compared.residuals, fit))[..., None]
        unknown = ~self.bounds.known
        return self._tag_terms(fit.walk, jacobian)[1][fit.walk.epochs()] * unknown * unknown.T

    def residuals(self, fit: Fit) -> Floats:
        """Return the residuals, enlarged by what solving for the walk has taken out of them."""
        compared = Comparison(fit.walk, fit.anchors)
        errors = compared.residuals
        if self.surveyed:
            return errors
        jacobian = compared.by_tag() * np.sqrt(_weights(errors, fit))[..., None]
        jacobian, covariance = self._tag_terms(fit.walk, jacobian)
        spare = 1 - ((jacobian @ covariance[fit.walk.epochs()]) * jacobian).sum(2)
        return errors / np.sqrt(np.where(spare > 0.05, spare, np.nan))

    def with_noise(self, fit: Fit) -> Fit:
        """Return the fit with the noise and the persistence that its residuals show."""
        errors, walk = self.residuals(fit), fit.walk
        pooled = deviations(errors, walk.evenly(), 0 * walk.anchor, 1)
        own = deviations(errors, walk.evenly(), walk.anchor, len(fit.anchors))
        # An anchor that seems exact would draw the walk to itself, and then seem more so.
        noise = np.fmax(np.fmax(own, 0.7 * pooled), LEAST_NOISE)
        noise = np.where(np.isnan(pooled), fit.noise, noise)
        scaled = errors / noise[walk.anchor][:, QUANTITY]
        return replace(fit, noise=noise, persistence=persistence(walk, scaled))

    def _moved(self, fit: Fit, changes: Floats, position: Floats) -> Fit:
        anchors, walk = changed(self.old, changes), fit.walk
        position = position if self.surveyed else self.bounds.clip(position.T).T
        position = np.where(walk.other[:, None] < 0, position, anchors.position[walk.other])
        return replace(fit, anchors=anchors, walk=replace(walk, position=position))

    def _shares(self, fit: Fit) -> Floats:
        """Return what each row is worth, (n, 1): n rows count as n / (1 + (n - 1) correlation).

        The more errors persist, the more evenly places count. Even if they do not, the longest
        stop counts as four typical places at most. Without truth the same goes for all places
        of an anchor, since an error that spans the site could pass for a bent walk.
        """
        walk, count, correlation = fit.walk, len(fit.anchors), fit.persistence.max()
        heard = np.unique(walk.place * count + walk.anchor)
        repeats = np.bincount(walk.place) / np.maximum(np.bincount(heard // count), 1)
        least = 1 / (1 + 3 * np.median(repeats[repeats > 0]))
        share = 1 / (1 + (repeats[walk.place] - 1) * max(correlation, least))
        if not self.surveyed:
            share /= 1 + (np.bincount(heard % count)[walk.anchor] - 1) * correlation**2
        return share[:, None]

    def _prior(self, changes: Floats) -> Floats:
        """Return the weights of Cauchy priors, under which a few anchors may be far off."""
        squares = (changes / self.prior_std) ** 2 @ (KIND[:, None] == KIND)
        return 1 / (self.prior_std**2 * (1 + squares))

    def _loss(self, fit: Fit, changes: Floats, share: Floats) -> float:
        chi2 = _chi2(Comparison(fit.walk, fit.anchors).residuals, fit)
        squares = (changes / self.prior_std) ** 2 @ np.eye(4)[KIND]
        return float((share * _CAUCHY * np.log1p(chi2 / _CAUCHY)).sum() + np.log1p(squares).sum())

    def _linearized(
        self, fit: Fit, changes: Floats, free: Bools, share: Floats, ridge: float = _RIDGE
    ) -> _Equations:
        walk, count = fit.walk, len(self.old)
        compared = Comparison(walk, fit.anchors)
        errors = compared.residuals
        root = np.sqrt(_weights(errors, fit) * share)[..., None]
        by_tag, by_turn = compared.by_tag(), compared.by_turn() @ self.old.rotation[walk.anchor]
        by_lengths, by_reference = compared.by_lengths()
        by_anchor = np.concatenate([by_turn, by_lengths], 2) * root
        by_tag = by_tag * root
        jacobian = _sparse(by_anchor, walk.anchor, count)
        if (walk.reference >= 0).any():
            by_reference = np.concatenate([0 * by_turn, by_reference], 2) * root
            jacobian += _sparse(by_reference, walk.reference.clip(0), count)
        if (heard := walk.other >= 0).any():  # the tag of these rows is another anchor
            by_other = -by_anchor * (KIND == SHIFT) * heard[:, None, None]
            jacobian += _sparse(by_other, walk.other.clip(0), count)
        jacobian, prior = jacobian[:, free.ravel()], self._prior(changes)
        left = (np.nan_to_num(errors) * root[..., 0]).ravel()
        normal = jacobian.T @ jacobian + sparse.diags(prior[free], shape=(free.sum(),) * 2)
        descent = jacobian.T @ left - (prior * changes)[free]
        if self.surveyed:
            return _Equations(normal, descent, np.zeros(0), jacobian[:0])
        by_tag, covariance = self._tag_terms(walk, by_tag, ridge)
        moves = _sparse(by_tag, walk.epochs(), len(covariance))
        inverse = _sparse(covariance, np.arange(len(covariance)), len(covariance))
        coupling = moves.T @ jacobian
        walk_step, response = inverse @ (moves.T @ left), inverse @ coupling
        return _Equations(
            normal - coupling.T @ response, descent - coupling.T @ walk_step, walk_step, response
        )

    def _ties(self, free: Bools) -> sparse.csr_matrix:
        """Return the matrix that gives the step of each free value from the independent steps."""
        number = np.arange(free.size).reshape(free.shape)
        number = np.where(self.tied & (KIND >= OFFSET), number[0], number)[free]
        column = np.unique(number, return_inverse=True)[1]
        shape = len(column), column.max(initial=-1) + 1
        return sparse.csr_matrix((np.ones(len(column)), (np.arange(len(column)), column)), shape)

    def _solved(self, normal: sparse.csr_matrix, right: Floats) -> Floats:
        """With truth only differences join anchors, so the matrix is sparse."""
        if not len(right):
            return right
        return (
            splu(normal.tocsc()).solve(right)
            if self.surveyed
            else np.linalg.solve(normal.toarray(), right)
        )

    def _tag_terms(
        self, walk: Walk, jacobian: Floats, ridge: float = _RIDGE
    ) -> tuple[Floats, Floats]:
        """Return the Jacobians by the walk's unknown coordinates, and their covariances."""
        jacobian = jacobian * ~self.bounds.known.ravel() * (walk.other < 0)[:, None, None]
        information = np.add.reduceat(jacobian.swapaxes(1, 2) @ jacobian, run_starts(walk.slot))
        damping = ridge * np.trace(information, axis1=1, axis2=2) + 1e-9
        return jacobian, np.linalg.inv(information + np.eye(3) * damping[:, None, None])


def difference(new: Anchors, old: Anchors) -> Floats:
    """Return the eight values of each anchor that lead from `old` to `new`."""
    turn = Rotation.from_matrix(old.rotation.swapaxes(1, 2) @ new.rotation).as_rotvec()
    ranges = new.range_offset - old.range_offset, new.range_scale - old.range_scale
    return np.column_stack([turn, new.position - old.position, *ranges])


def changed(old: Anchors, changes: Floats) -> Anchors:
    """Return the anchors with eight values each applied."""
    return replace(
        old,
        rotation=old.rotation @ Rotation.from_rotvec(changes[:, :3]).as_matrix(),
        position=old.position + changes[:, 3:6],
        range_offset=old.range_offset + changes[:, 6],
        range_scale=old.range_scale + changes[:, 7],
    )


def _stepped(changes: Floats, step: Floats) -> Floats:
    """Add a step to the values. Turns are composed, since they may be large."""
    turn = Rotation.from_rotvec(step[:, :3]) * Rotation.from_rotvec(changes[:, :3])
    return np.column_stack([turn.as_rotvec(), (changes + step)[:, 3:]])


def _chi2(errors: Floats, fit: Fit) -> Floats:
    squares = np.nan_to_num(errors / fit.noise[fit.walk.anchor][:, QUANTITY]) ** 2
    return np.column_stack([squares[:, 0], squares[:, 1:].sum(1)])


def _weights(errors: Floats, fit: Fit) -> Floats:
    """Return inverse variances, (n, 3), lowered as the Cauchy loss asks."""
    weights = 1 / (1 + _chi2(errors, fit) / _CAUCHY) / fit.noise[fit.walk.anchor] ** 2
    return weights[:, QUANTITY] * ~np.isnan(errors)


def _sparse(blocks: Floats, column: Ints, count: int) -> sparse.csr_matrix:
    """Return the matrix that has one of the (n, 3, k) blocks in each row of blocks."""
    shape = (3 * len(blocks), blocks.shape[2] * count)
    return sparse.bsr_matrix((blocks, column, np.arange(len(blocks) + 1)), shape).tocsr()
