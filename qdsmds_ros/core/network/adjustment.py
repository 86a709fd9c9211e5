"""Robust maximum likelihood for all tags of a graph at once, by Gauss-Newton steps."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, sums
from qdsmds_ros.core.base.linalg import diagonal, dot, einsum, outer
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.models.loss import REJECTED
from qdsmds_ros.core.models.measurements import Sight, by_anchor, linearize
from qdsmds_ros.core.network.cholesky import Cholesky
from qdsmds_ros.core.network.folds import HARMLESS
from qdsmds_ros.core.network.graph import Graph
from qdsmds_ros.core.network.noise import FITS, USUAL_OUTLIERS, Mixture, Noise
from qdsmds_ros.core.solver.trilateration import CORNERS, Trilateration

_NEAREST = 1e-3  # m; two nodes are taken to be no nearer to each other
_VAGUE = 1e-4  # 1/m^2, the information on every unknown, so that a loose tag leaves it solvable
_SETTLED = 0.02  # the gain in cost for each tag that is worth no further step; tuned
_HALVINGS = 3  # of a step that raises the cost
_SUSPECT = 1.4  # the mean chi-square of its ranges, from which a tag may be trapped; tuned
_GIVE = 2.0  # times a range's variance, since a neighbour that is held would give way too; tuned
_HEIGHT_SCALE, _HEIGHT_DEGREES = 0.6, 8  # m, of Student's t for heights in a low hall; tuned


class Fit:
    """The edges of a graph, linearized at a layout: each node's `position`, (3, n), and `yaw`."""

    def __init__(self, graph: Graph, position: Floats, yaw: Floats, noise: Noise) -> None:
        """Find the residuals and their weights."""
        self.graph, self.position, self.yaw, self.noise = graph, position, yaw, noise
        ranges, (one, other) = graph.ranges, graph.ranges.ends
        group = graph.nodes.group[one]
        self.vector = position.take(other, 1) - position.take(one, 1)
        self.distance = np.maximum(np.sqrt(dot(self.vector, self.vector)), _NEAREST)
        self.residual = ranges.length - noise.offset[group] * ranges.uncalibrated - self.distance
        variance = ranges.variance * noise.scale[0, group] + ranges.blur
        self.ranges = Mixture(self.residual, variance, noise.outliers[group], ranges=True)
        self.sightings = _Sightings(self) if len(graph.sightings) else None

    def moved(self, step: Floats) -> 'Fit':
        """Return the fit after a `step` of each node's unknowns."""
        axes, position = self.graph.axes, self.position.copy()
        position[axes] += step[: len(axes)] * ~self.graph.nodes.fixed
        yaw = self.yaw + step[-1] * self.graph.turning
        return Fit(self.graph, position, yaw, self.noise)

    def under(self, noise: Noise) -> 'Fit':
        """Return the same layout under other `noise`."""
        return Fit(self.graph, self.position, self.yaw, noise)

    @cached_property
    def rise(self) -> Floats:
        """Return each node's height above the mean of its group's tags."""
        return self.position[2] - self.graph.tag_mean(self.position[2])[self.graph.nodes.group]

    @cached_property
    def low(self) -> Bools:
        """Mark the tags in a low hall. Ranges say little of their heights, so a prior helps."""
        return self.noise.low[self.graph.nodes.group] & ~self.graph.nodes.fixed

    def edge_costs(self) -> Floats:
        """Return the cost of each range, and then that of each sighting."""
        if (seen := self.sightings) is None:
            return self.ranges.cost
        return np.append(self.ranges.cost, (seen.mixture.cost * seen.measured).sum(0))

    def rejected(self) -> Bools:
        """Mark the ranges, and then the sightings, that are most likely outliers."""
        rejected = self.ranges.sound < REJECTED
        if (seen := self.sightings) is None:
            return rejected
        return np.append(rejected, (seen.measured & (seen.mixture.sound < REJECTED)).any(0))

    def cost(self) -> Floats:
        """Return each group's cost."""
        graph, low = self.graph, self.low
        cost = graph.by_group(self.edge_costs(), graph.ends[0])
        if low.any():
            spread = self.rise**2 / (_HEIGHT_DEGREES * _HEIGHT_SCALE**2)
            cost += graph.by_group((_HEIGHT_DEGREES + 1) * np.log1p(spread) * low)
        return cost

    @cached_property
    def unit(self) -> Floats:
        """Return each range's Jacobian by its second node's unknowns, (size, n)."""
        unit = np.zeros((self.graph.pattern.size, len(self.distance)))
        unit[: len(self.graph.axes)] = self.vector[self.graph.axes] / self.distance
        return unit

    def pull(self, residual: Floats) -> Floats:
        """Return J' W r, (..., size, nodes), for any residuals of the ranges, (..., ranges)."""
        force, (one, other) = (
            (self.ranges.weight * residual)[..., None, :] * self.unit,
            self.graph.ranges.ends,
        )
        pull = sums(other, force, len(self.graph)) - sums(one, force, len(self.graph))
        return pull * ~self.graph.nodes.fixed

    def score(self) -> Floats:
        """Return the gradient of -cost / 2, (size, nodes)."""
        score = self.pull(self.residual)
        if seen := self.sightings:
            for nodes, jacobian in zip(seen.ends, seen.jacobians, strict=True):
                force = einsum('rin,rn->in', jacobian, seen.weight * seen.residual)
                score += sums(nodes, force, len(self.graph))
        score[len(self.graph.axes) - 1] -= self._height_weight * self.rise
        return score

    def normal_equations(self) -> Cholesky:
        """Factor the information on all unknowns."""
        return Cholesky(self.graph.pattern, *self.blocks())

    def blocks(self) -> tuple[Floats, Floats]:
        """Return the information's block of each node, and that of each edge."""
        graph, free = self.graph, ~self.graph.nodes.fixed
        block = outer(self.unit, self.unit * self.ranges.weight)
        own = np.add(*[sums(nodes, block, len(graph)) for nodes in graph.ranges.ends]) * free
        between = -block * free[graph.ranges.ends].all(0)
        if seen := self.sightings:
            own += seen.by_node(seen.weight)
            between = np.concatenate([between, _product(*seen.jacobians, seen.weight)], -1)
        diagonal(own)[:] += _VAGUE
        diagonal(own)[len(graph.axes) - 1] += self._height_weight
        return own, between

    @cached_property
    def _height_weight(self) -> Floats:
        variance = (_HEIGHT_DEGREES * _HEIGHT_SCALE**2 + self.rise**2) / (_HEIGHT_DEGREES + 1)
        return self.low / variance


class _Sightings:
    """The angles and range differences of a fit. Each has the three residuals of any ray."""

    def __init__(self, fit: Fit) -> None:
        graph, samples = fit.graph, fit.graph.sightings
        self._graph, self.ends = graph, (samples.anchor, samples.slot)
        rays = Links.from_samples(samples, graph.stations(fit.position, fit.yaw))[0].rays
        self._sight = Sight(rays, fit.position.take(samples.slot, 1))
        self.residual, self._jacobian = linearize(self._sight)
        self.measured = ~np.isnan([samples.range, samples.azimuth, samples.elevation])
        scale = fit.noise.scale[:, graph.nodes.group[samples.slot]]
        variance = scale * [2 * samples.range_std**2, samples.angle_std**2]  # of two arrivals
        self.mixture = Mixture(self.residual, variance[[0, 1, 1]], USUAL_OUTLIERS, ranges=False)
        self.weight = self.mixture.weight * self.measured
        self.fitting = self.measured & self.mixture.fits
        self.misfitting: Bools = (self.measured & ~self.fitting).sum(0) > 0

    @cached_property
    def jacobians(self) -> tuple[Floats, Floats]:
        """Return the Jacobians, (3, size, n), by the observer's unknowns and the target's."""
        graph, (observer, target) = self._graph, self.ends
        by_observer, by_target = np.zeros((2, 3, graph.pattern.size, len(observer)))
        moved, turned = by_anchor(self._sight, self._jacobian)
        by_observer[:, -1] = turned[:, 2] * graph.turning[observer]
        by_observer[:, : len(graph.axes)] = moved[:, graph.axes] * ~graph.nodes.fixed[observer]
        by_target[:, : len(graph.axes)] = (
            self._jacobian[:, graph.axes] * ~graph.nodes.fixed[target]
        )
        return by_observer, by_target

    def by_node(self, weight: Floats) -> Floats:
        """Return each node's block of the information, under some weights."""
        blocks = [_product(jacobian, jacobian, weight) for jacobian in self.jacobians]
        return sums(np.concatenate(self.ends), np.concatenate(blocks, -1), len(self._graph))


def _product(one: Floats, other: Floats, weight: Floats) -> Floats:
    """Return J' W K for each sighting."""
    return einsum('rin,rjn->ijn', one * weight[:, None], other)


def refined(fit: Fit, steps: int) -> Fit:
    """Take up to so many `steps`. Each group halves its own step until its cost falls."""
    graph = fit.graph
    enough = _SETTLED * np.maximum(graph.by_group(~graph.nodes.fixed), 1)
    for _ in range(steps):
        score, before = fit.score(), fit.cost()
        step = fit.normal_equations().solve(score[None])[0]
        length = np.ones(graph.groups)
        for halving in range(_HALVINGS + 2):
            trial = fit.moved(step * length[graph.nodes.group])
            if not (worse := trial.cost() > before + enough).any():
                break
            length[worse] *= 0.5 * (halving < _HALVINGS)
        fit = trial
        if (length * graph.by_group(dot(step, score)) < enough).all():
            break
    return fit


def untrapped(fit: Fit) -> Fit:
    """Move each tag whose ranges fit badly to a better place, if it has one."""
    graph = fit.graph
    ends = np.hstack([graph.ranges.ends, graph.ranges.ends[::-1]])
    degree = np.bincount(ends[0], minlength=len(graph))
    chi2 = sums(ends[0], np.tile(fit.ranges.normalized.clip(-FITS, FITS) ** 2, 2), len(graph))
    suspect = (chi2 > _SUSPECT * degree) & (degree >= CORNERS) & ~graph.nodes.fixed
    if not suspect.any() or graph.bounds.known[:2].any():
        return fit
    rows = np.flatnonzero(suspect[ends[0]])
    rows, loose = rows[ends[0, rows].argsort(kind='stable')], widened(fit, _GIVE)
    length, variance = np.tile([fit.distance + fit.residual, loose.ranges.variance], 2)[:, rows]
    best = Trilateration(fit.position, ends[:, rows], length, np.sqrt(variance))
    step = sums(best.nodes, best.step * best.is_better(HARMLESS / 2, 0), len(graph))
    if not step.any():
        return fit
    # The group's own loss has the last word, since it knows the angles and the share of outliers.
    gain = loose.edge_costs() - Fit(graph, fit.position + step, fit.yaw, loose.noise).edge_costs()
    step *= sums(graph.ends.ravel(), np.tile(gain, 2), len(graph)) > 0
    return refined(Fit(graph, fit.position + step, fit.yaw, fit.noise), 3) if step.any() else fit


def widened(fit: Fit, factor: float) -> Fit:
    """Return a fit under a `factor` times the variances, which takes fewer edges for outliers."""
    return fit.under(replace(fit.noise, scale=fit.noise.scale * factor))


def yaws(graph: Graph, position: Floats) -> Floats:
    """Return the yaw that turns each tag's azimuths towards the nodes that it sees."""
    if not graph.turning.any():
        return np.zeros(len(graph))
    seen = graph.sightings
    x, y, _ = position[:, seen.slot] - position[:, seen.anchor]
    turn = np.nan_to_num(np.arctan2(y, x) - seen.azimuth)
    measured = ~np.isnan(seen.azimuth + x)
    cos, sin = sums(seen.anchor, np.array([np.cos(turn), np.sin(turn)]) * measured, len(graph))
    return np.arctan2(sin, cos) * graph.turning
