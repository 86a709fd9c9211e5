"""Learning the links' noise and biases from each tick, and the covariance that they leave."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, as_slice
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.base.links import SITE_ERROR
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault, listed
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.core.models.storeys import mean_detours, through_floors
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.refine import refine
from qdsmds_ros.core.tracking.biases import Evidence
from qdsmds_ros.core.tracking.consider import consider_covariance
from qdsmds_ros.core.tracking.link_table import LONGEST_PERIOD
from qdsmds_ros.core.tracking.obstructions import Biases, BiasHypotheses
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tick import Tick


class Learner:
    """Keeps the residuals of every tick, and learns from them when a tag is reviewed."""

    def __init__(self, settings: Settings, roster: Roster, health: Health) -> None:
        """Work on the pipeline's state, with the given settings."""
        self._settings, self._bounds = settings, Bounds(settings)
        self._roster, self._health = roster, health

    def learn(self, tick: Tick, due: Bools, ring: Floats) -> None:
        """Give the tags that are `due` a new consider covariance, which includes their `ring`."""
        tags, table, window = self._roster.tags, self._roster.links, tick.window
        noise = table.noise.view(window.rows)
        covariance, run = tick.tracks.best.likeliest(), table.repeats.run.take(window.rows, 1)
        new = (window.arrived > 0) & ~through_floors(table.facts.detour[window.rows])
        noise.observe(tick.fit, covariance, new, window.links, run)
        table.noise[window.rows] = noise
        if len(rows := due.nonzero()[0]):
            part, slots = tick.select(rows), window.slots[rows]
            self._floors(part)
            consider = self._noise(part) + ring.take(rows, -1)
            if part.fit.links.has_differences:
                consider += part.fit.tail(part.tracks.best.covariance[:3, :3] + consider)
            corrects = self._settings.refine or self._settings.tracking
            if corrects and part.fit.links.ranged.any():
                consider += self._biases(part)
            tags.consider[..., as_slice(slots)] = consider
            tags.reviewed[slots] = part.tracks.best.time
            tick.tracks.put(rows, part.tracks)

    def _floors(self, tick: Tick) -> None:
        """Learn which links come through a floor."""
        detour, rows, fit = self._roster.links.facts.detour, tick.window.rows, tick.fit
        detour[rows] = mean_detours(detour[rows], fit.links, fit.residual[0], fit.position[2])

    def _noise(self, tick: Tick) -> Floats:
        """Learn the noise. Return the covariance that small biases leave each position."""
        roster, bounds, window, fit = self._roster, self._bounds, tick.window, tick.fit
        noise, own = roster.noise[window.slots], roster.links.noise[window.rows]
        noise.learn(own, fit, bounds)
        roster.noise[window.slots], roster.links.noise[window.rows] = noise, own
        single = tick.unaged()
        corrected = fit.links.total(roster.links.facts.excess[window.rows])
        return consider_covariance(noise, single, single.covariance(bounds), corrected)

    def _biases(self, tick: Tick) -> Floats:
        """Learn the biases, and move the tracks to match. Return the covariance of their doubt."""
        roster, tags, table = self._roster, self._roster.tags, self._roster.links
        slots, rows, fit, best = tick.window.slots, tick.window.rows, tick.fit, tick.tracks.best
        spots, since, count = roster.spots[slots], tags.reviewed[slots], len(slots)
        delay, excess, noise = tags.delay[slots], table.facts.excess[rows], table.noise.view(rows)
        hypotheses = BiasHypotheses(fit, tick.window.links, delay, excess, noise, self._bounds)
        past = Evidence.concatenate([roster.clear[slots], table.long[rows]])
        past = hypotheses.restarted(past, spots.worth())

        elapsed = np.minimum(best.time - since, LONGEST_PERIOD)
        travel = np.sqrt(dot(best.state[3:], best.state[3:])) * elapsed
        weight, kept = spots.visit(fit.position, travel, tick.unseen(since, self._bounds))
        evidence, found = hypotheses.weighed(past, weight, kept, spots.worth(), self._settings)
        roster.spots[slots] = spots
        roster.clear[slots], table.long[rows] = evidence[:count], evidence[count:]
        tags.delay[slots], table.facts.excess[rows] = found.delay, found.excess
        table.facts.named[rows] = found.excess * found.obstructed
        change = found.excess - excess + fit.links.broadcast(found.delay - delay)
        self._shift(tick, change * fit.links.ranged)
        self._name_delays(tick, found)
        return found.covariance * roster.noise.view(slots).maturity()[0]

    def _shift(self, tick: Tick, change: Floats) -> None:
        """Move all tracks as far as their fits move when ranges are shortened by `change`."""
        (tracks, tag), fit, bounds = tick.tracks.joined(), tick.unaged(), self._bounds
        if len(tag) > len(fit.links):
            change = change[fit.links.rays_of(tag)]
            fit = Likelihood(fit.links.select(tag), bounds.clip(tracks.state[:3]))
        links = fit.links
        step = -links.total(fit.range_gain(fit.covariance(bounds)) * change)
        bend = fit.curvature() * dot(step, step) ** 2 + links.total(change**2) / SITE_ERROR**2
        if len(rows := (bend > 1).nonzero()[0]):  # too far for the linearization
            old = links.select(rows)
            new = old.corrected(change[links.rays_of(rows)])
            was = refine(old, fit.position[:, rows], bounds, tolerance=0.05, steps=10).position
            stayed, went = (
                refine(new, start, bounds, tolerance=0.05, steps=10)
                for start in (was, was + step[:, rows])
            )
            now = np.where(stayed.cost < went.cost + 1, stayed.position, went.position)
            step[:, rows] = now - was
        tick.tracks.shift(step)

    def _name_delays(self, tick: Tick, found: Biases) -> None:
        """Name the delays that are beyond doubt, and have changed since they were last named."""
        tags, slots = self._roster.tags, tick.window.slots
        news = slots[found.delayed & (abs(found.delay - tags.reported[slots]) > SITE_ERROR / 2)]
        if len(news):
            tags.reported[news] = tags.delay[news]
            detail = listed(f'{delay:+.2f} m' for delay in tags.delay[news])
            self._health.note_tags(Fault.OFFSET, tags.id[news].tolist(), detail)
