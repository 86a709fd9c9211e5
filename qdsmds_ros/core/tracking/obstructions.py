"""Weighing the hypotheses on each tag's biases against its window.

Arrays hold first each tag's hypothesis that no link reads long, and then one for each ray.
"""

from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import apply, dot, outer, product, quadratic
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.mds.weighted import qdsmds
from qdsmds_ros.core.models.priors import FIRST_VARIANCE, under_floor, unusual_height
from qdsmds_ros.core.solver.likelihood import Likelihood, by_kind
from qdsmds_ros.core.tracking.biases import OBSTRUCTED, Evidence, Posterior
from qdsmds_ros.core.tracking.hypotheses import cover
from qdsmds_ros.core.tracking.noise import LinkNoise

_MANY = 8  # ranges, among which a long one does little harm, and is seldom the only one
_ODD = 3.0  # the cost of a height that may come from a long link
_ONE_WINDOW = 8.0  # the most chi-square that a window adds, as it may hold a passing reflection
_CERTAIN = 0.9  # the probability at which a hypothesis is named


class Biases(NamedTuple):
    """What is to be taken off the ranges of n tags."""

    delay: Floats
    excess: Floats  # of each ray
    covariance: Floats  # (3, 3, n), that the doubt about both adds to a position
    delayed: Bools  # the tag's delay is beyond doubt
    obstructed: Bools  # it is beyond doubt that this ray reads long


class BiasHypotheses:
    """The hypotheses of the tags in one window."""

    def __init__(
        self,
        fit: Likelihood,
        unaged: Links,
        delay: Floats,
        excess: Floats,
        noise: LinkNoise,
        bounds: Bounds,
    ) -> None:
        """Take the `fit` of links from which a `delay` and an `excess` have been taken off.

        Outliers are no evidence of a bias. But if the other links have nothing to spare, it may
        be one of those that is wrong. Then ranges that are rejected time after time count too.
        """
        links, count = fit.links, len(fit.links)
        clear, enough = noise.line_of_sight(links, bounds.unknowns)
        self._needed = (~enough | (excess > 2 * SITE_ERROR)) * (4 * noise.rejected - 1.6).clip(
            0, 1
        )
        counted = np.square(fit.robust * clear)
        counted = np.array([np.maximum(counted, self._needed), counted]) + 1e-9

        def witnesses(links: Links) -> Likelihood:
            weight = links.inflated(SITE_ERROR**2 / 2).rays.weight * counted
            return fit.reweighted(fit.links.changed(weight=weight), np.ones(len(clear)))

        # Older rays are weaker evidence, but in turn they all move the track alike.
        self._aged = witnesses(links)
        self._fit = self._aged if unaged.rays.weight is links.rays.weight else witnesses(unaged)
        self._count, self._bounds = count, bounds
        self._applied = (excess + links.broadcast(delay)) * links.ranged
        self._tag = np.append(np.arange(count), links.broadcast(np.arange(count)))
        few = links.broadcast(links.total(links.quantities[0]) < _MANY)
        self._possible = np.append(np.ones(count), links.ranged * few) > 0

    def restarted(self, past: Evidence, worth: Floats) -> Evidence:
        """Forget what is known of a link's excess where it is rejected: that may have changed."""
        if len(rows := self._count + (self._needed > 0.5).nonzero()[0]):
            cost, tag = past.posterior(worth[self._tag]).cost, self._tag[rows]
            order = np.lexsort((np.where(self._possible, cost, np.inf), self._tag))
            best = order[self._tag[order].searchsorted(tag)]
            fresh, other = past[best].without_excess(worth[tag]), rows != best
            fresh.prior += OBSTRUCTED * other
            better = ~other | (cost[rows] > cost[best] + OBSTRUCTED)
            past[rows[better]] = fresh[better]
        return past

    def weighed(
        self, past: Evidence, weight: Floats, kept: Floats, worth: Floats, settings: Settings
    ) -> tuple[Evidence, Biases]:
        """Add the window to the `past` with a `weight`. Return the sum, and what follows from it.

        The window is linearized at the track. Where a hypothesis puts its tag too far from there,
        or the track is at an odd height, QD-SMDS finds the places of all that tag's hypotheses,
        and each is linearized at its own.
        """
        tag, fit, links, bounds = self._tag, self._fit, self._fit.links, self._bounds
        weight = np.minimum(weight, _ONE_WINDOW / (_misfit(self._aged, bounds) + 1e-30))
        weight, kept, worth, none = weight[tag], kept[tag], worth[tag], np.zeros((3, self._count))
        delay, excess = _quadratics(self._aged, self._applied, bounds)
        by_range = fit.range_gain(fit.covariance(bounds))
        prior = np.where(np.arange(len(tag)) < self._count, 0, OBSTRUCTED)
        window = Evidence(prior, delay.take(tag, 1), np.hstack([none, excess]))
        evidence = past.added(window, weight, kept)
        posterior = evidence.posterior(worth)
        # How a position moves as the delay and the excess grow, (3, 2, hypotheses).
        gain = -np.stack([links.total(by_range).take(tag, 1), np.hstack([none, by_range])], 1)
        step = links.total(by_range * self._applied).take(tag, 1) + apply(gain, posterior.mean)
        place = fit.position.take(tag, 1) + step
        bent = (fit.curvature()[tag] * dot(step, step) ** 2 > 0.25) & self._possible
        spare = links.constraints - bounds.unknowns
        odd = (spare == 1) & (self._implausible(fit.position[2], FIRST_VARIANCE) > _ODD)
        far = odd | (self._total(bent) > 0) & (spare >= 0)
        if len(rows := (far[tag] & self._possible).nonzero()[0]):
            before = past[rows].posterior(worth[rows])
            before.mean[0] = posterior.mean[0, rows]
            found = self._relinearized(rows, before, settings.method)
            place[:, rows], window.delay[:, rows], window.excess[:, rows] = found
            evidence = past.added(window, weight, kept)
            posterior = evidence.posterior(worth)
        return evidence, self._mixed(posterior, evidence.delay[0] * worth, place, gain)

    def _mixed(self, posterior: Posterior, chi2: Floats, place: Floats, gain: Floats) -> Biases:
        """Average over the hypotheses, whose priors include those of their places.

        Unlikely hypotheses widen the covariance, but have no share in what moves the pose.
        """
        tag, count, bounds, (delay, excess) = self._tag, self._count, self._bounds, posterior.mean
        own = product(product(gain, posterior.covariance), gain.swapaxes(0, 1))
        variance = self._fit.covariance(bounds)[2, 2, tag] + own[2, 2]
        cost = self._implausible(place[2], variance)
        # An odd height alone does not make a link long: the ranges must disagree as well.
        cost = np.maximum(cost, (cost - _ODD - 2 * chi2)[tag])
        cost = np.where(self._possible, posterior.cost + cost, np.inf)
        least = np.minimum(cost[:count], np.minimum.reduceat(cost[count:], self._fit.links.starts))
        odds = np.exp((least[tag] - cost) / 2)
        share = np.maximum(odds**2 - 0.05, 0)
        probability, share = odds / self._total(odds)[tag], share / self._total(share)[tag]
        offset = place - self._total(place * share).take(tag, 1)
        certain = probability > _CERTAIN
        delayed = certain & (delay**2 > 16 * posterior.covariance[0, 0] + SITE_ERROR**2)
        return Biases(
            self._total(share * delay),
            (share * excess)[count:],
            self._total(own * share + outer(offset, offset * cover(probability))),
            self._total(delayed) > 0,
            certain[count:],
        )

    def _implausible(self, height: Floats, variance: Floats | float) -> Floats:
        return unusual_height(height, self._bounds) + under_floor(height, variance, self._bounds)

    def _total(self, values: Floats | Bools) -> Floats:
        """Sum over each tag's hypotheses."""
        return values[..., : self._count] + self._fit.links.total(values[..., self._count :])

    def _relinearized(self, rows: Ints, expected: Posterior, method: str) -> tuple[Floats, ...]:
        """Return the places of some hypotheses, and their quadratics there."""
        tag, links, bounds = self._tag[rows], self._fit.links, self._bounds
        rays, copies = links.rays_of(tag), links.select(tag)
        own = rays == copies.broadcast(rows - self._count)
        bias = copies.broadcast(expected.mean[0]) + own * copies.broadcast(expected.mean[1])
        bias *= copies.ranged
        doubt = own * copies.broadcast(expected.covariance[1, 1]) * copies.rays.weight[0]
        copies = copies.corrected(bias - self._applied[rays], 1 + doubt * [[1], [0]])
        images, costs = qdsmds(copies, bounds, method), []
        near = images.nearest(self._fit.position[:, tag])
        for place in (near, other := images.best + images.other - near):
            fit = Likelihood(copies, place)
            short = own * np.minimum(fit.residual[0] + bias, 0) / SITE_ERROR
            chi2 = copies.total(fit.chi2.sum(0) + short**2)
            costs.append(chi2 + self._implausible(place[2], FIRST_VARIANCE))
        place = np.where(costs[1] + _ODD < costs[0], other, near)
        aged = copies.changed(weight=self._aged.links.rays.weight[:, rays])
        fit = Likelihood(aged, place).reweighted(aged, np.ones(len(rays)))
        delay, excess = _quadratics(fit, bias, bounds)
        return place, delay, copies.total(excess * own)


def _misfit(fit: Likelihood, bounds: Bounds) -> Floats:
    """Return the chi-square that each tag's window leaves at the best position."""
    chi2 = dot(fit.links.rays.weight, by_kind(np.square(fit.residual)))
    return abs(fit.links.total(chi2) - quadratic(fit.covariance(bounds), fit.score()))


def _quadratics(fit: Likelihood, applied: Floats, bounds: Bounds) -> tuple[Floats, Floats]:
    """Return each tag's `Evidence.delay` and each ray's `Evidence.excess`, of one window.

    These are Schur complements, which leave the position free.
    """
    links, covariance = fit.links, fit.covariance(bounds)
    jacobian, (weight, of_angles), angles = fit.jacobian[0], links.rays.weight, fit.residual[1:]
    gain, residual = fit.range_gain(covariance), fit.residual[0] + applied
    score = fit.score() + links.total(jacobian * (weight * applied))
    chi2 = links.total(weight * residual**2 + of_angles * dot(angles, angles))
    excess = (
        weight
        * links.ranged
        * np.array(
            [
                1 - dot(jacobian, links.broadcast(links.total(gain))),
                residual - dot(jacobian, links.broadcast(apply(covariance, score))),
                1 - dot(jacobian, gain),
            ]
        )
    )
    delay = np.array([chi2 - quadratic(covariance, score), *links.total(excess[1::-1])])
    return delay, excess
