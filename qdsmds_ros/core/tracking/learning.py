"""Learning the links' noise and biases from each tick, and the covariance that they leave."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.base.links import SITE_ERROR
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.models.storeys import under_the_floor
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import settle
from qdsmds_ros.core.tracking.biases import Evidence
from qdsmds_ros.core.tracking.consider import clock_variance, consider_covariance
from qdsmds_ros.core.tracking.obstructions import Biases, BiasHypotheses
from qdsmds_ros.core.tracking.tags import LONGEST_PERIOD
from qdsmds_ros.core.tracking.tick import Tick

_NEWS = np.array([[SITE_ERROR / 2], [0.01]])  # the change at which a delay or a scale is reported
_CLOCKS_KEPT = 0.99  # of the variance that clocks have shown, at each review; tuned
_NOISE = 1.0  # a cost that noise explains: one degree of freedom


def observe(tick: Tick, repeated: Bools) -> None:
    """Keep the residuals of a tick's new rays. `repeated` marks values that equal their last."""
    fit, window, own = tick.fit, tick.window, tick.state.link_errors
    new, covariance = window.arrived > 0, tick.state.tracks.best.likeliest()
    own.noise.observe(fit, covariance, new, window.links, repeated)
    own.long.count_outliers(fit.links, fit.residual[0], 1 - fit.robust, new)


def learn(tick: Tick, due: Bools, ring: Floats, settings: Settings, bounds: Bounds) -> Bools:
    """Learn from what was kept of the tags that are `due`.

    They also get a new consider covariance, which includes the `ring` or valley they may be on.
    Mark those with news of their delay, and those with news of their scale.
    """
    news = np.zeros((2, len(due)), bool)
    if len(rows := due.nonzero()[0]):
        part = tick.select(rows)
        news[:, rows] = _learnt(part, ring.take(rows, -1), settings, bounds)
        tick.put(rows, part)
    return news


def _learnt(tick: Tick, ring: Floats, settings: Settings, bounds: Bounds) -> Bools:
    fit, links, best = tick.fit, tick.fit.links, tick.state.tracks.best
    shared, own = tick.state.tag_errors, tick.state.link_errors
    sound = 1 - own.long.probability(links, bounds.unknowns)
    if tick.window.through is not None:
        sound *= ~tick.window.through
    own.long.watch_floors(under_the_floor(links, fit.position[2], bounds), fit.residual[0])
    shared.noise.learn(own.noise, fit, sound, bounds)

    single, excess = tick.unaged(), links.total(own.long.excess)
    if links.has_differences:
        shown = clock_variance(shared.noise, own.noise, single)
        shared.biases.clocks = np.maximum(shown, _CLOCKS_KEPT * shared.biases.clocks)
    consider = ring + consider_covariance(
        shared.noise, single, single.covariance(bounds), excess, shared.biases.clocks
    )
    news = np.zeros((2, len(links)), bool)
    if (settings.refine or settings.tracking) and links.ranged.any():
        found = _weighed_biases(tick, sound, settings, bounds)
        consider += found.covariance * shared.noise.maturity()[0]
        biases, values = shared.biases, np.array([found.delay, found.scale])
        change = found.excess - own.long.excess - biases.of_rays(links)
        biases.delay, biases.scale = found.delay, found.scale
        change += biases.of_rays(links)
        tick.state.tracks.shift(_shifts(tick, change * links.ranged, bounds))
        own.long.excess, own.long.obstructed = found.excess, found.obstructed
        news = np.array([found.delayed, found.scaled]) & (abs(values - biases.reported) > _NEWS)
        biases.reported[news] = values[news]
    shared.biases.consider, tick.state.tags.reviewed = consider, best.time.copy()
    return news


def _weighed_biases(tick: Tick, sound: Floats, settings: Settings, bounds: Bounds) -> Biases:
    """Add the window to the evidence on each tag's biases, and return what follows from that."""
    shared, own, best = tick.state.tag_errors, tick.state.link_errors, tick.state.tracks.best
    hypotheses = BiasHypotheses(tick, sound, bounds)
    past = Evidence.concatenate([shared.evidence, shared.scaled, own.evidence])
    past = hypotheses.restarted(past, shared.spots.worth())

    elapsed = np.minimum(best.time - tick.state.tags.reviewed, LONGEST_PERIOD)
    travel = np.sqrt(dot(best.state[3:], best.state[3:])) * elapsed
    weight, kept = shared.spots.visit(tick.fit.position, travel, tick.unreviewed(bounds))
    evidence, found = hypotheses.weighed(past, weight, kept, shared.spots.worth(), settings.method)
    count = len(best)
    shared.evidence, shared.scaled = evidence[:count], evidence[count : 2 * count]
    own.evidence = evidence[2 * count :]
    return found


def _shifts(tick: Tick, change: Floats, bounds: Bounds) -> Floats:
    """Return how far the fit of each track moves when its ranges are shortened by `change`."""
    (tracks, tag), fit = tick.state.tracks.joined(), tick.unaged()
    if len(tag) > len(fit.links):
        change = change[fit.links.rays_of(tag)]
        fit = Likelihood(fit.links.select(tag), bounds.clip(tracks.state[:3]))
    links = fit.links
    step = -links.total(fit.range_gain(fit.covariance(bounds)) * change)
    bend = fit.curvature() * dot(step, step) ** 2 + links.total(change**2) / SITE_ERROR**2
    if len(rows := (bend > _NOISE).nonzero()[0]):  # too far for the linearization
        old = links.select(rows)
        new = old.corrected(change[links.rays_of(rows)])
        was = settle(old, fit.position[:, rows], bounds).position
        both = settle(new.repeated(2), np.hstack([was, was + step[:, rows]]), bounds)
        stayed, went = both[: len(rows)], both[len(rows) :]
        now = np.where(stayed.cost < went.cost + _NOISE, stayed.position, went.position)
        step[:, rows] = now - was
    return step
