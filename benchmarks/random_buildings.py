"""Buildings drawn at random: their storeys, rooms and locators, and tags that lie about."""

from dataclasses import dataclass

import numpy as np

from benchmarks.random_sites import measured
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats, Ids, Ints
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.zones.zones import Zone

KINDS = ('angles', 'ranges', 'differences')
_REPORTS = 6  # of each tag


@dataclass(frozen=True, eq=False)
class Building:
    """One run. Tag `n` has the id `str(n)`, and stands still."""

    traits: dict[str, str]
    floors: tuple[float, ...]
    walls: tuple[Floats, Floats]  # the x and the y of the walls between rooms, and around them
    anchors: Anchors
    links: Measurements
    position: Floats  # (tags, 3)
    storey: Ints

    def zones(self) -> list[Zone]:
        """Return a zone for each room."""
        xs, ys = self.walls
        return [
            Zone.create(
                f'{k}/{i}/{j}', np.c_[xs[[i, i + 1, i + 1, i]], ys[[j, j, j + 1, j + 1]]], k
            )
            for k, i, j in np.ndindex(len(self.floors), len(xs) - 1, len(ys) - 1)
        ]

    def rooms(self, position: Floats, storey: Ints) -> Ids:
        """Return the room of each position on its storey, or '' outside."""
        i, j = (walls.searchsorted(position[:, axis]) - 1 for axis, walls in enumerate(self.walls))
        inside = (i >= 0) & (i < len(self.walls[0]) - 1) & (j >= 0) & (j < len(self.walls[1]) - 1)
        names = [f'{k}/{column}/{row}' for k, column, row in zip(storey, i, j, strict=True)]
        return np.where(inside, np.array(names, object), '')


def draw(seed: int, tags: int = 60) -> Building:
    """Draw each trait on its own. The localizer is told the floors, and nothing of the noise."""
    rng = np.random.default_rng([32, seed])
    kind = str(rng.choice(KINDS, p=[0.5, 0.35, 0.15]))
    heights = rng.uniform(2.8, 4.5, rng.integers(1, 5))
    floors = heights.cumsum() - heights
    basements = int(rng.integers(len(floors))) * (rng.random() < 0.5)
    floors -= floors[basements]
    xs, ys = (np.append(0, rng.uniform(3.5, 8, rng.integers(2, most)).cumsum()) for most in (6, 4))
    anchors, own = _locators(rng, kind, (xs, ys), floors, heights)

    storey = rng.integers(len(floors), size=tags)
    position = rng.uniform([0.1, 0.1, 0.2], [xs[-1] - 0.1, ys[-1] - 0.1, 1.8], (tags, 3))
    position[:, 2] += floors[storey]
    reach = rng.uniform(*{'angles': (5, 10), 'ranges': (8, 16), 'differences': (11, 18)}[kind])
    passing, period = float(rng.choice([0, 0.15, 0.4])), float(rng.choice([0.2, 2, 30]))
    distance = np.linalg.norm(position[:, None] - anchors.position, axis=2)
    crossed = abs(storey[:, None] - own)
    heard = (distance < reach) & (rng.random(distance.shape) < passing**crossed)

    report, tag, anchor = np.nonzero(heard & (rng.random((_REPORTS, *heard.shape)) < 0.9))
    time = (report + rng.random(tags)[tag]) * period
    reflected, excess = float(rng.choice([0, 0.05])), float(rng.choice([0, 0.5, 1.2]))
    noise = rng.uniform(0.04, 0.25), rng.uniform(0.03, 0.15)
    exact = np.array(anchors.observe(anchor, position[tag]))
    exact += (rng.normal(size=(3, *heard.shape)) * np.array(noise)[[0, 1, 1], None, None] / 2)[
        :, tag, anchor
    ]  # what a link gets wrong in every report
    exact[0] += (crossed * excess * rng.uniform(0.5, 1.5, heard.shape))[tag, anchor]
    values = measured(rng, exact, noise, share=reflected)
    values[1] = np.arcsin(np.sin(values[1]))  # an array reports what is behind it as in front
    links = _links(kind, time, anchors.id[anchor], tag, values)
    traits = {
        'links': kind,
        'storeys': str(len(floors)),
        'basement': 'yes' if basements else 'no',
        'heard through a floor': f'{passing:.0%}',
        'period': f'{period:g} s',
    }
    links = links[links.time.argsort(kind='stable')]
    return Building(traits, tuple(floors), (xs, ys), anchors, links, position, storey)


def _locators(
    rng: np.random.Generator,
    kind: str,
    walls: tuple[Floats, Floats],
    floors: Floats,
    heights: Floats,
) -> tuple[Anchors, Ints]:
    """Hang arrays in the middle of each room, or radios in the corners. Return their storeys."""
    spots = [(each[1:] + each[:-1]) / 2 if kind == 'angles' else each for each in walls]
    own, i, j = np.indices((len(floors), *map(len, spots))).reshape(3, -1)
    z = floors[own] + heights[own] - rng.uniform(0.3, 0.7) + rng.normal(0, 0.03, len(own))
    plan = np.column_stack([spots[0][i], spots[1][j]])
    plan += rng.normal(size=plan.shape) * rng.choice([0, 0.5])
    rpy = np.column_stack([0 * z, 0 * z + np.pi / 2, rng.uniform(-np.pi, np.pi, len(z))])
    return Anchors.create([f'L{row}' for row in range(len(z))], np.c_[plan, z], rpy), own


def _links(kind: str, time: Floats, anchor: Ids, tag: Ints, values: Floats) -> Measurements:
    """Keep what the locators measure. Differences are against a report's first arrival."""
    if kind == 'angles':
        return Measurements.create(time, anchor, tag, np.nan, *values[1:])
    if kind == 'ranges':
        return Measurements.create(time, anchor, tag, values[0])
    order = np.lexsort((values[0], time))
    time, anchor, tag, arrival = time[order], anchor[order], tag[order], values[0, order]
    first = time.searchsorted(time)
    links = Measurements.create(
        time, anchor, tag, reference=anchor[first], range_difference=arrival - arrival[first]
    )
    return links[first != np.arange(len(first))]
