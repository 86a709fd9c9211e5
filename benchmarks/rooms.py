"""How often the right room is named in random buildings, and what zones cost a tick."""

import argparse
import time
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from benchmarks.common import ELLIPSOID, print_table, warehouse
from benchmarks.random_buildings import Building, draw
from qdsmds_ros.core.base.arrays import Floats, Ids, Ints, look_up
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.core.zones.zones import Zone

SURE = 0.95


@dataclass(frozen=True)
class Outcome:
    """Counts for one building. The first four are of tags, at their last estimates."""

    tags: int  # that were heard
    right: int
    projected: int  # right by the projection
    right_storey: int
    estimates: int
    sure: int  # of those, with a probability over `SURE`
    sure_and_wrong: int
    inside: int  # their ellipsoids
    moves: int  # from one zone to another, of which there are none


def projection(building: Building) -> Ids:
    """Name each tag's room from all its reports, at 1 m above the floor of most of its locators.

    Each ray from that storey is projected to that height, and the median is taken. Ranges and
    differences are fitted there by robust least squares.
    """
    anchors, links, floors = building.anchors, building.links, np.array(building.floors)
    rows = {name: row for row, name in enumerate(anchors.id)}
    anchor, reference = look_up(rows, links.anchor), look_up(rows, links.reference)
    own = floors.searchsorted(anchors.position[:, 2]) - 1
    place, storey = np.full_like(building.position, -1), np.zeros_like(building.storey)
    for tag in np.unique(links.target):
        mine, number = links.target == tag, int(tag)
        storey[number] = np.bincount(own[anchor[mine]]).argmax()
        mine &= own[anchor] == storey[number]
        height = floors[storey[number]] + 1
        place[number, :2] = _in_plan(building, links[mine], anchor[mine], reference[mine], height)
    return building.rooms(place, storey)


def _in_plan(
    building: Building, links: Measurements, anchor: Ints, reference: Ints, height: float
) -> Floats:
    origin, others = building.anchors.position[anchor], building.anchors.position[reference]
    if building.traits['links'] == 'angles':
        local = direction_from_angles(links.azimuth, links.elevation)
        ray = np.einsum('nij,nj->ni', building.anchors.rotation[anchor], local)
        return np.median((origin + ray * ((height - origin[:, 2]) / ray[:, 2])[:, None])[:, :2], 0)

    def residuals(plan: Floats) -> Floats:
        near, far = np.linalg.norm([*plan, height] - np.array([origin, others]), axis=2)
        return np.where(reference < 0, near - links.range, near - far - links.range_difference)

    return least_squares(residuals, origin[:, :2].mean(0) + 0.1, loss='soft_l1', f_scale=0.2).x


def located(building: Building) -> tuple[Estimates, int]:
    """Return all estimates, and how often a tag was said to move out of a zone."""
    pipeline = Pipeline(building.anchors, Settings(floors=building.floors), zones=building.zones())
    reasons: list[str] = []

    def note(*_: object) -> None:
        reasons.extend(pipeline.events().reason[pipeline.events().event == 'leave'])

    ticks = list(replay(pipeline, [building.links], note))
    return Estimates.concatenate([Estimates.empty(), *ticks]), reasons.count('moved')


def evaluate(building: Building) -> Outcome:
    """Score a building. A tag that is heard, and gets no position, counts as wrong."""
    (found, moves), truth = located(building), building.rooms(building.position, building.storey)
    tag, heard = found.target.astype(int), np.unique(building.links.target).astype(int)
    last = len(tag) - 1 - np.unique(tag[::-1], return_index=True)[1]
    right, sure = found.zone == truth[tag], found.zone_probability > SURE
    offset = found.position - building.position[tag]
    squared = np.einsum('ni,nij,nj->n', offset, np.linalg.inv(found.covariance), offset)
    return Outcome(
        len(heard),
        right[last].sum(),
        (projection(building) == truth)[heard].sum(),
        (found.floor == building.storey[tag])[last].sum(),
        len(found),
        sure.sum(),
        (sure & ~right).sum(),
        (squared < ELLIPSOID).sum(),
        moves,
    )


def report(scored: list[tuple[dict[str, str], Outcome]]) -> None:
    """Print a row for all buildings, and one for each value of each trait."""
    groups: dict[str, list[Outcome]] = defaultdict(list)
    for traits, outcome in scored:
        for name in ('all', *(f'{trait}: {value}' for trait, value in traits.items())):
            groups[name].append(outcome)
    rows = []
    for name, outcomes in sorted(groups.items()):
        total = Outcome(*np.sum([list(vars(each).values()) for each in outcomes], 0))
        shares = [
            count / total.tags for count in (total.right, total.projected, total.right_storey)
        ]
        shares += [total.sure / total.estimates, total.sure_and_wrong / total.sure]
        shares += [total.inside / total.estimates, total.moves / total.tags]
        rows.append([name, len(outcomes), *(f'{share:.1%}' for share in shares)])
    header = ['buildings', 'count', 'right room', 'by projection', 'right storey', 'sure']
    print_table('Random buildings', [*header, 'of those, wrong', 'inside', 'false moves'], rows)


def cost_of_zones(*, angles: bool, ticks: int = 60) -> list[object]:
    """Time 1000 walking tags, each heard by five anchors, with 200 zones and without, in turn."""
    rng, anchors = np.random.default_rng(0), warehouse()
    square = np.array([[-4, -4], [4, -4], [4, 4], [-4, 4]])
    zones = [
        Zone.create(anchors.id[row], anchors.position[row, :2] + square) for row in range(200)
    ]
    start, velocity = (
        rng.uniform([0, 0, 0.5], [152, 72, 1.5], (1000, 3)),
        rng.normal(size=(1000, 3)),
    )
    nearest = np.linalg.norm(start[:, None] - anchors.position, axis=2).argsort(1)[:, :5]
    anchor, tag = nearest.ravel(), np.arange(1000).repeat(5)
    pipelines, spent = [Pipeline(anchors), Pipeline(anchors, zones=zones)], np.zeros((ticks, 2))
    for tick in range(ticks):
        position = start + velocity * [0.5, 0.5, 0] * tick / 10
        values = rng.normal(anchors.observe(anchor, position[tag]), [[0.1], [0.05], [0.05]])
        links = Measurements.create(tick / 10, anchors.id[anchor], tag, *values[: 1 + 2 * angles])
        for which in rng.permutation(2):
            began = time.process_time()
            pipelines[which].add(links)
            pipelines[which].step(tick / 10)
            spent[tick, which] = time.process_time() - began
    without, with_zones = 1e3 * spent[ticks // 3 :].mean(0)
    return ['ranges and angles' if angles else 'ranges', without, with_zones, with_zones / without]


def main() -> None:
    """Score a range of seeds, and time the zones."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--first', type=int, default=1000, help='seed')
    parser.add_argument('--count', type=int, default=100, help='of buildings')
    arguments = parser.parse_args()
    buildings = map(draw, range(arguments.first, arguments.first + arguments.count))
    report([(building.traits, evaluate(building)) for building in buildings])
    rows = [cost_of_zones(angles=angles) for angles in (True, False)]
    print_table('A tick of 1000 tags (ms)', ['links', 'no zones', '200 zones', 'ratio'], rows)


if __name__ == '__main__':
    main()
