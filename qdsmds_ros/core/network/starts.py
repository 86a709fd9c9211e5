"""A layout of one group with no first guess. Any one method folds some, so several are tried.

A large group takes seconds. So the search is a generator, which yields how much work it has done,
and its caller can spread it over many ticks.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.linalg import orthogonal_procrustes

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints, sums
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.mds.classical import landmark_mds, pressed
from qdsmds_ros.core.models.priors import usual_heights
from qdsmds_ros.core.network.adjustment import Fit, refined, untrapped, widened, yaws
from qdsmds_ros.core.network.graph import Graph
from qdsmds_ros.core.network.learning import learnt
from qdsmds_ros.core.network.noise import Noise
from qdsmds_ros.core.network.precision import offset_fitted
from qdsmds_ros.core.network.rigidity import Rigidity, height_cost
from qdsmds_ros.core.network.vectors import measured_vectors, super_mds
from qdsmds_ros.core.solver.snapshot import locate

Result = TypeVar('Result')
# Yields its work, counted in edges that a Gauss-Newton step has passed over.
Search = Generator[float, None, Result]

NOISIER = 2.5  # the factor on the variances beyond which a fold may pass for noise; tuned

_AS_EXPECTED = 1.5  # that factor, below which no better layout is looked for; tuned
_SQUASHED = 0.06  # of the median range, the median misfit of a volume that was laid flat; tuned
_CALLS = 400  # edges, whose arithmetic costs as much as the calls of a step; measured
_SMACOF_WORK, _RING_WORK = 0.08, 10.0  # of an iteration and of a ring, in such steps; measured
_WIDENINGS = 25.0, 5.0, 1.0, 1.0  # of the variances, while a draft is polished; tuned
_LEARNING_STEPS = 3  # of the noise, after each step under the plain variances; tuned
_HIGHEST_CEILING = 12.0  # m; anchors that are higher show that the floor is elsewhere
_BELOW_ANCHORS = 1.0  # m, at which tags then start, since a fit sticks in the anchors' plane
_CRUMPLED = 2.0  # the cost for each tag by which a layout must beat one in a low hall; tuned
_SHAKE = 0.5  # of the median range, by which tags are thrown into extra dimensions; tuned
_MOST_HEIGHT_COST = 60.0  # that unusual heights add to a layout's cost; tuned
_WALL_STD = 0.3  # m, by which a layout may reach out of the bounds; tuned
_THIN = 0.1  # of the median range: the misfit of a draft, and so the thickness of a plane; tuned
_RING_SHARE = 0.6  # of the most links that any tag has to placed nodes, to join a ring; tuned
_BRACES = 8  # anchors, to which the distances of all others are added as edges
_MOST_RINGS = 60  # enough to cross the largest group


def fresh_start(
    graph: Graph, guess: Floats, noise: Noise, rng: np.random.Generator, method: str
) -> Iterator[float | Fit]:
    """Yield work as it is done, and the best layout. That is yielded early if it fits the noise.

    The `guess` has NaN for a tag with no place.
    """
    search, best = _Drafts(graph, guess, noise, rng, method), None
    if not np.isnan(guess).any():
        best = yield from search.polished(guess)
    shown = None
    for draft in search.drafts():
        for position in (yield from draft):
            fit = yield from search.polished(position)
            if best is None or search.cost(fit) < search.cost(best):
                best = fit
        if best is None:
            continue
        quiet = (best.noise.scale < NOISIER * noise.scale).all()
        if quiet and best is not shown:
            yield (shown := best)
        search.best, search.low = best.position, bool(best.noise.low[0])
        rigidity = Rigidity(best)
        search.settled = rigidity.sure()
        yield search.step
        if (best.noise.scale < _AS_EXPECTED * noise.scale).all() and not (
            rigidity.misfitting & ~search.settled
        ).any():
            break
    if best is not None and best is not shown:
        yield best


class _Drafts:
    """The ways to lay a group out. Each returns a layout for each side that it may be on."""

    def __init__(
        self, graph: Graph, guess: Floats, noise: Noise, rng: np.random.Generator, method: str
    ) -> None:
        self._graph, self._noise, self._rng, self._method = graph, noise, rng, method
        self._fixed, self.step = graph.nodes.fixed, graph.ends.shape[1] + _CALLS
        self._whole = not (self._fixed & (graph.nodes.slot >= 0)).any()
        self._reach = float(np.median(graph.ranges.length)) if len(graph.ranges) else 5.0
        self._level = self._at_usual_height(guess)
        self.low = bool(noise.low[0])
        self.best, self.settled = np.where(np.isnan(guess), self._level, guess), self._fixed

    def drafts(self) -> Iterator[Search[list[Floats]]]:
        """Yield the methods in turn, the likeliest to succeed first."""
        graph, axes = self._graph, self._graph.axes
        shapes = [axes[:-1], axes] if 2 in axes and len(axes) > 1 else [axes]
        if not self._whole:
            yield self._trilaterated()
        if measured_vectors(graph)[0].size:
            yield self._from_vectors()
        if self._whole and len(graph.ranges):
            yield from map(self._scaled, shapes)
            yield self._flipped(graph.around(self._fixed), shapes[0 if self.low else -1])
        if self._whole:
            yield self._trilaterated()
        if len(graph.ranges):
            yield self._flipped(self.settled, shapes[0 if self.low else -1])
            yield self._shaken(shapes[0 if self.low else -1])

    def polished(self, position: Floats) -> Search[Fit]:
        """Refine a draft under a loss that narrows step by step, and learn the noise."""
        graph = self._graph
        fit = Fit(graph, position, yaws(graph, position), self._noise)
        if self._whole:
            fit = fit.under(replace(fit.noise, low=learnt(fit).low))
        for factor in _WIDENINGS:
            fit = refined(widened(fit, factor), 3).under(fit.noise)
            if self._whole and factor < _WIDENINGS[0]:
                fit = offset_fitted(fit)
            yield 4 * self.step
            for _ in range(_LEARNING_STEPS if self._whole and factor == 1 else 0):
                fit = refined(fit.under(learnt(fit)), 1)
                yield self.step
            if factor == 1:
                fit = untrapped(fit)
                yield 4 * self.step
        return fit

    def cost(self, fit: Fit) -> float:
        """Return the cost of a fit's edges, and the prior cost of its places."""
        free, bounds, cost = ~self._fixed, self._graph.bounds, fit.cost().sum()
        if not bounds.known[2]:
            cost += _CRUMPLED * (free & ~fit.low).sum()
            cost += min(2 * height_cost(fit.position[2, free], bounds).mean(), _MOST_HEIGHT_COST)
        outside = fit.position - bounds.clip(fit.position)
        return float(cost + np.log1p((outside[:, free] / _WALL_STD) ** 2).sum())

    def _at_usual_height(self, guess: Floats) -> Floats:
        """Return the fixed nodes, with all tags near their centre and at one likely height."""
        known, tag = guess[:, self._fixed], self._graph.nodes.slot[self._fixed] >= 0
        position = known.mean(1, keepdims=True) + self._rng.normal(0, self._reach / 2, guess.shape)
        bounds, lowest = self._graph.bounds, known[2].min()
        if tag.any():
            position[2] = known[2, tag].mean()
        elif 0 <= lowest - bounds.floor < _HIGHEST_CEILING:
            position[2] = usual_heights(bounds)[0]
        else:
            position[2] = lowest - _BELOW_ANCHORS
        return np.where(self._fixed, guess, bounds.clip(position))

    def _from_vectors(self) -> Search[list[Floats]]:
        position, axes = self._level.copy(), self._graph.axes
        position[axes] = super_mds(self._graph, self.best)[axes]
        yield 5 * self.step
        return [position]

    def _lengths(self, position: Floats, axes: Ints) -> Floats:
        """Return the ranges as they would be along some `axes`, with the others as given."""
        ranges = self._graph.ranges
        offset = self._noise.offset * ranges.uncalibrated
        rise = np.delete(np.diff(position[:, ranges.ends], axis=1)[:, 0], axes, 0)
        return np.sqrt(np.maximum((ranges.length - offset) ** 2 - (rise**2).sum(0), 0.01))

    def _pressed(
        self, points: Floats, free: Bools, ends: Ints, length: Floats, size: int
    ) -> Search[Floats]:
        tolerance, work = _THIN * self._reach, _SMACOF_WORK * self.step
        return pressed(points, free, ends, length, size, tolerance, work)

    def _scaled(self, axes: Ints) -> Search[list[Floats]]:
        """Lay out anchors and tags alike by MDS, and then bring the anchors to their places."""
        graph, fixed, known = self._graph, np.flatnonzero(self._fixed), self._level[axes].T
        braces = np.array(np.triu_indices(min(_BRACES, len(fixed)), 1, len(fixed)))
        braces = self._rng.permutation(fixed)[braces]
        ends = np.hstack([graph.ranges.ends, braces])
        between = np.linalg.norm(known[braces[0]] - known[braces[1]], axis=1) + 1e-3
        length = np.append(self._lengths(self._level, axes), between)
        points = landmark_mds(ends, length, len(graph), len(axes) + 1, self._rng)
        yield 3 * self.step
        points = yield from self._pressed(
            points, np.ones(len(graph), bool), ends, length, len(axes)
        )
        misfit = abs(np.linalg.norm(points[ends[0]] - points[ends[1]], axis=1) - length)
        if len(axes) < len(graph.axes) and np.median(misfit) > _SQUASHED * self._reach:
            return []  # to polish it would only delay the draft in 3D
        centre, points = known[fixed].mean(0), points - points[fixed].mean(0)
        points = points @ orthogonal_procrustes(points[fixed], known[fixed] - centre)[0]
        # Anchors that nearly lie on a line or in a plane fit the mirror image too.
        spreads, directions = np.linalg.eigh(points[fixed].T @ points[fixed])
        sides = [points]
        if spreads[0] < len(fixed) * (_THIN * self._reach) ** 2:
            sides.append(points - 2 * np.outer(points @ directions[:, 0], directions[:, 0]))
        return [self._placed(self._level, side + centre, axes) for side in sides]

    def _flipped(self, held: Bools, axes: Ints) -> Search[list[Floats]]:
        """Mirror the tags that are not `held` in the plane of their held neighbours."""
        points, hinge = self.best[axes].T, held & self._graph.around(~held)
        if not hinge.any():
            return []
        offset = points - points[hinge].mean(0)
        normal = np.linalg.eigh(offset[hinge].T @ offset[hinge])[1][:, 0]
        yield self.step
        return [
            self._placed(self.best, points - 2 * np.outer(~held * (offset @ normal), normal), axes)
        ]

    def _shaken(self, axes: Ints) -> Search[list[Floats]]:
        """Throw the best layout into two more dimensions, and press it back."""
        free, start = ~self._fixed, self.best
        extra = self._rng.normal(0, _SHAKE * self._reach, (len(free), 2)) * free[:, None]
        points, length = np.hstack([start[axes].T, extra]), self._lengths(start, axes)
        points = yield from self._pressed(points, free, self._graph.ranges.ends, length, len(axes))
        return [self._placed(start, points, axes)]

    def _placed(self, start: Floats, points: Floats, axes: Ints) -> Floats:
        position = start.copy()
        position[axes] = points.T
        return np.where(self._fixed, start, position)

    def _trilaterated(self) -> Search[list[Floats]]:
        """Locate ring after ring of tags by QD-SMDS, with those before them as their anchors."""
        graph, position, placed = self._graph, self.best.copy(), self.settled.copy()
        for _ in range(_MOST_RINGS):
            known = np.where(placed, position, np.nan)
            samples, yaw = _as_samples(graph, self._noise, placed), yaws(graph, known)
            if not len(samples):
                break
            values = np.isfinite([samples.range, samples.azimuth, samples.elevation]).sum(0)
            count = sums(samples.slot, values * 1.0, len(graph))
            # Those with the most links go first, since they are the least likely to be mirrored.
            least = min(count.max(), max(len(graph.axes) + 1, _RING_SHARE * count.max()))
            links, ring = Links.from_samples(
                samples[count[samples.slot] >= least], graph.stations(position, yaw)
            )
            position[:, ring], placed[ring] = locate(links, graph.bounds, self._method)[0], True
            yield _RING_WORK * (_CALLS + len(links.rays))
            part = graph.part(placed)
            fit = Fit(part, position[:, placed], yaws(part, position[:, placed]), self._noise)
            position[:, placed] = refined(widened(fit, 4), 1).position
            yield self.step
        return [position]


def _as_samples(graph: Graph, noise: Noise, placed: Bools) -> Samples:
    """Return what the `placed` nodes have measured of the others, as anchors would report it."""
    ranges, seen = graph.ranges, graph.sightings
    ranges = ranges[placed[ranges.ends].sum(0) == 1]
    known, wanted = np.where(placed[ranges.ends[0]], ranges.ends, ranges.ends[::-1])
    length = np.maximum(ranges.length - noise.offset * ranges.uncalibrated, 1e-3)
    std = np.sqrt(2 * ranges.variance * noise.scale[0] + ranges.blur)  # both ends err
    samples = Samples.direct(0 * std, known, wanted, length, std * np.nan, std * np.nan, std, std)
    aims = sums(seen.anchor, placed[seen.slot] & ~np.isnan(seen.azimuth), len(graph)) > 0
    oriented = placed & (aims | ~graph.turning)
    seen = seen[oriented[seen.anchor] & ~placed[seen.slot]]
    samples = Samples.concatenate([samples, replace(seen, time=0 * seen.time)])
    return samples[samples.link_keys().argsort(kind='stable')]
