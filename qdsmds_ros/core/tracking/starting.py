"""Beginning tracks, at the places that their windows alone give."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.mds.weighted import qdsmds
from qdsmds_ros.core.models.motion import first_speed
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.snapshot import best_fixes
from qdsmds_ros.core.tracking.hypotheses import Hypotheses
from qdsmds_ros.core.tracking.imm import Tracks
from qdsmds_ros.core.tracking.tick import State, Tick, Window

_WANDER = 1.0  # m, that a tag may have moved within its window although its fixes stand still


def started(
    window: Window, links: Links, state: State, settings: Settings, bounds: Bounds
) -> Tick:
    """Locate each tag from its `links`, which may hold older samples than its `window` does."""
    tags, first = state.tags, first_speed(links)
    span = tags.timeout(settings.window) + 1e-9
    speed = np.where(tags.age > 0, np.sqrt(dot(tags.drift, tags.drift)) + _WANDER / span, first)
    same, links = links is window.links, _aged(links, speed)
    proposals = qdsmds(links, bounds, settings.method)
    fixes = best_fixes(links, proposals, bounds, settings, noisier=True)
    state.tag_errors.noise.scale *= fixes.scale
    window.links = window.links.scaled(fixes.scale)

    fit = Likelihood(links.scaled(fixes.scale), fixes.position)
    tracks = Tracks.start(fit.mean_time(), fixes.position, fit.covariance(bounds), bounds, first)
    tags.drift, state.tracks = _drift(state, tracks, span), Hypotheses.of(tracks)
    if not same:
        fit = Likelihood(_aged(window.links, speed), fixes.position)
    adrift = np.zeros(len(tags), bool)
    return Tick(window, state, proposals, fit, tracks.covariance[:3, :3], adrift, new=True)


def _aged(links: Links, speed: Floats) -> Links:
    """Let older samples count for less, as far as a tag gets at this `speed`."""
    age = links.broadcast(links.newest()) - links.rays.time
    return links.inflated((links.broadcast(speed) * age) ** 2)


def _drift(state: State, new: Tracks, span: Floats) -> Floats:
    """Return a rough velocity of the tags that are not tracked, smoothed over half a `span`."""
    tags, last = state.tags, state.tracks.best
    passed = np.maximum(new.time - last.time, 0)
    change = (new.state[:3] - last.state[:3] - passed * tags.drift) / (passed + span / 2)
    return tags.drift + change * (tags.age > 0)
