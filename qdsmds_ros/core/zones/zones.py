"""The zones of a site, and which one a position is in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.zones.boxes import Boxes
from qdsmds_ros.core.zones.polygons import REACH, Polygons, crossing, inner_point, signed_area

MOST_ZONES, MOST_CORNERS = 2000, 20_000  # of a site
NOWHERE = -1  # in place of a zone's number

_MOST_OF_ONE = 500  # corners
_LONGEST_NAME = 200  # bytes, which fit a field of `targets`
_FARTHEST = 1e9  # m; a larger coordinate is no place
_LEAST_AREA = 1e-6  # m^2
_PROBES = (np.indices((16, 16)).reshape(2, -1) + 0.47) / 16  # in a box, that show an overlap
_NAME_AT = (0.5, 0.85, 0.15)  # shares of a zone's height, at which its name may stand
_AT_ONCE = 2_000_000  # pairs of a tag and an edge, at most, which bounds the memory


@dataclass(frozen=True, eq=False)
class Zone:
    """A named polygon in plan, on one storey or on all of them."""

    name: str
    corners: Floats  # (n, 2)
    floor: int | None = None
    place: str = ''  # in a file, for errors

    @classmethod
    def create(
        cls, name: str, polygon: ArrayLike, floor: float | None = None, *, place: str = ''
    ) -> 'Zone':
        """Check a polygon, whose corners are x and y. The first may be repeated at the end."""
        where = _where(str(name), place)
        if not 0 < len(str(name).strip().encode(errors='replace')) <= _LONGEST_NAME:
            raise ConfigurationError(f'{where} needs a name of 1 to {_LONGEST_NAME} bytes')
        if floor is not None and (isinstance(floor, bool) or floor not in range(1000)):
            raise ConfigurationError(
                f'{where} has floor {floor!r}; count the storeys from 0, which is the lowest'
            )
        storey = None if floor is None else int(floor)
        return cls(str(name), _corners(polygon, where), storey, place)


def _where(name: str, place: str) -> str:
    return f'{place}: zone {name!r:.60}' if place else f'zone {name!r:.60}'


def _corners(polygon: ArrayLike, where: str) -> Floats:
    try:
        given = np.array(polygon, float)
    except (TypeError, ValueError, OverflowError):
        given = np.zeros(1)
    if given.size and (given.shape[1:] != (2,) or not (abs(given) < _FARTHEST).all()):
        raise ConfigurationError(
            f'{where} has a corner that is not two numbers; give each as x, y'
        )
    given = given.reshape(-1, 2)
    kept = (given != np.roll(given, -1, 0)).any(1).nonzero()[0]
    if not 3 <= len(corners := given[kept]) <= _MOST_OF_ONE:
        count = len(corners) or len(given[:1])
        raise ConfigurationError(
            f'{where} has {count} corner{"s" * (count != 1)}; give 3 to {_MOST_OF_ONE}'
        )
    if edges := crossing(corners):
        first, second = kept[list(edges)] + 1
        raise ConfigurationError(
            f'{where} crosses itself, on the edges that follow corners {first} and {second}; '
            'list the corners in their order around it'
        )
    if abs(signed_area(corners)) < _LEAST_AREA:
        raise ConfigurationError(f'{where} has no area; give corners that are not on one line')
    return corners


def check_zones(zones: Sequence[Zone], floors: Sequence[float] | None = None) -> None:
    """Refuse too many zones, a repeated name, and a storey that any given `floors` lack."""
    names, corners = set(), 0
    for number, zone in enumerate(zones):
        where = _where(zone.name, zone.place)
        if number == MOST_ZONES or (corners := corners + len(zone.corners)) > MOST_CORNERS:
            raise ConfigurationError(
                f'{where} is over the limit of {MOST_ZONES} zones, or {MOST_CORNERS} corners'
            )
        if zone.name in names:
            raise ConfigurationError(f'{where} is listed twice; give each zone its own name')
        names.add(zone.name)
        if floors is not None and zone.floor and zone.floor >= len(floors):
            has = f'has only storeys 0 to {len(floors) - 1}' if floors else 'is not set'
            raise ConfigurationError(
                f"{where} is on floor {zone.floor}, and parameter 'floors' {has}; "
                'list the z of every floor there'
            )


def name_places(zones: Sequence[Zone], storey: int) -> list[tuple[Zone, Floats, float]]:
    """Return a storey's zones from the largest down, with the place and the width for each name.

    That place is outside any smaller zone, if one of a few that are tried is.
    """
    own = [zone for zone in zones if zone.floor in (None, storey)]
    if not own:
        return []
    own.sort(key=lambda zone: -abs(signed_area(zone.corners)))
    table, tried = Zones(own), [[inner_point(zone.corners, at) for at in _NAME_AT] for zone in own]
    points = np.array([point for places in tried for point, _ in places]).T
    found = table.names[table.at(points, np.full(points.shape[1], storey))].reshape(len(own), -1)
    chosen = (found == np.array([[zone.name] for zone in own], object)).argmax(1).tolist()
    places = [each[index] for each, index in zip(tried, chosen, strict=True)]
    return [(zone, point, width) for zone, (point, width) in zip(own, places, strict=True)]


class Zones:
    """Finds the zones of many tags at once. Zones are numbered from the smallest up.

    Tables have a last entry for `NOWHERE`, which is like a zone that holds all others.
    """

    def __init__(self, zones: Sequence[Zone]) -> None:
        """Take one or more zones that have been checked."""
        zones = sorted(zones, key=lambda zone: abs(signed_area(zone.corners)))
        self.names = np.array([*(zone.name for zone in zones), ''], object)
        self.floor = np.array([*(-1 if zone.floor is None else zone.floor for zone in zones), -1])
        self._polygons = Polygons([zone.corners for zone in zones])
        self._boxes = Boxes(self._polygons.low, self._polygons.high, self.floor[:-1])
        self._yields, self._inside = self._overlaps()
        self._shared, self._nested = (each.sum(1) > 0 for each in (self._yields, self._inside))
        self._batch = max(_AT_ONCE // int(self._polygons.counts.sum()), 1)

    def at(self, point: Floats, storey: Ints) -> Ints:
        """Return the smallest zone around each point, (2, n), on its storey."""
        found = np.full(len(storey), NOWHERE)
        for rows in self._batches(len(storey)):
            tag, zone = self._boxes.near(point[:, rows], 0.0, storey[rows])
            inside = self._polygons.contain(zone, point[:, rows].take(tag, 1))
            found[rows][tag[inside][::-1]] = zone[inside][::-1]  # the last one written stays
        return found

    def probability(self, zone: Ints, mean: Floats, covariance: Floats, storey: Ints) -> Floats:
        """Return the probability that each `zone` is the smallest around a Gaussian point.

        The mass of smaller zones is taken off whole. So where one reaches into a zone from
        outside, the result is too low near it.
        """
        chance = np.ones(len(zone))
        for rows in self._batches(len(zone)):
            own, at, spread = zone[rows], mean[:, rows], covariance[..., rows]
            named, shared = (own != NOWHERE).nonzero()[0], self._shared[own].nonzero()[0]
            reach = REACH * np.sqrt([spread[0, 0, shared], spread[1, 1, shared]])
            tag, other = self._smaller(own[shared], at[:, shared], reach, storey[rows][shared])
            tag, polygon = np.append(named, shared[tag]), np.append(own[named], other)
            mass = self._polygons.mass(polygon, at.take(tag, 1), spread.take(tag, -1))
            mass[len(named) :] *= -1
            chance[rows] = (own == NOWHERE) + np.bincount(tag, mass, len(own))
        return chance.clip(0, 1)

    def _smaller(self, own: Ints, point: Floats, reach: Floats, storey: Ints) -> tuple[Ints, Ints]:
        """Pair points with the zones in reach that their `own` yields to, less those in others."""
        if not len(own):
            return own, own
        tag, zone = self._boxes.near(point, reach, storey)
        wins = self._yields[own[tag], zone]
        tag, zone = tag[wins], zone[wins]
        rows = self._nested[zone].nonzero()[0]
        on_storey = (self.floor[:-1] < 0) | (self.floor[:-1] == storey[tag[rows], None])
        counted = (self._inside[zone[rows]] & self._yields[own[tag[rows]]] & on_storey).any(1)
        return np.delete(tag, rows[counted]), np.delete(zone, rows[counted])

    def _batches(self, count: int) -> list[slice]:
        return [slice(first, first + self._batch) for first in range(0, count, self._batch)]

    def _overlaps(self) -> tuple[Bools, Bools]:
        """Mark for each zone the smaller ones that overlap it, and the larger that hold it."""
        polygons, floor, count = self._polygons, self.floor[:-1], len(self.floor) - 1
        yields, inside = np.zeros((count + 1, count), bool), np.zeros((count, count), bool)
        yields[NOWHERE] = True
        for small in range(count):
            low, high = polygons.low[:, small, None], polygons.high[:, small, None]
            meets = ((polygons.low < high) & (polygons.high > low)).all(0)
            meets &= (floor == floor[small]) | (floor < 0) | (floor[small] < 0)
            if not len(larger := small + 1 + meets[small + 1 :].nonzero()[0]):
                continue
            probes = low + (high - low) * _PROBES
            probes = probes[:, polygons.contain(np.full(probes.shape[1], small), probes)]
            held = polygons.contain(larger.repeat(probes.shape[1]), np.tile(probes, len(larger)))
            held = held.reshape(len(larger), probes.shape[1])
            # A zone so thin that all probes miss it is taken to overlap.
            yields[larger, small] = held.any(1) | (not probes.size)
            inside[small, larger] = held.all(1) & held.any(1)
        return yields, inside
