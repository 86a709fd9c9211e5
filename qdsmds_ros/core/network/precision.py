"""The covariances of a layout, the errors that averaging cannot shrink, and the range offset."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import hadamard
from scipy.special import expit

from qdsmds_ros.core.base.arrays import Batch, Floats, sums
from qdsmds_ros.core.base.linalg import einsum, outer
from qdsmds_ros.core.network.adjustment import Fit
from qdsmds_ros.core.network.noise import OUTLIER_SHARES, Noise

LASTING = 0.5  # the share of a link's variance that is taken not to average out; tuned

_HIDDEN_EXCESS = 1.5  # m, the root mean square by which reflections lengthen; tuned
_OFFSET_STD = 0.3  # m, of the antenna delay of modules that nobody has calibrated
_OFFSET_ODDS = 0.5  # the prior odds that a group has such an offset
_OFFSET_MEMORY = 20  # snapshots, in its running mean; tuned
_DELAY_STD = 0.05  # m, that a radio adds to all its ranges, even if it is calibrated; tuned
_DELAY_SHARE = 0.3  # of a common offset, by which uncalibrated radios differ besides; tuned
# Draws of each radio's own delay. They are orthogonal, and so exact, for up to 16 nodes.
_DRAWS = 16
_SIGNS = np.hstack([hadamard(_DRAWS), np.random.default_rng(0).choice([-1, 1], (_DRAWS, 1008))])


@dataclass(eq=False)
class Fixes(Batch):
    """What a snapshot says of n nodes."""

    position: Floats  # (3, n)
    covariance: Floats  # (3, 3, n)
    consider: Floats  # (3, 3, n), what biases add to the covariance of a filter
    yaw: Floats  # NaN where it is not determined
    yaw_std: Floats


def fixes(fit: Fit) -> tuple[Fixes, Noise]:
    """Return each node's fix, and the noise with the range offset that this snapshot updates."""
    graph, axes, group = fit.graph, fit.graph.axes, fit.graph.nodes.group
    ends, shared = graph.ranges.ends, graph.ranges.uncalibrated * 1.0
    factor = fit.normal_equations()

    # How far each node moves if all ranges grow by a metre, and under each draw of the delays.
    order = group.argsort(kind='stable')
    delays = _SIGNS[:, order.argsort() % _SIGNS.shape[1]]
    delays = delays * np.hypot(_DELAY_STD, _DELAY_SHARE * fit.noise.offset)[group]
    pulls = fit.pull(np.vstack([shared, delays[:, ends[0]] + delays[:, ends[1]]]))
    shifts = factor.solve(pulls)
    noise, doubt = _with_offset(fit, pulls[0], shifts[0])
    marginal = factor.marginals()
    lasting = (LASTING + _hidden_outliers(fit)) * marginal
    lasting += einsum('kin,kjn->ijn', shifts[1:], shifts[1:]) / _DRAWS
    lasting += outer(shifts[0], shifts[0]) * doubt[group]

    moved = fit.moved(-shifts[0] * (noise.offset - fit.noise.offset)[group])
    covariance, consider = np.zeros((2, 3, 3, len(graph)))
    block = np.ix_(axes, axes)
    covariance[block], consider[block] = (
        each[: len(axes), : len(axes)] for each in (marginal, lasting)
    )
    yaw_std = np.where(graph.turning, np.sqrt(marginal[-1, -1] + lasting[-1, -1]), np.nan)
    return Fixes(moved.position, covariance, consider, moved.yaw + 0 * yaw_std, yaw_std), noise


def offset_fitted(fit: Fit) -> Fit:
    """Return a fit with the range offset that this snapshot alone shows."""
    pull = fit.pull(fit.graph.ranges.uncalibrated * 1.0)
    shift = fit.normal_equations().solve(pull[None])[0]
    noise = replace(_with_offset(fit, pull, shift)[0], snapshots=fit.noise.snapshots)
    change = (noise.offset - fit.noise.offset)[fit.graph.nodes.group]
    return fit.moved(-shift * change).under(noise)


def _hidden_outliers(fit: Fit) -> Floats:
    """Return the factor on each node's covariance that covers reflections which still fit.

    The fewer ranges a tag has to spare, the more of a reflection it takes up by moving.
    """
    graph, node = fit.graph, fit.graph.ranges.ends.ravel()
    fitting = np.tile(fit.ranges.fits, 2)
    count, variance = sums(
        node, np.array([fitting, fitting * np.tile(fit.ranges.variance, 2)]), len(graph)
    )
    spare = np.maximum(count - len(graph.axes), 0)
    reflected = (fit.noise.outliers - OUTLIER_SHARES[0])[graph.nodes.group]
    return reflected * _HIDDEN_EXCESS**2 * count / (variance + 1e-12) / (1 + spare) ** 2


def _with_offset(fit: Fit, pull: Floats, shift: Floats) -> tuple[Noise, Floats]:
    """Return the noise with a new offset, and that offset's variance.

    An offset resembles a change of scale, and harms where it is fitted without need. So it is
    weighed against the hypothesis that there is none. Successive snapshots share their errors, so
    their mean is taken to be no more certain than one of them.
    """
    graph, noise, node = fit.graph, fit.noise, fit.graph.ranges.ends[0]
    weight = fit.ranges.weight * graph.ranges.uncalibrated
    absorbed = graph.by_group((pull * shift).sum(0))  # by moving the tags
    information = np.maximum(graph.by_group(weight, node) - absorbed, 0)
    score = graph.by_group(weight * fit.residual, node) - graph.by_group(
        (fit.score() * shift).sum(0)
    )
    variance = 1 / (information + _OFFSET_STD**-2)
    seen = variance * (score + information * noise.offset)
    snapshots = noise.snapshots + (information > 0)
    mean = noise.seen_offset + (seen - noise.seen_offset) / snapshots.clip(1, _OFFSET_MEMORY)
    odds = np.log(_OFFSET_ODDS * np.sqrt(variance) / _OFFSET_STD) + mean**2 / (2 * variance)
    likely = expit(odds)
    doubt = likely * (variance + (1 - likely) * mean**2)
    return replace(noise, offset=likely * mean, seen_offset=mean, snapshots=snapshots), doubt
