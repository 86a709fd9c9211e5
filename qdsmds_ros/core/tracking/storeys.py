"""Deciding which storey each tag is on. Its track then treats that storey as a site of its own.

Each storey is a hypothesis. Its cost is that of the best place on it: the misfit of the links, the
prior of that height, and how odd it is that just these anchors hear the tag there. Successive
windows share their errors, so costs are kept as running means, and are not added up.
"""

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import IDENTITY, apply, dot, outer
from qdsmds_ros.core.base.links import ANGLE_ERROR, SITE_ERROR, Links
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.mds.weighted import qdsmds
from qdsmds_ros.core.models.priors import (
    HEIGHT_STD,
    covered,
    uncovered,
    unusual_height,
    usual_heights,
)
from qdsmds_ros.core.models.storeys import EXCESS_STD, Building
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import Prior, refine
from qdsmds_ros.core.tracking.hypotheses import cover
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tags import TagStoreys
from qdsmds_ros.core.tracking.tick import Tick, Window

_PERIOD = 1.0  # s, between two weighings; a lift takes some seconds for each storey
_YOUNG = 3  # ticks, on each of which a new track is weighed, since more anchors may join in
_ON_TIME = 0.9  # of a tag's period, the age of a link that belongs to its last round
_RATE = 0.5  # the share of a running mean that each window is worth; tuned
_STAY = 1000.0  # s, for which a tag stays on a storey, which limits what the past can say; tuned
_CANDIDATES = 3  # storeys that are tried: the one whose anchors hear most, and its neighbours
_HOPELESS = 20.0  # the most that a storey's cost is kept at: odds of 1 to 22,000
_TO_CHANGE = 1.0  # the cost by which another storey must win; tuned
_FAR = 10.0  # times the anchors' radius, the deviation of a prior that only keeps a fit finite
_ROUGH, _STEPS = 0.1, 6  # the cost that decides nothing, and the steps of a fit at most
_FLAT = (0.8, 1.6)  # in `HEIGHT_STD`s, a height is measured under the first; not over the second
_UP = np.array([[0], [0], [1]])
_NEIGHBOURS = np.array([[-1], [0], [1]])


class Storeys:
    """Keeps the roster's table of storeys, and shows each tag its links as seen from its own."""

    def __init__(self, anchors: Anchors, settings: Settings, roster: Roster) -> None:
        """Work on the tags of a `roster`, under settings that have `floors`."""
        self._building, self._roster = Building(anchors, settings), roster
        self._method, self._bounds = settings.method, Bounds(settings.above_the_floor())
        self._window = settings.window
        self._usual = float(usual_heights(self._bounds)[0])
        self.level = self._bounds.levelled(self._usual, 0.0)  # for tags whose height is assumed

    def settle(self, window: Window, new: Links) -> Links:
        """Weigh the storeys of the tags that are due, and put the `window` on each tag's own.

        Return the `new` links likewise.
        """
        tags, table, slots = self._roster.tags, self._roster.storeys, window.slots
        self._building.follow_anchors()
        due = tags.newest[slots] // _PERIOD != table.weighed[slots].clip(-1e300) // _PERIOD
        due |= (tags.age[slots] < _YOUNG) | (tags.period[slots] > _PERIOD)
        due |= ~table.flat[slots] & (window.links.constraints < self._bounds.unknowns)
        if len(rows := due.nonzero()[0]):
            weighed = self._weighed(window.links.select(rows), slots[rows])
            tags.age[slots[rows]] *= weighed.storey == table.storey[slots[rows]]
            table[slots[rows]] = weighed
        same = new is window.links
        crossed = self._building.crossings(window.links, table.storey[slots])
        window.through = crossed.sum(0) > 0 if np.count_nonzero(crossed) else None
        window.links, window.floor = self.seen(window.links, slots)
        return window.links if same else self.seen(new, slots)[0]

    def seen(self, links: Links, slots: Ints) -> tuple[Links, Floats]:
        """Return links as seen from their tags' storeys, and the z of each tag's floor."""
        storey = self._roster.storeys.storey[slots]
        return self._building.seen_from(links, storey), self._building.floors[storey]

    def consider(self, tick: Tick, bounds: Bounds) -> Floats | float:
        """Return the covariance that an assumed height, and links through floors, leave."""
        if bounds is not self.level and tick.window.through is None:
            return 0.0
        fit = tick.unaged()
        links, covariance = fit.links, fit.covariance(bounds)
        crossed = self._building.crossings(links, self._roster.storeys.storey[tick.window.slots])
        # A floor lengthens all ranges through it alike, and each by an error of its own.
        weight = fit.robust * links.rays.weight[0] * (crossed[0] - crossed[1])
        shift = apply(covariance, links.total(fit.jacobian[0] * weight)) * EXCESS_STD
        total = outer(shift, shift) + fit.bias_covariance(
            covariance, np.tile(crossed.any(0), (2, 1))
        )
        if bounds is self.level:
            # A tag that is higher than was assumed lies elsewhere in plan too, as along its ray.
            slope = _UP - apply(covariance, fit.information()[:, 2])
            total += outer(slope, slope) * HEIGHT_STD**2
        return total

    def _last_round(self, links: Links, slots: Ints) -> Links:
        """Leave out the links that have missed their turn, if the others show that a tag moved.

        If it has not, they may be about to report, since a tick can end in the middle of a round.
        """
        tags, velocity = self._roster.tags, self._roster.tracks.best.state[3:, slots]
        age = links.broadcast(links.newest()) - links.rays.time
        speed = np.sqrt(dot(velocity, velocity)) * (tags.age[slots] > 0)
        links = links.inflated((links.broadcast(speed) * age) ** 2)
        kept = age <= links.broadcast(np.fmax(_ON_TIME * tags.period[slots], self._window))
        if kept.all():
            return links
        seen, floor = self.seen(_with_site_errors(links.only(kept)), slots)
        fit = Likelihood(seen, tags.position.take(slots, -1) - floor * _UP)
        stayed = (fit.outliers == 0) & (tags.age[slots] > 0)
        kept |= age <= links.broadcast((1 + _ON_TIME) * tags.period[slots] * stayed)
        return links.only(kept)

    def _weighed(self, links: Links, slots: Ints) -> TagStoreys:
        """Add a window to the evidence on each tag's storey."""
        old, tags = self._roster.storeys[slots], self._roster.tags
        fresh = links.mean(links.rays.time > links.broadcast(old.weighed))
        links = self._last_round(links, slots)
        storey, columns = self._candidates(links), np.arange(len(slots))  # (candidates, n)
        copies = links.repeated(len(storey))
        last = np.tile(tags.position.take(slots, -1), len(storey))
        cost, place, height_std = self._fitted(_with_site_errors(copies), storey.ravel(), last)
        # Until a link repeats, the window holds all evidence, and more anchors may yet report.
        first = np.isnan(tags.period[slots]) | (old.storey < 0)
        silence = self._building.silence(copies, storey.ravel(), place).reshape(storey.shape)
        cost, place = (
            cost.reshape(storey.shape) + silence * ~first,
            place.reshape(3, *storey.shape),
        )

        step = storey - old.storey
        before = np.where(abs(step) <= 1, old.costs[step.clip(-1, 1) + 1, columns], _HOPELESS)
        elapsed = (tags.newest[slots] - old.weighed).clip(_PERIOD, _STAY)
        past = (1 - _RATE * fresh) * (before - cost) * ~first
        cost += np.minimum(past - past.min(0), 2 * np.log(_STAY / elapsed))
        chosen = (cost - _TO_CHANGE * (step == 0) * ~first).argmin(0), columns
        cost = np.minimum(cost - cost.min(0), _HOPELESS)

        odds = np.exp(-cost / 2)
        probability, own = odds / odds.sum(0), storey[chosen]
        gap = place - place[:, chosen[0], columns][:, None]
        is_neighbour = storey == (own + _NEIGHBOURS)[:, None]
        # Between the two limits a tag stays as it was, since each change begins its track anew.
        limit = np.where(old.storey < 0, np.mean(_FLAT), np.where(old.flat, *_FLAT))
        return TagStoreys(
            storey=own,
            weighed=tags.newest[slots],
            costs=np.where(is_neighbour, cost, _HOPELESS).min(1),
            probability=probability[chosen],
            spread=outer(gap, gap * cover(probability) * (cost < _HOPELESS)).sum(2),
            flat=~(height_std.reshape(storey.shape)[chosen] < limit * HEIGHT_STD),
        )

    def _candidates(self, links: Links) -> Ints:
        """Return the storeys to try for each tag, (candidates, n)."""
        building, storeys = self._building, self._building.storeys
        first = np.zeros(len(links), int)
        if len(storeys) > _CANDIDATES:
            middle = building.storeys.searchsorted(building.middle_storey(links))
            first = (middle - _CANDIDATES // 2).clip(0, len(storeys) - _CANDIDATES)
        return storeys[first + np.arange(min(len(storeys), _CANDIDATES))[:, None]]

    def _fitted(self, links: Links, storey: Ints, last: Floats) -> tuple[Floats, Floats, Floats]:
        """Find the best place of each tag on a `storey`, which may be over or under its `last`.

        Return its cost, the place, and the deviation that the links alone leave its height.
        """
        building, bounds = self._building, self._bounds
        seen = building.seen_from(links, storey)
        images = qdsmds(seen, self.level, self._method, rough=True)
        starts = np.array([images.best, images.other, self.level.clip(last)])
        wide = seen.inflated(HEIGHT_STD**2)
        costs = [Likelihood(wide, start).cost() + uncovered(seen, start) for start in starts]
        start = starts[np.argmin(costs, 0), :, np.arange(len(links))].T

        middle, radius = covered(seen)
        middle[2], loose = self._usual, IDENTITY * (_FAR * radius) ** -2
        prior = Prior(middle, loose + np.diag([0, 0, HEIGHT_STD**-2])[..., None])
        place = refine(seen, start, bounds, prior, tolerance=_ROUGH, steps=_STEPS).position
        place[2] = place[2].clip(0, building.heights[storey])

        fit = Likelihood(seen, place)
        cost = fit.cost() + unusual_height(place[2], bounds) + uncovered(seen, place)
        # A link that is allowed a larger error fits more easily, and its Gaussian is lower.
        widened = (links.rays.weight + 1e-300) / (seen.rays.weight + 1e-300)
        cost += links.mean((links.quantities * np.log(widened)).sum(0)) * _spare(links, bounds)
        place[2] += building.floors[storey]
        cost += building.hearing(links, storey)
        return cost, place, np.sqrt(bounds.inverse(fit.information() + loose)[2, 2])


def _spare(links: Links, bounds: Bounds) -> Floats:
    """Return how many of each tag's rays are left over once they have placed it."""
    return links.counts * np.maximum(1 - bounds.unknowns / links.constraints.clip(1), 0)


def _with_site_errors(links: Links) -> Links:
    """Allow for the errors that repeat in every window, however precise the links are."""
    errors = np.array([[SITE_ERROR], [ANGLE_ERROR]])
    return links.changed(weight=links.rays.weight / (1 + links.rays.weight * errors**2))
