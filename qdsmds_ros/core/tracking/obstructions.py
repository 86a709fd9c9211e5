"""Weighing the hypotheses on each tag's biases against its window.

A range reads its distance, plus its tag's delay, plus an excess. A tag has one hypothesis that
there is no excess, one that it is a share of the distance, which is a range scale, and one
for each link that only this has one. Under each, the window's chi-square is a quadratic in the
position and the two biases. Eliminating the position leaves a quadratic in the biases, which
`biases.py` adds up over time and solves. The results are then averaged, each by the probability
of its hypothesis. This is Bayesian model averaging.

Arrays of hypotheses hold all tags' first one, then their second, and then those of rays.
"""

from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import apply, dot, outer, product, quadratic
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.mds.weighted import qdsmds
from qdsmds_ros.core.models.long_ranges import CERTAIN
from qdsmds_ros.core.models.priors import FIRST_VARIANCE, under_floor, unusual_height
from qdsmds_ros.core.solver.likelihood import Likelihood, by_kind
from qdsmds_ros.core.tracking.biases import (
    OBSTRUCTED_COST,
    SCALE_COST,
    SCALE_STD,
    Evidence,
    Posterior,
)
from qdsmds_ros.core.tracking.hypotheses import cover
from qdsmds_ros.core.tracking.tick import Tick

_MANY = 8  # ranges, among which a long one does little harm, and is seldom the only one; tuned
_SPOT_VARIANCE = SITE_ERROR**2 / 2  # m^2, of the errors that repeat at one spot; tuned
_ONE_WINDOW = 8.0  # the most chi-square that a window adds: that of one passing reflection
_PERSISTENT = (0.4, 0.65)  # the shares of outliers at which they begin to count, and do fully
_CORRECTED = 2 * SITE_ERROR  # m, of excess, from which a link is taken to be corrected
_ODD = 3.0  # the cost of a height that may come from a long link; tuned
_DISAGREEMENT = 2.0  # the cost of height that each unit of misfit may blame on a link; tuned
_NEGLIGIBLE = 0.05  # the squared odds against the best, below which a bias is not applied; tuned
_SIGNIFICANT = 16.0  # the chi-square of a delay that is reported: four deviations
_BENT = 0.25  # the chi-square by which a linearization may be off: half a deviation
_LARGEST_SCALE = 0.5  # which keeps ranges finite if they come in a wrong unit
_MIMICKED = 0.45  # of the lasting misfit that a scale leaves, what it can remove by chance; tuned


class Biases(NamedTuple):
    """What is to be taken off the ranges of n tags."""

    delay: Floats
    scale: Floats  # the share of its distance by which each range reads long
    excess: Floats  # of each ray
    covariance: Floats  # (3, 3, n), that the doubt about both adds to a position
    delayed: Bools  # the tag's delay is beyond doubt
    scaled: Bools  # and its scale
    obstructed: Floats  # the probability that each ray has an excess


class BiasHypotheses:
    """The hypotheses of the tags in one window."""

    def __init__(self, tick: Tick, sound: Floats, bounds: Bounds) -> None:
        """Take the window of a `tick`, whose links are `sound` with some probability."""
        links, unaged, count = tick.fit.links, tick.window.links, len(tick.fit.links)
        shared, excess = tick.state.tag_errors.biases, tick.state.link_errors.long.excess
        self._count, self._first, self._bounds = count, 2 * count, bounds
        self._applied = (excess + shared.of_rays(links)) * links.ranged
        tags, lengths = np.arange(count), links.total(links.quantities[0])
        self._tag = np.concatenate([tags, tags, links.broadcast(tags)])
        several, few = links.total(links.ranged) > 1, links.broadcast(lengths < _MANY)
        self._possible = np.concatenate([np.ones(count, bool), several, (links.ranged > 0) & few])
        self._scaled = np.arange(len(self._tag)) // count == 1

        # A scale takes up a part of any lasting errors of ranges, and that is no evidence of one.
        of_ranges = links.total(links.ranged) / links.total(links.degrees)
        lasting = tick.state.tag_errors.noise.correlation[0].clip(0, 1) * of_ranges
        self._mimicked = _MIMICKED * lasting
        self._disputed = _disputed(tick, bounds)
        inlier = np.square(tick.fit.robust * sound)
        counts = np.array([np.maximum(inlier, self._disputed), inlier]) + 1e-9
        # Older rays are weaker evidence, but in turn they all move the track alike.
        self._evidence = _weighted(tick.fit, links, counts)
        same = unaged.rays.weight is links.rays.weight
        self._geometry = self._evidence if same else _weighted(tick.fit, unaged, counts)

    def restarted(self, past: Evidence, worth: Floats) -> Evidence:
        """Forget what is known of the excess of a disputed link, since that may have changed.

        Its hypothesis begins anew from what its tag's best one says of the delay. So does that of
        a new link, which would otherwise win because no misfit has counted against it.
        """
        untried = (past.delay[0] == 0) & (past.delay[0, self._tag] != 0)
        anew = (self._disputed > 1 / 2) | untried[self._first :]
        if len(rows := self._first + anew.nonzero()[0]):
            cost, tag = past.posterior(worth[self._tag], self._scaled).cost, self._tag[rows]
            cost[untried] = np.inf
            order = np.lexsort((np.where(self._possible, cost, np.inf), self._tag))
            best = order[self._tag[order].searchsorted(tag)]
            fresh, is_best = past[best].without_excess(worth[tag]), rows == best
            fresh.prior += OBSTRUCTED_COST * ~is_best
            better = is_best | (cost[rows] > cost[best] + OBSTRUCTED_COST)
            past[rows[better]] = fresh[better]
        return past

    def weighed(
        self, past: Evidence, weight: Floats, kept: Floats, worth: Floats, method: str
    ) -> tuple[Evidence, Biases]:
        """Add the window to the `past` with a `weight`. Return the sum, and what follows from it.

        The window is linearized at the track. Where that will not do, QD-SMDS finds the place of
        each hypothesis, and it is linearized there.
        """
        tag, bounds = self._tag, self._bounds
        weight = np.minimum(weight, _ONE_WINDOW / (_misfit(self._evidence, bounds) + 1e-30))
        weight, kept, worth = weight[tag], kept[tag], worth[tag]
        delay, scale, excess = _quadratics(self._evidence, self._applied, bounds)
        counts = self._count, self._count, excess.shape[1]
        prior = np.repeat([0, SCALE_COST, OBSTRUCTED_COST], counts)
        window = Evidence(prior, delay.take(tag, 1), np.hstack([0 * scale, scale, excess]))
        evidence = past.added(window, weight, kept)
        posterior = evidence.posterior(worth, self._scaled)

        place, gain = self._places(posterior.mean)
        if len(rows := self._too_far(place, posterior.cost).nonzero()[0]):
            expected = past[rows].posterior(worth[rows], self._scaled[rows])
            expected.mean[0] = posterior.mean[0, rows]
            found = self._relinearized(rows, expected, method)
            place[:, rows], window.delay[:, rows], window.excess[:, rows] = found
            evidence = past.added(window, weight, kept)
            posterior = evidence.posterior(worth, self._scaled)
        return evidence, self._averaged(posterior, evidence.delay[0] * worth, place, gain)

    def _places(self, biases: Floats) -> tuple[Floats, Floats]:
        """Return where each hypothesis puts its tag, and how that moves with its two `biases`."""
        tag, fit, links = self._tag, self._geometry, self._geometry.links
        by_range = fit.range_gain(fit.covariance(self._bounds))
        by_scale = links.total(by_range * _per_scale(fit))
        by_excess = np.hstack([0 * by_scale, by_scale, by_range])
        gain = -np.stack([links.total(by_range).take(tag, 1), by_excess], 1)  # (3, 2, hypotheses)
        uncorrected = fit.position + links.total(by_range * self._applied)
        return uncorrected.take(tag, 1) + apply(gain, biases), gain

    def _too_far(self, place: Floats, cost: Floats) -> Bools:
        """Mark all hypotheses of a tag if one's `place` is far from its track, or that is odd."""
        tag, fit = self._tag, self._geometry
        step = place - fit.position.take(tag, 1)
        bent = (fit.curvature()[tag] * dot(step, step) ** 2 > _BENT) & self._possible
        bent &= ~self._scaled | (cost < cost[tag])  # an unlikely scale is not worth the work
        spare = fit.links.constraints - self._bounds.unknowns
        odd = (spare == 1) & (self._height_cost(fit.position[2], FIRST_VARIANCE) > _ODD)
        return (odd | (self._total(bent) > 0) & (spare >= 0))[tag] & self._possible

    def _averaged(self, posterior: Posterior, chi2: Floats, place: Floats, gain: Floats) -> Biases:
        """Average over the hypotheses. Unlikely ones widen the covariance, and move no pose."""
        tag, count, first, (delay, excess) = self._tag, self._count, self._first, posterior.mean
        within = product(product(gain, posterior.covariance), gain.swapaxes(0, 1))
        height_variance = self._geometry.covariance(self._bounds)[2, 2, tag] + within[2, 2]
        by_height = self._height_cost(place[2], height_variance)
        # An odd height alone does not make a link long: the ranges must disagree as well.
        gain_allowed = _ODD + _DISAGREEMENT * chi2[:count]
        by_height = np.maximum(by_height, (by_height[:count] - gain_allowed)[tag])
        # Nor does it make a scale, unless that lifts the tag from under the floor.
        scaled = slice(count, first)
        unscaled = unusual_height(place[2, :count], self._bounds)
        by_height[scaled] = np.maximum(by_height[scaled], np.minimum(unscaled, by_height[:count]))
        cost = np.where(self._possible, posterior.cost + by_height, np.inf)
        cost[scaled] += self._mimicked * posterior.cost[scaled]
        odds = self._odds(cost)

        probability, share = self._shares(odds), self._shares(np.maximum(odds**2 - _NEGLIGIBLE, 0))
        offset = place - self._total(place * share).take(tag, 1)
        between = outer(offset, offset * cover(probability))
        significant = delay**2 > _SIGNIFICANT * posterior.covariance[0, 0] + SITE_ERROR**2
        # A delay is reported even if a scale, which differs little from it, is not ruled out.
        likely = probability.copy()
        likely[:count] += np.minimum(probability[scaled], likely[:count])
        evident = excess[scaled] ** 2 > _SIGNIFICANT * posterior.covariance[1, 1, scaled]
        return Biases(
            delay=self._total(share * delay),
            scale=(share[scaled] * excess[scaled] * SCALE_STD).clip(
                -_LARGEST_SCALE, _LARGEST_SCALE
            ),
            excess=(share * excess)[first:],
            covariance=self._total(within * share + between),
            delayed=self._total((likely > CERTAIN) & significant) > 0,
            scaled=evident & (share[scaled] > CERTAIN),
            obstructed=probability[first:],
        )

    def _relinearized(self, rows: Ints, expected: Posterior, method: str) -> tuple[Floats, ...]:
        """Return the places of some hypotheses, and their quadratics there."""
        tag, links, bounds = self._tag[rows], self._geometry.links, self._bounds
        rays, copies = links.rays_of(tag), links.select(tag)
        own = rays == copies.broadcast(rows - self._first)  # the ray that each takes to be long
        scaled, (delay, excess) = self._scaled[rows], copies.broadcast(expected.mean)
        pattern = own + copies.broadcast(scaled) * _per_scale(self._geometry)[rays]
        bias = (delay + pattern * excess) * copies.ranged
        doubt = own * copies.broadcast(expected.covariance[1, 1]) * copies.rays.weight[0]
        copies = copies.corrected(bias - self._applied[rays], 1 + doubt * [[1], [0]])

        def cost(place: Floats) -> Floats:
            fit = Likelihood(copies, place)
            too_short = own * np.minimum(fit.residual[0] + bias, 0) / SITE_ERROR
            chi2 = copies.total(fit.chi2.sum(0) + too_short**2)
            return chi2 + self._height_cost(place[2], FIRST_VARIANCE)

        images = qdsmds(copies, bounds, method)
        near = images.nearest(self._geometry.position[:, tag])
        far = images.best + images.other - near
        place = np.where(cost(far) + _ODD < cost(near), far, near)
        aged = copies.changed(weight=self._evidence.links.rays.weight[:, rays])
        fit = Likelihood(aged, place).reweighted(aged, np.ones(len(rays)))
        of_delay, of_scale, of_excess = _quadratics(fit, bias, bounds)
        return place, of_delay, copies.total(of_excess * own) + of_scale * scaled

    def _height_cost(self, height: Floats, variance: Floats | float) -> Floats:
        return unusual_height(height, self._bounds) + under_floor(height, variance, self._bounds)

    def _total(self, values: Floats | Bools) -> Floats:
        """Sum over each tag's hypotheses."""
        of_tags = values[..., : self._count] + values[..., self._count : self._first]
        return of_tags + self._geometry.links.total(values[..., self._first :])

    def _shares(self, values: Floats) -> Floats:
        """Scale the values of each tag's hypotheses to a sum of one."""
        return values / self._total(values)[self._tag]

    def _odds(self, cost: Floats) -> Floats:
        """Return the odds of each hypothesis against its tag's best."""
        of_rays = np.minimum.reduceat(cost[self._first :], self._geometry.links.starts)
        of_tags = np.minimum(cost[: self._count], cost[self._count : self._first])
        return np.exp((np.minimum(of_tags, of_rays)[self._tag] - cost) / 2)


def _disputed(tick: Tick, bounds: Bounds) -> Floats:
    """Return how far each range counts as evidence although it is rejected, from zero to one.

    An outlier is no evidence of a bias. But a range that is rejected time after time may be right:
    if the others are too few to outvote it, or if its correction no longer holds.
    """
    own, (begins, full) = tick.state.link_errors, _PERSISTENT
    outvoted = own.long.can_be_outvoted(tick.fit.links, bounds.unknowns)
    may_be_right = ~outvoted | (own.long.excess > _CORRECTED)
    return may_be_right * ((own.noise.rejected - begins) / (full - begins)).clip(0, 1)


def _weighted(fit: Likelihood, links: Links, counts: Floats) -> Likelihood:
    """Return a fit by least squares, with the variances of `links`, and those of one spot."""
    weight = links.inflated(_SPOT_VARIANCE).rays.weight * counts
    return fit.reweighted(fit.links.changed(weight=weight), np.ones(len(links.rays)))


def _misfit(fit: Likelihood, bounds: Bounds) -> Floats:
    """Return the chi-square that each tag's window leaves at the best position."""
    chi2 = dot(fit.links.rays.weight, by_kind(np.square(fit.residual)))
    return abs(fit.links.total(chi2) - quadratic(fit.covariance(bounds), fit.score()))


def _per_scale(fit: Likelihood) -> Floats:
    """Return the excess of each range under a scale of one prior deviation."""
    return SCALE_STD * fit.sight.distance * fit.links.ranged


def _quadratics(fit: Likelihood, applied: Floats, bounds: Bounds) -> tuple[Floats, ...]:
    """Return a window's `Evidence.delay`, and its `Evidence.excess` for a scale and for each ray.

    With the Jacobian J, the weights W and C = inverse(J' W J), eliminating the position turns W
    into M = W - W J C J' W. For residuals r and a bias that adds b to them, the chi-square is then
    r' M r, the score b' M r, and the information b' M b. An excess has a one in b at its own
    range, the delay has ones at all ranges, and a scale has their distances.
    """
    links, covariance = fit.links, fit.covariance(bounds)
    jacobian, (weight, of_angles), angles = fit.jacobian[0], links.rays.weight, fit.residual[1:]
    residual = fit.residual[0] + applied  # of the ranges as they were measured
    by_position = fit.score() + links.total(jacobian * (weight * applied))  # J' W r
    chi2 = links.total(weight * residual**2 + of_angles * dot(angles, angles))
    chi2 -= quadratic(covariance, by_position)

    def left(values: Floats | float, step: Floats) -> Floats:
        """Return M times `values`, given the `step` that they cause: C J' W `values`."""
        return weight * links.ranged * (values - dot(jacobian, step))

    gain = fit.range_gain(covariance)
    score = left(residual, links.broadcast(apply(covariance, by_position)))
    shared, information = left(1, links.broadcast(links.total(gain))), left(1, gain)
    of_delay = np.array([chi2, links.total(score), links.total(shared)])
    pattern = _per_scale(fit)
    of_pattern = left(pattern, links.broadcast(links.total(gain * pattern)))
    of_scale = links.total(pattern * np.array([shared, score, of_pattern]))
    return of_delay, of_scale, np.array([shared, score, information])
