"""Accuracy with range differences: beside the Cramér-Rao bound, and on public recordings."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import ELLIPSE, ELLIPSOID, print_table
from benchmarks.recordings import FOLDER
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.recordings import read_measurements, read_positions

ALOFT = 0.5  # m; a drone is scored above this height
CUBE = np.indices((2, 2, 2)).reshape(3, -1).T * [12.0, 9.0, 4.0]
LAYOUTS = {
    'eight corners': Anchors.create(list('ABCDEFGH'), CUBE),
    'five corners': Anchors.create(list('ABCDE'), CUBE[[0, 3, 5, 6, 7]]),
    'four corners': Anchors.create(list('ABCD'), CUBE[[0, 3, 5, 6]]),
}


@dataclass(frozen=True)
class Run:
    """A recording's known height, and the better baseline's errors, as its README gives them."""

    height: float
    baseline_median: float
    baseline_p95: float


RUNS = {
    'tdoa-toronto/run-a': Run(math.nan, 0.25, 0.51),
    'tdoa-toronto/run-d': Run(math.nan, 0.23, 0.52),
    'tdoa-milan-track/run-a': Run(1.9, 0.21, 0.44),
    'tdoa-milan-tunnel/run-c': Run(0.9, 0.84, 18),
    'tdoa-milan-tunnel/run-a': Run(0.4, 0.74, 2.99),
    'tdoa-sound-linkoping/run-a': Run(0.0, 0.21, 0.67),
}


def evaluate(folder: Path, name: str, *, angles: bool = False) -> tuple[float, float, float]:
    """Replay a run, and return what `scored` does."""
    height, folder = RUNS[name].height, folder / name
    files = [folder / 'measurements.csv', folder / 'angles.csv'][: 1 + angles]
    links = Measurements.concatenate([part for file in files for part in read_measurements(file)])
    pipeline = Pipeline(read_anchors(folder / 'anchors.csv'), Settings(height=height))
    found = Estimates.concatenate(
        list(replay(pipeline, [links[links.time.argsort(kind='stable')]]))
    )
    return scored(found, read_positions(folder / 'truth.csv'), height)


def scored(found: Estimates, known: Positions, height: float) -> tuple[float, float, float]:
    """Return the median, the p95 and the share inside the ellipsoid; in plan, given a `height`."""
    truth = np.column_stack([np.interp(found.time, known.time, axis) for axis in known.position.T])
    axes, limit = (3, ELLIPSOID) if math.isnan(height) else (2, ELLIPSE)
    rows = (truth[:, 2] > ALOFT) | (axes == 2)
    offset = (found.position - truth)[rows, :axes]
    precision = np.linalg.inv(found.covariance[rows, :axes, :axes])
    inside = np.mean(np.einsum('ni,nij,nj->n', offset, precision, offset) < limit)
    median, p95 = np.percentile(np.linalg.norm(offset, axis=1), [50, 95])
    return median, p95, float(inside)


def over_the_bound(
    anchors: Anchors, noise: float, *, ring: bool, refine: bool, count: int = 2000
) -> float:
    """Return the RMSE of single fixes inside the anchors' hull, over the Cramér-Rao bound."""
    rng, rows = np.random.default_rng(0), np.arange(len(anchors))
    truth = rng.dirichlet(np.ones(len(anchors)), count) @ anchors.position
    offset = truth[:, None] - anchors.position
    distance = np.linalg.norm(offset, axis=2)
    arrival = distance + rng.normal(0, noise, distance.shape)
    anchor, reference = (rows, np.roll(rows, 1)) if ring else (rows[1:], 0 * rows[1:])
    links = Measurements.create(
        0.0,
        np.tile(anchors.id[anchor], count),
        np.arange(count).repeat(len(anchor)),
        reference=np.tile(anchors.id[reference], count),
        range_difference=(arrival[:, anchor] - arrival[:, reference]).ravel(),
    )
    settings = Settings(range_std=noise, refine=refine, tracking=False)
    [found] = replay(Pipeline(anchors, settings), [links])
    tags = found.target.astype(int)
    squared = np.square(found.position - truth[tags]).sum(1)
    return math.sqrt(squared.mean() / _bound(offset / distance[..., None], noise)[tags].mean())


def _bound(unit: Floats, noise: float) -> Floats:
    """Return the least mean squared error, from arrivals whose common offset is unknown."""
    centred = unit - unit.mean(1, keepdims=True)
    return noise**2 * np.einsum('nii->n', np.linalg.inv(centred.swapaxes(1, 2) @ centred))


def main() -> None:
    """Print the tables."""
    rows = [
        [layout, f'{noise:g}', 'a ring' if ring else 'a star']
        + [f'{over_the_bound(anchors, noise, ring=ring, refine=on):.2f}' for on in (False, True)]
        for layout, anchors in LAYOUTS.items()
        for noise in (0.03, 0.1, 0.3)
        for ring in (False, True)
    ]
    header = ['anchors', 'noise (m)', 'pairs', 'QD-SMDS alone', 'refined']
    print_table('Single fixes from differences, RMSE over the Cramér-Rao bound', header, rows)
    if not FOLDER.is_dir():
        print(f'Skipped the recordings: they are not part of the project, and {FOLDER} is absent')
        return
    rows = []
    for name, run in RUNS.items():
        for angles in (False, True)[: 1 + (FOLDER / name / 'angles.csv').exists()]:
            median, p95, inside = evaluate(FOLDER, name, angles=angles)
            errors = f'{median:.3f} / {run.baseline_median}', f'{p95:.3f} / {run.baseline_p95}'
            rows.append([name + ', with angles' * angles, *errors, f'{inside:.0%}'])
    header = ['run', 'median (m)', 'p95 (m)', 'inside']
    print_table('Recordings of differences, ours / the better baseline', header, rows)


if __name__ == '__main__':
    main()
