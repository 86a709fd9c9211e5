"""Calibration: on parts of the recordings that it has not seen, and in simulation."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.common import print_table
from benchmarks.recordings import FOLDER, RUNS
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.errors import GeometryError, QdsmdsError
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.fit import difference
from qdsmds_ros.core.calibration.procedure import calibrate
from qdsmds_ros.core.calibration.walk import gather
from qdsmds_ros.core.findings.evaluation import errors_against_truth
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.recordings import read_measurements, read_positions
from qdsmds_ros.simulation.scene import Scene, SceneOptions

SEEDS = 8


def calibrated(
    links: Measurements, anchors: Anchors, truth: Positions | None, settings: Settings
) -> Anchors:
    """Return what `qdsmds calibrate` would write."""
    walk = gather(links, anchors, Examiner(anchors), truth, settings)
    try:
        return calibrate(walk, anchors, settings, surveyed=truth is not None).anchors
    except GeometryError:  # it refuses, and the old file stays
        return anchors


def halves(links: Measurements) -> Iterator[Bools]:
    """Mark the first half of a run, and then the second."""
    first = links.time < np.median(links.time)
    yield from (first, ~first)


def held_back(folder: Path, name: str) -> list[str]:
    """Calibrate on each half of a run, and score the pipeline on the other."""
    run, folder = RUNS[name], folder / name
    links = Measurements.concatenate(list(read_measurements(folder / 'measurements.csv')))
    old, truth = read_anchors(folder / 'anchors.csv'), read_positions(folder / 'truth.csv')

    def errors(anchors: Anchors, rows: Bools) -> Floats:
        ticks = list(replay(Pipeline(anchors, run.settings), [links[rows]]))
        return errors_against_truth(Estimates.concatenate(ticks), truth, run.truth_gap).distance

    parts = []
    for rows in halves(links):
        fits = [calibrated(links[rows], old, given, run.settings) for given in (truth, None)]
        parts.append([errors(anchors, ~rows) for anchors in (old, *fits)])
    before, *after = [float(np.median(np.concatenate(pair))) for pair in zip(*parts, strict=True)]
    worst = max(np.median(new) / np.median(old) for old, *fits in parts for new in fits)
    ratios = [f'{median / before:.2f}' for median in after]
    return [name, f'{before:.3f}', *ratios, f'{worst:.2f}']


def simulated(tags: int, seed: int, *, ranges: bool) -> Floats:
    """Return the degrees by which each anchor is left turned: with no truth, and with it."""
    scene = Scene(SceneOptions(tags=tags, moving=1.0, seed=seed, epsilon_deg=10.0))
    links = Measurements.concatenate([scene.measure(index) for index in scene.rounds(120)])
    if not ranges:
        links.range[:] = np.nan
    rng, true = np.random.default_rng(seed), scene.anchors
    axes = rng.normal(size=(len(true), 3))
    turns = axes / np.linalg.norm(axes, axis=1)[:, None] * rng.uniform(0, 20, (len(true), 1))
    old = replace(
        true, rotation=Rotation.from_rotvec(np.radians(turns)).as_matrix() @ true.rotation
    )
    fits = calibrated(links, old, None, Settings()), with_known_walk(scene, links)
    return np.degrees([np.linalg.norm(difference(fit, true)[:, :3], axis=1) for fit in fits])


def with_known_walk(scene: Scene, links: Measurements) -> Anchors:
    """Return the least-squares orientations given the true walk."""
    rotations = []
    for name, origin in zip(scene.anchors.id, scene.anchors.position, strict=True):
        own = links[links.anchor == name]
        rays = np.vstack([scene.truth(time).position for time in np.unique(own.time)]) - origin
        rays /= np.linalg.norm(rays, axis=1)[:, None]
        seen = direction_from_angles(own.azimuth, own.elevation)
        rotations.append(Rotation.align_vectors(rays, seen)[0].as_matrix())
    return replace(scene.anchors, rotation=np.array(rotations))


def main() -> None:
    """Print the simulated table and, if the recordings are there, theirs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('folder', nargs='?', type=Path, default=FOLDER, help='holds the runs')
    folder = parser.parse_args().folder
    rows = []
    for tags, ranges in ((1, True), (3, True), (1, False)):
        left, best = np.hstack([simulated(tags, seed, ranges=ranges) for seed in range(SEEDS)])
        figures = [f'{value:.2f}' for value in (np.median(left), left.max())]
        figures += [f'{np.mean(left <= 1):.0%}', f'{np.median(best):.2f}, {best.max():.2f}']
        rows.append([tags, 'all' if ranges else 'angles', *figures])
    print_table(
        f'Orientation error without truth, {SEEDS} walks of two minutes',
        ['tags', 'links', 'median (deg)', 'worst (deg)', 'within 1 deg', 'with the true walk'],
        rows,
    )
    if not folder.is_dir():
        print(f'Skipped the recordings: they are not part of the project, and {folder} is absent')
        return
    header = ['run', 'before (m)', 'with truth', 'without', 'worst half']
    try:
        table = [held_back(folder, name) for name in RUNS]
    except (OSError, QdsmdsError) as error:
        parser.exit(1, f'error: {error}\n')
    print_table('Median error in the half of each run that was held back', header, table)


if __name__ == '__main__':
    main()
