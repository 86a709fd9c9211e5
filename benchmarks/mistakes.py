"""Mistakes made on sites drawn at random: how often they are named, and how often misnamed."""

import argparse
import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.common import print_table
from benchmarks.pairings import draw_with_differences
from benchmarks.random_sites import Site, draw
from qdsmds_ros.core.base.geometry import rotation_from_rpy
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay

MISTAKES = (
    'none',
    'range_unit',
    'anchor_unit',
    'degrees',
    'clockwise',
    'moved',
    'turned',
    'swapped',
    'height',
    'unequal_offsets',
)
OF_DIFFERENCES = ('none', 'flipped', 'difference_unit', 'clock_offset')
OUTCOMES = ('named', 'other warning', 'misnamed', 'quiet')
_DIAGNOSES = {
    *MISTAKES,
    *OF_DIFFERENCES,
    'downward',
    'upside_down',
    'bounds',
    'geographic',
    'flat',
}
_TICKS = 150


def spoilt(site: Site, mistake: str, rng: np.random.Generator) -> tuple[Site, set[str]] | None:
    """Return the site with a mistake, and the anchors to blame; or None if it cannot be made."""
    links, anchors = site.links, site.anchors
    ranged, aimed = not np.isnan(links.range[0]), not np.isnan(links.azimuth[0])
    unit, rows = rng.choice([100, 1000, 1 / 0.3048]), rng.permutation(len(anchors))[:2].tolist()
    one, other = anchors[np.array(rows[:1])], anchors[np.array(rows[::-1])]
    heading = rng.uniform(0, 2 * math.pi)
    step = 0.25 * np.ptp(anchors.position[:, 0]) * np.array([np.cos(heading), np.sin(heading), 0])
    in_degrees = {'azimuth': np.degrees(links.azimuth), 'elevation': np.degrees(links.elevation)}
    turned = rotation_from_rpy([0, 0, rng.choice([-1, 1]) * rng.uniform(0.6, 1.6)]) @ one.rotation
    swapped = anchors.changed(rows, position=other.position, rotation=other.rotation)
    offsets = dict(zip(anchors.id, rng.uniform(-0.8, 0.8, len(anchors)), strict=True))
    delayed = replace(links, range=links.range + [offsets[name] for name in links.anchor])
    late = (links.anchor == one.id[0]) * 1.0 - (links.reference == one.id[0])
    differences = {
        'flipped': -links.range_difference,
        'difference_unit': links.range_difference * unit,
        'clock_offset': links.range_difference + late * rng.choice([-10, -2, 2, 10]),
    }
    ways: dict[str, tuple[bool, int, dict[str, Any]]] = {
        'none': (True, 0, {}),
        'range_unit': (ranged, 0, {'links': replace(links, range=links.range * unit)}),
        'anchor_unit': (
            ranged,
            0,
            {'anchors': replace(anchors, position=anchors.position * unit)},
        ),
        'degrees': (aimed, 0, {'links': replace(links, **in_degrees)}),
        'clockwise': (aimed, 0, {'links': replace(links, azimuth=-links.azimuth)}),
        'moved': (True, 1, {'anchors': anchors.changed(rows[:1], position=one.position + step)}),
        'turned': (aimed, 1, {'anchors': anchors.changed(rows[:1], rotation=turned)}),
        'swapped': (True, 2, {'anchors': swapped}),
        'height': (True, 0, {'settings': replace(site.settings, height=100.0)}),
        'unequal_offsets': (ranged, 0, {'links': delayed}),
    }
    for name, values in differences.items():
        changed = replace(links, range_difference=values)
        ways[name] = True, int(name == 'clock_offset'), {'links': changed}
    possible, blamed, changes = ways[mistake]
    return (replace(site, **changes), set(anchors.id[rows[:blamed]])) if possible else None


def outcome(seed: int, mistake: str, differences: bool = False) -> str | None:
    """Run the start of a site with default noise settings, and say what became of its mistake."""
    site = draw_with_differences(seed) if differences else draw(seed)
    site = replace(site, settings=replace(site.settings, range_std=0.1, angle_std=0.1))
    if not (made := spoilt(site, mistake, np.random.default_rng(seed))):
        return None
    site, blamed = made
    pipeline = Pipeline(site.anchors, site.settings)
    for _ in replay(pipeline, [site.links[: len(site.links) * _TICKS // 400]]):
        pass
    warnings = [finding for finding in pipeline.findings() if finding.warning]
    if any(each.kind == mistake and blamed <= set(each.anchors) for each in warnings):
        return 'named'
    if any(each.kind in _DIAGNOSES for each in warnings):
        return 'misnamed'
    return 'other warning' if warnings else 'quiet'


def main() -> None:
    """Print how each mistake fared."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--first', type=int, default=20_000, help='seed')
    parser.add_argument('--count', type=int, default=40, help='of sites')
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    for differences, mistakes in ((False, MISTAKES), (True, OF_DIFFERENCES)):
        rows = []
        for mistake in mistakes:
            counts = Counter(outcome(seed, mistake, differences) for seed in seeds)
            rows.append([mistake, *[counts[name] for name in OUTCOMES]])
        title = 'Mistakes on random sites' + ' with range differences' * differences
        print_table(title, ['mistake', *OUTCOMES], rows)


if __name__ == '__main__':
    main()
