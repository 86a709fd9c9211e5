"""Beginning tracks, at the places that their windows alone give."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ints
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
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tick import Tick
from qdsmds_ros.core.tracking.window import Window


def started(
    window: Window, links: Links, roster: Roster, settings: Settings, bounds: Bounds
) -> Tick:
    """Locate each tag from its `links`, which may hold older samples than its `window` does."""
    slots, tags = window.slots, roster.tags
    span, drift = tags.timeout(settings.window)[slots] + 1e-9, tags.drift[:, slots]
    # Older samples count for less. A tag may have wandered a metre in the window, at least.
    first = first_speed(links)
    speed = np.where(tags.age[slots] > 0, np.sqrt(dot(drift, drift)) + 1 / span, first)
    same, links = links is window.links, _aged(links, speed)
    proposals = qdsmds(links, bounds, settings.method)
    fixes = best_fixes(links, proposals, bounds, settings, noisier=True)
    roster.noise.scale[:, slots] *= fixes.scale
    window.links = window.links.scaled(fixes.scale)

    fit = Likelihood(links.scaled(fixes.scale), fixes.position)
    tracks = Tracks.start(fit.mean_time(), fixes.position, fit.covariance(bounds), bounds, first)
    _follow_drift(roster, slots, tracks, span)
    if not same:
        fit = Likelihood(_aged(window.links, speed), fixes.position)
    return Tick(window, proposals, Hypotheses.of(tracks), fit, tracks.covariance[:3, :3], new=True)


def _aged(links: Links, speed: Floats) -> Links:
    age = links.broadcast(links.newest()) - links.rays.time
    return links.inflated((links.broadcast(speed) * age) ** 2)


def _follow_drift(roster: Roster, slots: Ints, new: Tracks, span: Floats) -> None:
    """Keep a rough velocity of the tags that are not tracked, smoothed over half a `span`."""
    tags, last = roster.tags, roster.tracks.best
    passed, drift = np.maximum(new.time - last.time[slots], 0), tags.drift[:, slots]
    change = (new.state[:3] - last.state[:3, slots] - passed * drift) / (passed + span / 2)
    tags.drift[:, slots] = drift + change * (tags.age[slots] > 0)
