"""What `qdsmds locate --smooth` gains over the filter: on simulated walks, and on recordings."""

import time
from statistics import geometric_mean

import numpy as np

from benchmarks import differences, recordings
from benchmarks.common import print_table
from qdsmds_ros import Anchors, Estimates, Measurements, Pipeline, Settings, read_anchors
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.findings.evaluation import errors_against_truth, score
from qdsmds_ros.core.pipeline.smoothing import smoothed
from qdsmds_ros.io.recordings import read_measurements, read_positions
from qdsmds_ros.simulation.scene import Scene, SceneOptions

_WALK = SceneOptions(tags=20, moving=1.0, seed=80_000)
WALKS = {
    'ranges and angles': _WALK,
    'ranges': _WALK.updated({'measures': 'range'}),
    'angles': _WALK.updated({'measures': 'angles'}),
    'differences': _WALK.updated({'measures': 'tdoa'}),
    'in turns, 10 % reflected': _WALK.updated({'take_turns': True, 'reflected': 0.1}),
    'two reports a second': _WALK.updated({'rate': 2.0}),
}


def compared(
    anchors: Anchors, settings: Settings, links: Measurements, truth: Positions, gap: float | None
) -> list[float]:
    """Return the smoother's median and p95 over the filter's, and both shares inside."""
    filtered: list[Estimates] = []
    ticks = smoothed(Pipeline(anchors, settings), [links], lambda _, rows: filtered.append(rows))

    def scored(found: Estimates) -> tuple[float, float, float]:
        if gap is None:
            return differences.scored(found, truth, settings.height)
        result = score(errors_against_truth(found, truth, gap))
        return result.median, result.p95, result.inside

    both = filtered, [rows for _, rows in ticks]
    before, after = (scored(Estimates.concatenate(rows)) for rows in both)
    return [after[0] / before[0], after[1] / before[1], before[2], after[2]]


def walk(options: SceneOptions, duration: float) -> list[float]:
    """Compare them on tags that move at 1 m/s."""
    scene = Scene(options)
    links = Measurements.concatenate(list(map(scene.measure, scene.rounds(duration))))
    truth = Positions.concatenate(list(map(scene.truth, np.arange(0, duration, 0.02))))
    return compared(scene.anchors, Settings(), links, truth, 1.0)


def recording(name: str) -> list[float]:
    """Compare them on a public run, scored as in its own benchmark."""
    folder, run = recordings.FOLDER / name, recordings.RUNS.get(name)
    settings = run.settings if run else Settings(height=differences.RUNS[name].height)
    links = Measurements.concatenate(list(read_measurements(folder / 'measurements.csv')))
    anchors, truth = read_anchors(folder / 'anchors.csv'), read_positions(folder / 'truth.csv')
    return compared(anchors, settings, links, truth, run.truth_gap if run else None)


def report(title: str, results: dict[str, list[float]]) -> None:
    """Print a row for each case, and the means."""
    median, p95, *inside = np.transpose(list(results.values()))
    means = [geometric_mean(median), geometric_mean(p95), *np.mean(inside, 1)]
    rows = [
        [name, f'{median:.2f}', f'{p95:.2f}', f'{before:.0%}', f'{after:.0%}']
        for name, (median, p95, before, after) in (results | {'mean': means}).items()
    ]
    print_table(title, ['case', 'median', 'p95', 'inside before', 'inside after'], rows)


def main() -> None:
    """Print the tables."""
    report('Walks, smoothed / filtered', {name: walk(each, 30) for name, each in WALKS.items()})
    seconds = []
    for duration in (20, 200):
        began = time.process_time()
        walk(_WALK.updated({'tags': 3}), duration)
        seconds.append(time.process_time() - began)
    print(f'\nTen times the length takes {seconds[1] / seconds[0]:.1f} times as long')
    if not recordings.FOLDER.is_dir():
        print('Skipped the recordings: they are not part of the project')
        return
    names = [*recordings.RUNS, *differences.RUNS]
    report('Recordings, smoothed / filtered', {name: recording(name) for name in names})


if __name__ == '__main__':
    main()
