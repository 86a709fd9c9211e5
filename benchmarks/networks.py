"""Tags that locate each other: folds, accuracy against the bound, and speed beside GTSAM."""

import argparse
import statistics
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import gtsam
import numpy as np

from benchmarks.common import ELLIPSOID, print_table
from benchmarks.random_networks import Network, Recipe, errors_of, followed
from benchmarks.recordings import FOLDER
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.evaluation import Errors, errors_against_truth, score
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.replay import replay
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.recordings import read_measurements, read_positions

_FIRST_SEED = 500  # the method was developed on lower ones
_TICKS = 25
_WRONG = 1.0  # m


def real(run: Path) -> None:
    """Locate real robots from their anchors alone, and then from each other too."""
    if not run.is_dir():
        print(f'Skipped the real network, since {run} is absent')
        return
    anchors, truth, rows = read_anchors(run / 'anchors.csv'), read_positions(run / 'truth.csv'), []
    for peers in (False, True):
        pipeline = Pipeline(anchors, Settings(peers=peers))
        estimates = list(replay(pipeline, read_measurements(run / 'measurements.csv')))
        scored = score(errors_against_truth(Estimates.concatenate(estimates), truth))
        rows.append([str(peers), scored.median, scored.p95, f'{100 * scored.inside:.0f}'])
    print_table('Real robots', ['Peers', 'Median (m)', 'p95 (m)', 'Inside %'], rows)


def honesty(count: int) -> None:
    """Count the poses of random networks that are far off, and outside their ellipsoids."""
    runs = []
    for seed in range(_FIRST_SEED, _FIRST_SEED + count):
        network = Network(Recipe.random(seed), seed)
        pipeline, estimates = followed(network, _TICKS)
        runs.append((network.recipe, errors_of(network, estimates), len(pipeline.located())))
    kinds = {
        'All': runs,
        **{
            space: [run for run in runs if run[0].space == space]
            for space in ('flat', 'hall', 'volume')
        },
        'under 9 neighbours': [run for run in runs if run[0].neighbours < 9],
        'a quarter reflected': [run for run in runs if run[0].reflected > 0.2],
        'with arrays': [run for run in runs if run[0].arrays],
    }
    rows = []
    for name, chosen in filter(lambda kind: kind[1], kinds.items()):
        errors = Errors.concatenate([run[1] for run in chosen])
        wrong = (errors.distance > _WRONG) & (errors.mahalanobis_squared > ELLIPSOID)
        located, scored = np.mean([run[2] / run[0].tags for run in chosen]), score(errors)
        shares = [
            f'{100 * located:.0f}',
            f'{100 * scored.inside:.1f}',
            f'{100 * wrong.mean():.2f}',
        ]
        rows.append([name, len(chosen), scored.median, scored.p95, *shares])
    header = ['Networks', 'Count', 'Median (m)', 'p95 (m)', 'Located %', 'Inside %', 'Wrong %']
    print_table('Random networks', header, rows)


def efficiency() -> None:
    """Compare single snapshots, each solved with no first guess, with the Cramér-Rao bound."""
    rows = []
    for space, neighbours in (('flat', 12), ('volume', 20)):
        for tags, trials in ((5, 60), (20, 30), (100, 12), (500, 4)):
            squares, bounds, folded, located = [], [], 0, 0
            for seed in range(_FIRST_SEED, _FIRST_SEED + trials):
                network = Network(Recipe(tags, space, neighbours, 6 + tags // 25), seed)
                errors = errors_of(network, followed(network, 1, tracking=False)[1])
                bound = network.bound()[[int(tag[1:]) for tag in errors.target]]
                near = errors.distance**2 < np.maximum(25 * bound, _WRONG**2)
                squares += (errors.distance[near] ** 2).tolist()
                bounds += bound[near].tolist()
                folded, located = folded + (~near).sum(), located + len(near)
            ratio = float(np.sqrt(np.mean(squares) / np.mean(bounds)))
            rows.append([space, tags, f'{100 * located / tags / trials:.0f}', folded, ratio])
    print_table('Snapshots', ['Space', 'Tags', 'Located %', 'Folded', 'RMSE / bound'], rows)


class _Gtsam:
    """The same graph by Levenberg-Marquardt with Huber's loss, from its last solution."""

    def __init__(self, network: Network) -> None:
        self._key = {name: key for key, name in enumerate(network.ids)}
        self._values, self._priors = gtsam.Values(), gtsam.NonlinearFactorGraph()
        self._tags = range(network.recipe.anchors, len(network.ids))
        for key, place in enumerate(network.positions(0.0)[:, :2]):
            self._values.insert(key, place)
            noise = gtsam.noiseModel.Isotropic.Sigma(2, 100.0 if key in self._tags else 1e-4)
            self._priors.add(gtsam.PriorFactorPoint2(key, place, noise))
        self._noise = gtsam.noiseModel.Robust(
            gtsam.noiseModel.mEstimator.Huber(2.0), gtsam.noiseModel.Isotropic.Sigma(1, 0.1)
        )

    def tick(self, links: Measurements) -> float:
        """Solve one round with marginals. Return the processor time, less that of building it."""
        graph = gtsam.NonlinearFactorGraph(self._priors)
        for one, other, length in zip(links.anchor, links.target, links.range, strict=True):
            graph.add(gtsam.RangeFactor2(self._key[one], self._key[other], length, self._noise))
        began = time.process_time()
        self._values = gtsam.LevenbergMarquardtOptimizer(graph, self._values).optimize()
        marginals = gtsam.Marginals(graph, self._values)
        for key in self._tags:
            marginals.marginalCovariance(key)
        return time.process_time() - began


def speed(sizes: list[int]) -> None:
    """Time whole ticks of moving tags with ten neighbours each, in turns with GTSAM."""
    rows = []
    for tags in sizes:
        network = Network(replace(Recipe(tags, neighbours=10, speed=0.5), anchors=4 + tags // 25))
        pipeline, peer = Pipeline(network.anchors, Settings(peers=True)), _Gtsam(network)
        ours, theirs, first = [], [], None
        for tick in range(50):
            links, began = network.measure(tick / 10), time.process_time()
            pipeline.add(links)
            posed = len(pipeline.step(tick / 10))
            ours.append(time.process_time() - began)
            first = sum(ours) if first is None and posed > tags / 2 else first
            if tick >= 30:
                theirs.append(peer.tick(links))
        tracemalloc.start()
        pipeline.add(network.measure(5.0))
        pipeline.step(5.0)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        own, other = statistics.mean(ours[30:]), statistics.mean(theirs[1:])
        times = [f'{1e3 * each:.0f}' for each in (own, max(ours[30:]), other)]
        rows.append(
            [tags, posed, *times, f'{own / other:.2f}', f'{first or np.nan:.2f}', f'{peak:.0f}']
        )
    header = [
        'Tags',
        'Located',
        'Tick (ms)',
        'Longest (ms)',
        'GTSAM (ms)',
        'Ratio',
        'Start (s)',
        'Memory (MB)',
    ]
    print_table('Speed', header, rows)


def main() -> None:
    """Run the chosen parts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('parts', nargs='*', default=['real', 'honesty', 'efficiency', 'speed'])
    parser.add_argument('--networks', type=int, default=200)
    parser.add_argument('--tags', type=int, nargs='+', default=[20, 200, 1000, 2000])
    arguments = parser.parse_args()
    if 'real' in arguments.parts:
        real(FOLDER / 'peers-tiers' / 'run-a')
    if 'honesty' in arguments.parts:
        honesty(arguments.networks)
    if 'efficiency' in arguments.parts:
        efficiency()
    if 'speed' in arguments.parts:
        speed(arguments.tags)


if __name__ == '__main__':
    main()
