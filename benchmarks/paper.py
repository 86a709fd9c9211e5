"""Rerun both comparisons of arXiv:2504.17890, and write build/paper.csv and build/paper.png."""

import argparse
import csv
import itertools
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common import output_path, print_table
from qdsmds_ros import edge_pairs, qdsmds_scenario_1, qdsmds_scenario_2, smds
from qdsmds_ros.cli.progress import progress_bar
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.mds.kernels import EdgeMeasurements
from qdsmds_ros.core.mds.network import Network
from qdsmds_ros.io.text.output import atomic_output
from qdsmds_ros.simulation.paper import measure_edges, xi
from qdsmds_ros.simulation.scene import SceneOptions, paper_anchors

EPSILONS = (10, 20, 30, 40, 50)
RANGE_STDS = (0.2, 0.6, 1.0, 1.4, 1.8, 2.2, 2.6, 3.0)
METHODS = ('SMDS', 'Scenario I', 'Scenario I, measured lengths', 'Scenario II')
CSV_ROWS = (('I', 'smds', 0), ('I', 'qdsmds', 1), ('II', 'smds', 0), ('II', 'qdsmds', 3))


def errors_at(trials: int, point: tuple[int, float]) -> Floats:
    """Return xi, (methods, trials), with every method given the same draws."""
    (epsilon, range_std), room = point, SceneOptions()
    anchors, errors = paper_anchors().position, []
    for trial in range(trials):
        rng = np.random.default_rng(trial)
        truth = rng.uniform(0, room.room, (room.tags, 3))
        measured = measure_edges(rng, anchors, truth, range_std, math.radians(epsilon))
        first = smds(anchors, measured.distances, measured.angles)
        estimates = [
            first,
            qdsmds_scenario_1(anchors, measured.distances, measured.angles),
            with_measured_lengths(anchors, measured, first),
            qdsmds_scenario_2(anchors, *astuple(measured)),
        ]
        errors.append([xi(estimate, truth) for estimate in estimates])
    return np.transpose(errors)


def with_measured_lengths(anchors: Floats, measured: EdgeMeasurements, first: Floats) -> Floats:
    """Read Scenario I another way: SMDS gives angles only, and measured lengths are projected."""
    network = Network(anchors, len(first), edge_pairs(len(anchors), len(first)))
    guess = EdgeMeasurements.of(network.edges(first))
    lengths = guess.plane_distances * measured.distances / guess.distances
    return qdsmds_scenario_2(
        anchors, measured.distances, measured.angles, lengths, guess.plane_angles
    )


def write_csv(errors: Floats) -> None:
    """Write the mean and its standard error at each point."""
    with atomic_output(output_path('paper.csv')) as stream:
        writer = csv.writer(stream, lineterminator='\n')
        writer.writerow(['scenario', 'method', 'epsilon_deg', 'range_std', 'xi', 'standard_error'])
        for scenario, method, index in CSV_ROWS:
            for i, j in np.ndindex(errors.shape[:2]):
                values = errors[i, j, index]
                mean, error = f'{values.mean():.5f}', f'{standard_error(values):.5f}'
                writer.writerow([scenario, method, EPSILONS[i], RANGE_STDS[j], mean, error])


def standard_error(values: Floats) -> float:
    """Return the standard error of the mean."""
    return float(values.std(ddof=1) / math.sqrt(len(values)))


def report(errors: Floats) -> None:
    """Print the errors at 1 m, and each method's gain over SMDS."""
    header = ['epsilon', *[f'{epsilon}°' for epsilon in EPSILONS]]
    at_one = errors[:, RANGE_STDS.index(1.0)]
    rows = [
        [name, *[f'{v.mean():.3f} ± {standard_error(v):.3f}' for v in at_one[:, index]]]
        for index, name in enumerate(METHODS)
    ]
    print_table('Mean xi (m) at a range deviation of 1 m', header, rows)
    means = errors.mean(-1)
    gains = 100 * (1 - means / means[..., :1])
    for index, name in list(enumerate(METHODS))[1:]:
        rows = [
            [f'{std} m', *[f'{gain:+.1f}' for gain in gains[:, j, index]]]
            for j, std in enumerate(RANGE_STDS)
        ]
        print_table(f'Gain of QD-SMDS over SMDS (%): {name}', header, rows)


def draw(errors: Floats) -> None:
    """Draw one panel for each comparison."""
    figure = Figure(figsize=(12, 4.2), layout='constrained')
    panels, means = figure.subplots(1, 3, sharey=True), errors.mean(-1)
    for index, axes in enumerate(panels, 1):
        for i, epsilon in enumerate(EPSILONS):
            axes.plot(RANGE_STDS, means[i, :, 0], '--', color=f'C{i}')
            axes.plot(RANGE_STDS, means[i, :, index], 'o-', ms=3, label=f'ε = {epsilon}°')
        axes.set(title=METHODS[index], xlabel='range deviation (m)', ylim=(0, 1.1 * means.max()))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel('mean ξ (m)')
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        title='solid: QD-SMDS\ndashed: SMDS',
        loc='outside right center',
        reverse=True,
    )
    figure.savefig(output_path('paper.png'), dpi=110)


def main() -> None:
    """Run every point, on all cores."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--trials', type=int, default=300, help='at each point')
    points, results = list(itertools.product(EPSILONS, RANGE_STDS)), []
    work = partial(errors_at, parser.parse_args().trials)
    with ProcessPoolExecutor() as pool, progress_bar('Simulating') as progress:
        for result in pool.map(work, points):
            results.append(result)
            progress(len(results) / len(points))
    errors = np.reshape(results, (len(EPSILONS), len(RANGE_STDS), len(METHODS), -1))
    write_csv(errors)
    draw(errors)
    report(errors)
    print('\nWrote build/paper.csv and build/paper.png')


if __name__ == '__main__':
    main()
