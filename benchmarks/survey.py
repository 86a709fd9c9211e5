"""Surveying: the paper's room, a real walk, a warehouse, and sites drawn at random."""

import argparse
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.linalg import orthogonal_procrustes

from benchmarks import wide_sites
from benchmarks.common import print_table, warehouse
from benchmarks.recordings import FOLDER
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.geometry import turn_angle
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.survey.procedure import Survey, survey
from qdsmds_ros.core.survey.sightings import Known, sightings
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.recordings import read_measurements
from qdsmds_ros.simulation.scene import Scene, SceneOptions

# What is measured, whether there is a walk, whether anchors hear each other, and known heights.
KINDS = {
    'walk: range and angles': (3, True, False, False),
    'walk: range and azimuth': (2, True, False, False),
    'walk: range, heights known': (1, True, False, True),
    'walk: range': (1, True, False, False),
    'peers: range, heights known': (1, False, True, True),
    'peers: range': (1, False, True, False),
    'peers and walk: range': (1, True, True, False),
}


def surveyed(links: Measurements, listed: Anchors, height: float = math.nan) -> Survey:
    """Return what `qdsmds survey` finds."""
    known, settings = Known.of(links, listed, np.zeros(len(listed), bool)), Settings(height=height)
    walk = sightings(links, known.anchors, Examiner(known.anchors), settings)
    return survey(walk, known, settings)


def errors(result: Survey, site: Anchors) -> tuple[Floats, Floats]:
    """Return the determined anchors' errors, in m and degrees, after the best rigid motion."""
    found = result.anchors
    true = site[np.array([list(site.id).index(name) for name in found.id])]
    one, two = (each.position - each.position.mean(0) for each in (found, true))
    turn = orthogonal_procrustes(one, two)[0]
    seen = [1, 1, not result.height_std]  # the heights may have a deviation of their own
    turns = turn_angle(turn.T @ found.rotation @ true.rotation.swapaxes(1, 2))
    return np.linalg.norm((one @ turn - two) * seen, axis=1), np.degrees(turns)


def measure(
    rng: np.random.Generator, site: Anchors, path: Floats, noise: Floats, nearest: int
) -> Measurements:
    """Return what the `nearest` anchors see of a path at 5 Hz. Noise that is NaN omits a value."""
    anchor = np.linalg.norm(path[:, None] - site.position, axis=2).argsort(1)[:, :nearest]
    step, anchor = np.arange(len(path)).repeat(anchor.shape[1]), anchor.ravel()
    values = np.array(site.observe(anchor, path[step]))
    values += rng.normal(size=values.shape) * noise[:, None] + [[site.range_offset[0]], [0], [0]]
    values[0] += rng.uniform(1, 5, len(step)) * (rng.random(len(step)) < 0.02)  # reflections
    return Measurements.create(step / 5, site.id[anchor], 'T', *values)


def random_survey(kind: str, seed: int) -> tuple[Survey, Anchors]:
    """Survey 4 to 8 anchors around a room, often at one height and with an antenna delay."""
    rng, (quantities, walked, peers, heights) = np.random.default_rng(seed), KINDS[kind]
    count, room = int(rng.choice([4, 4, 5, 6, 8])), rng.uniform(6, 30, 2)
    bearing = (np.arange(count) + rng.uniform(-0.3, 0.3, count)) * 2 * np.pi / count
    z = 2.5 + rng.choice([0, 1]) * rng.uniform(-1, 2, count)
    places = np.column_stack([np.cos(bearing) * room[0] * 0.6, np.sin(bearing) * room[1] * 0.6, z])
    rpy = rng.normal(size=(count, 3)) * [0.02, 0.3, 0.5] * [quantities == 3, quantities == 3, 1]
    rpy[:, 2] += bearing + np.pi
    ids = [f'A{row}' for row in rng.permutation(count)]
    site = Anchors.create(ids, places, rpy, range_offset=rng.choice([0, 0.4]))
    sway = [*room * 0.4, 0 if heights else rng.choice([0, 0.5])]
    phase = np.arange(600)[:, None] / 5 * rng.uniform(0.5, 1, 3) / [*room * 0.4, 2]
    path = np.sin(phase + rng.uniform(0, 6, 3)) * sway + [0, 0, 1]
    noise = np.array([rng.uniform(0.03, 0.15), *[rng.uniform(0.02, 0.1)] * 2])
    noise[quantities:] = np.nan
    parts = [measure(rng, site, path, noise, count)] if walked else []
    if peers:
        links = measure(rng, site, np.tile(places, (20, 1)), noise, count)
        other = np.tile(np.arange(count), 20).repeat(count)
        links.target = site.id[other]
        bias = np.triu(rng.normal(0, 0.03, (count, count)))
        links.range += (bias + bias.T)[other, [ids.index(name) for name in links.anchor]]
        parts.append(links[links.anchor != links.target])
    listed = Anchors.create(ids, places * [np.nan, np.nan, 1])[: count * heights]
    return surveyed(Measurements.concatenate(parts), listed, 1.0 if heights else math.nan), site


def median_and_worst(sizes: list[float]) -> list[str]:
    """Return two cells of a table, which are empty if no survey gave a file."""
    return [f'{np.median(sizes):.2f}', f'{max(sizes):.2f}'] if sizes else ['', '']


def random_rows(seeds: range) -> Iterator[list[str]]:
    """Yield how often each kind of survey gives a file, and how often that is wrong."""
    for kind in KINDS:
        worst, wrong = [], 0
        for seed in seeds:
            try:
                result, site = random_survey(kind, seed)
            except GeometryError:
                continue
            if result.usable:
                off = errors(result, site)[0]
                worst.append(off.max())
                wrong += any(off > np.maximum(4 * result.position_std[result.determined], 0.3))
        yield [kind, f'{len(worst)} of {len(seeds)}', *median_and_worst(worst), str(wrong)]


def wide_rows(seeds: range) -> Iterator[list[str]]:
    """Yield how much of each kind of wide site is determined, and how often a file is wrong."""
    for kind in wide_sites.KINDS:
        shares, worst, wrong = [], [], 0
        for site in (wide_sites.draw(kind, seed) for seed in seeds):
            try:
                result = surveyed(site.links, site.listed, site.height)
            except GeometryError:
                continue
            if result.usable:
                off = errors(result, site.anchors)[0]
                shares.append(len(off) / np.count_nonzero(result.rows))
                worst.append(off.max())
                wrong += any(off > np.maximum(4 * result.position_std[result.determined], 1))
        share = f'{sum(shares) / max(len(shares), 1):.0%}'
        yield [kind, f'{len(worst)} of {len(seeds)}', share, *median_and_worst(worst), str(wrong)]


def warehouse_walk() -> tuple[Measurements, Anchors]:
    """Return a walk along every aisle of the warehouse, heard by the nearest five anchors."""
    aisle, along = np.divmod(np.arange(0, 1520, 0.2), 152)
    across = 8 * aisle + 3 * np.sin(along / 2)
    path = np.column_stack([np.where(aisle % 2, 152 - along, along), across, 0 * along + 1])
    site = warehouse()
    return measure(np.random.default_rng(0), site, path, np.full(3, 0.1), 5), site


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('folder', nargs='?', type=Path, default=FOLDER, help='the recordings')
    parser.add_argument('--first', type=int, default=10_000, help='seed')
    parser.add_argument('--count', type=int, default=20, help='sites of each kind')
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)

    rooms = []
    for scene in (Scene(SceneOptions(tags=1, seed=seed)) for seed in seeds):
        links = Measurements.concatenate([scene.measure(n) for n in scene.rounds(120)])
        result = surveyed(links, scene.anchors[:0])
        if result.usable:
            rooms.append(np.max(errors(result, scene.anchors), 1))
    print_table(
        f"The worst anchor in the paper's room, in {len(rooms)} files from {len(seeds)} walks",
        ['of the walks', 'm', 'deg'],
        [
            [name, *[f'{value:.3f}' for value in np.sort(rooms, 0)[row]]]
            for name, row in (('median', len(rooms) // 2), ('worst', -1))
        ],
    )

    links, site = warehouse_walk()
    ranges = replace(links, azimuth=links.azimuth * np.nan, elevation=links.elevation * np.nan)
    sites, table = [('warehouse', links, site), ('warehouse: ranges', ranges, site)], []
    if (run := arguments.folder / 'starloc' / 'run-d').is_dir():
        links = Measurements.concatenate(list(read_measurements(run / 'measurements.csv')))
        sites.append(('starloc/run-d', links, read_anchors(run / 'anchors.csv')))
    for name, links, site in sites:
        began = time.process_time()
        aimed = np.isfinite(links.azimuth).any()
        result = (
            surveyed(links, site[:0]) if aimed else surveyed(links, wide_sites.heights(site), 1.0)
        )
        seconds, (off, turns) = time.process_time() - began, errors(result, site)
        sizes = [
            f'{np.median(off):.3f}',
            f'{off.max():.2f}',
            f'{np.median(turns):.1f}' * bool(aimed),
        ]
        table.append([name, f'{len(off)} of {len(result.rows)}', *sizes, f'{seconds:.0f}'])
    header = ['site', 'determined', 'median (m)', 'worst (m)', 'median (deg)', 'seconds']
    print_table('Large sites', header, table)

    header = ['from', 'files', 'worst anchor: median (m)', 'worst (m)', 'past 0.3 m and 4 sigma']
    print_table('Sites drawn at random', header, list(random_rows(seeds)))

    header = ['ranges from', 'files', 'determined', *header[2:4], 'past 1 m and 4 sigma']
    print_table('Wide sites drawn at random', header, list(wide_rows(seeds)))


if __name__ == '__main__':
    main()
