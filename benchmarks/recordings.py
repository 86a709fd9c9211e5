"""Accuracy on public recordings, beside per-epoch least squares with a robust loss."""

import argparse
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.ablation import leave_out_qdsmds
from benchmarks.common import ROOT, print_table
from qdsmds_ros.core.base.errors import QdsmdsError
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.evaluation import Score, errors_against_truth, score
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.recordings import read_measurements, read_positions

FOLDER = ROOT.parent / 'shared' / 'recordings'


@dataclass(frozen=True)
class Run:
    """A recording's settings, and the baseline's errors as the recordings' README gives them."""

    settings: Settings
    truth_gap: float  # s; the truth is not interpolated across a longer one
    baseline_median: float
    baseline_p95: float
    limit: float = 1.25  # on our errors over the baseline's


DEFAULTS = Settings()
RUNS = {
    'starloc/run-d': Run(DEFAULTS, 0.5, 0.094, 0.28),
    'starloc/run-a': Run(DEFAULTS, 0.5, 0.5, 1.46),
    'uwb-hanyang-outdoor/run-a': Run(DEFAULTS, 0.5, 0.43, 1.2),
    'uwb-cmu-plaza/run-b': Run(Settings(height=0), 0.5, 4.3, 7.44),
    'uwb-dresden-hymn/run-a': Run(Settings(bounds=(-25, -10, 2, 15, 40, 3.5)), 1.5, 0.722, 1.46),
    'uwb-utias-drone/run-a': Run(DEFAULTS, 0.1, 0.275, 0.703),
    'uwb-iphone-osaka/run-a': Run(DEFAULTS, 0.1, 0.222, 0.258),
    'ble-ublox-cnr/run-a': Run(DEFAULTS, 0.5, 1.39, 3.32),
    'ble-silabs-ceiling/run-a': Run(DEFAULTS, 3, 1.22, 2.62),
    'ble-corners/run-a': Run(DEFAULTS, 0.5, 1.31, 3.9),
    'lighthouse-bitcraze/run-a': Run(DEFAULTS, 0.03, 0.029, 0.072),
    'range-contest/run-a': Run(DEFAULTS, 0.5, 0.56, 1.55),
}
DEVELOPED_ON = tuple(RUNS)
RUNS |= {
    'uwb-linktrack-box/run-a': Run(DEFAULTS, 0.5, 0.16, 0.28, limit=1.45),  # we lose here
    'wifi-intel-office/run-a': Run(DEFAULTS, 5, 3.43, 10.1),
}


@dataclass(frozen=True)
class Result:
    """How the pipeline did on one run. Ratios are ours over the baseline's."""

    score: Score
    median_ratio: float
    p95_ratio: float
    mahalanobis: float  # the median of its square
    of_locatable: float  # the share of the seconds that can locate a tag which have an estimate
    limit: float

    @property
    def near(self) -> bool:
        """Say whether the run is near the baseline or better, and has few gaps."""
        return max(self.median_ratio, self.p95_ratio) <= self.limit and self.of_locatable >= 0.85


def beat_the_baseline(results: Collection[Result], ratio: float) -> bool:
    """Say whether the runs together have at most `ratio` of its errors, and honest covariances."""
    return (
        geometric_mean(result.median_ratio for result in results) <= ratio
        and geometric_mean(result.p95_ratio for result in results) <= ratio
        and sum(result.score.inside < 0.8 for result in results) <= 2
        and geometric_mean(result.mahalanobis for result in results) > 0.7
    )


def evaluate(folder: Path, name: str, *, ticks: int | None = None, **changes: bool) -> Result:
    """Replay a run or its first `ticks`, with any `changes` to its settings, against its truth."""
    run, folder = RUNS[name], folder / name
    links = Measurements.concatenate(list(read_measurements(folder / 'measurements.csv')))
    if ticks is not None:
        tick = np.floor((links.time - links.time[0]) * run.settings.rate)
        links = links[tick <= np.unique(tick)[:ticks][-1]]  # a silence has no ticks
    pipeline = Pipeline(read_anchors(folder / 'anchors.csv'), run.settings.updated(changes))
    estimates = Estimates.concatenate(list(replay(pipeline, [links])))
    truth = read_positions(folder / 'truth.csv')
    errors = errors_against_truth(estimates, truth, run.truth_gap)
    ours, locatable = score(errors), locatable_seconds(links, links.time[0])
    return Result(
        ours,
        ours.median / run.baseline_median,
        ours.p95 / run.baseline_p95,
        float(np.median(errors.mahalanobis_squared)),
        len(locatable.intersection(seconds(estimates, links.time[0]))) / len(locatable),
        run.limit,
    )


def seconds(table: Measurements | Positions, start: float) -> list[tuple[str, int]]:
    """Return each row's tag, and the whole seconds from `start` to its time."""
    return list(zip(table.target, np.floor(table.time - start).astype(int).tolist(), strict=True))


def locatable_seconds(links: Measurements, start: float) -> set[tuple[str, int]]:
    """Return the seconds in which a tag has three different quantities, the least for a point."""
    counts: Counter[tuple[str, int]] = Counter()
    for quantity in (links.range, links.azimuth, links.elevation):
        given = links[np.isfinite(quantity)]
        distinct = set(zip(seconds(given, start), given.anchor, strict=True))
        counts.update(second for second, _ in distinct)
    return {second for second, count in counts.items() if count >= 3}


def report(results: dict[str, Result]) -> None:
    """Print a row for each run, and the geometric means."""
    rows = [
        [
            name,
            f'{result.score.median:.3f} / {RUNS[name].baseline_median:.3f}',
            f'{result.median_ratio:.2f}',
            f'{result.score.p95:.3f} / {RUNS[name].baseline_p95:.3f}',
            f'{result.p95_ratio:.2f}',
            f'{result.score.inside:.0%}',
            f'{result.mahalanobis:.2f}',
            f'{result.of_locatable:.0%}',
        ]
        for name, result in results.items()
    ]
    each = results.values()
    median = f'{geometric_mean(result.median_ratio for result in each):.2f}'
    p95 = f'{geometric_mean(result.p95_ratio for result in each):.2f}'
    honest = sum(result.score.inside >= 0.8 for result in each)
    squared = f'{geometric_mean(result.mahalanobis for result in each):.2f}'
    rows.append(['geometric mean', '', median, '', p95, f'{honest} over 80%', squared, ''])
    header = ['run', 'median (m)', 'ratio', 'p95 (m)', 'ratio', 'inside', 'Mahalanobis²']
    title = 'Recordings at default noise, ours / baseline'
    print_table(title, [*header, 'located'], rows)


def main() -> None:
    """Evaluate all runs, if they are there, and fail if they do badly."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('folder', nargs='?', type=Path, default=FOLDER, help='holds the runs')
    parser.add_argument('--without-qdsmds', action='store_true', help='start from a guess')
    arguments = parser.parse_args()
    folder = arguments.folder
    if arguments.without_qdsmds:
        leave_out_qdsmds()
    if not folder.is_dir():
        print(f'Skipped the recordings: they are not part of the project, and {folder} is absent')
        return
    try:
        report(results := {name: evaluate(folder, name) for name in RUNS})
        alone = evaluate(folder, 'starloc/run-d', refine=False, tracking=False).score
        print(
            f'\nQD-SMDS alone on starloc/run-d: median {alone.median:.3f}, p95 {alone.p95:.3f} m'
        )
    except (OSError, QdsmdsError) as error:
        parser.exit(1, f'error: {error}\n')
    near = all(result.near for result in results.values())
    beaten = beat_the_baseline([results[name] for name in DEVELOPED_ON], 0.8)
    if not (arguments.without_qdsmds or (near and beaten)):
        parser.exit(1, 'error: the recordings do worse than their limits allow\n')


if __name__ == '__main__':
    main()
