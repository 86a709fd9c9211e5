"""Giving estimates their storey and their zone, and following who enters and leaves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats, Ints
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.links import SITE_ERROR
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.models.storeys import storey_by_height
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tags import LONGEST_PERIOD
from qdsmds_ros.core.zones.presence import Presence, ZoneEvents
from qdsmds_ros.core.zones.zones import Zone, Zones

_BORDER = SITE_ERROR**2 * np.eye(2)[..., None]  # m^2; no border is taken to be sharper for events


@dataclass(eq=False)
class _Places(Batch):
    """Positions in plan, each with a zone that it may be in."""

    zone: Ints
    point: Floats
    covariance: Floats
    storey: Ints
    chance: Floats  # of that storey


class Rooms:
    """The pipeline's way into `core/zones/`."""

    def __init__(self, zones: Sequence[Zone]) -> None:
        """Start with no target in any of the `zones`, of which there may be none."""
        self._zones = Zones(zones) if zones else None
        self._presence = Presence(self._zones.names if self._zones else np.array([''], object))

    def fill(
        self, estimates: Estimates, slots: Ints, roster: Roster, settings: Settings, now: float
    ) -> None:
        """Fill in the storey and the zone of estimates whose tags are in `slots`.

        A body has the slot -1. If `now` is not NaN, the estimates are new, and may cause events.
        """
        if not len(estimates) or not (settings.floors or self._zones):
            return
        covariance = estimates.covariance.transpose(1, 2, 0)[:2, :2].copy()
        chance = _with_storeys(estimates, slots, roster, settings)
        if not (zones := self._zones):
            return
        point, storey = estimates.position.T[:2].copy(), np.maximum(estimates.floor, 0)
        zone = zones.at(point, storey)
        # A zone on all storeys may hold the tag's places on the others too.
        if settings.floors:
            everywhere = (zones.floor[zone] < 0) & ((zone >= 0) | (zones.floor < 0).all())
            widened = estimates.covariance.transpose(1, 2, 0)[:2, :2]
            covariance[..., everywhere], chance[everywhere] = widened[..., everywhere], 1
        rows = None if np.isnan(now) else self._presence.rows(estimates.target, zone, now)
        held = zone if rows is None else self._presence.stays.zone[rows]
        places = _Places(zone, point, covariance, storey, chance)
        estimates.zone = zones.names[zone]
        estimates.zone_probability, odds = _weighed(zones, places, held)
        if rows is not None:
            deadline = now + _patience(slots, roster, settings)
            self._presence.weigh(rows, zone, odds, estimates.time, deadline)

    def refill(self, estimates: Estimates, chance: Floats) -> None:
        """Find the zones anew for estimates that have moved, whose storeys have this `chance`."""
        if (zones := self._zones) and len(estimates):
            point, storey = estimates.position.T[:2].copy(), np.maximum(estimates.floor, 0)
            zone, covariance = zones.at(point, storey), estimates.covariance.transpose(1, 2, 0)
            inside = zones.probability(zone, point, covariance[:2, :2].copy(), storey)
            estimates.zone, estimates.zone_probability = zones.names[zone], chance * inside

    def advance(self, now: float) -> None:
        """Note the events that the passing of time alone brings."""
        if self._zones:
            self._presence.advance(now)

    def reset(self) -> None:
        """Let all targets leave their zones."""
        self._presence.reset()

    def take_events(self) -> ZoneEvents:
        """Return the events that have not been taken yet."""
        events, self._presence.events = self._presence.events, []
        return ZoneEvents.concatenate(events) if events else _NO_EVENTS


def _weighed(zones: Zones, places: _Places, held: Ints) -> tuple[Floats, Floats]:
    """Return the probability of each zone, and its odds against another that was `held`."""
    left = (held != places.zone).nonzero()[0]
    new, old = places[left], places[left]
    new.covariance += _BORDER
    old.zone, old.covariance = held[left], new.covariance
    old.storey = np.where(zones.floor[old.zone] < 0, new.storey, zones.floor[old.zone])
    old.chance = np.where(old.storey == new.storey, new.chance, 1 - new.chance)
    asked = _Places.concatenate([places, new, old])  # as one batch, which is much faster
    found = asked.chance * zones.probability(
        asked.zone, asked.point, asked.covariance, asked.storey
    )
    odds, (here, there) = np.zeros(len(held)), found[len(held) :].reshape(2, -1)
    odds[left] = here / (there + 1e-9)
    return found[: len(held)], odds


def _with_storeys(estimates: Estimates, slots: Ints, roster: Roster, settings: Settings) -> Floats:
    """Fill in `floor`, and widen each covariance over other storeys. Return each probability.

    Bodies, and tags that their peers locate, have only their height to go by.
    """
    if not settings.floors:
        return np.ones(len(slots))
    storey, chance = np.full(len(slots), -1), np.ones(len(slots))
    tags, table = (slots >= 0).nonzero()[0], roster.storeys
    storey[tags], chance[tags] = table.storey[slots[tags]], table.probability[slots[tags]]
    estimates.covariance[tags] += table.spread.take(slots[tags], -1).transpose(2, 0, 1)
    if len(rows := (storey < 0).nonzero()[0]):
        z, variance = estimates.position[rows, 2], estimates.covariance[rows, 2, 2]
        storey[rows], chance[rows] = storey_by_height(settings, z, variance)
        if not np.isnan(settings.height) and len(rows := rows[slots[rows] >= 0]):
            # A group may span storeys, and is then solved with free heights.
            known = np.take(settings.floors, storey[rows]) + settings.height
            estimates.position[rows, 2] = known
    estimates.floor = storey
    return chance


def _patience(slots: Ints, roster: Roster, settings: Settings) -> Floats:
    """Return how long each target may go without a position before it is lost.

    A tag that has reported only once may just be slow, and gets as long as the slowest may take.
    """
    timeout = max(settings.timeout, 2 / settings.rate)
    tags = roster.tags
    of_tags = np.where(np.isnan(tags.period), max(LONGEST_PERIOD, timeout), tags.timeout(timeout))
    return np.append(of_tags, timeout)[slots]


_NO_EVENTS = ZoneEvents.empty()
