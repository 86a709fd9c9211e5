"""The pipeline's speed beside GTSAM's, and how it grows. All times are one core's."""

import functools
import itertools
import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import gtsam
import numpy as np

from benchmarks.common import median_seconds, print_table
from benchmarks.peers import Gtsam, Problem
from qdsmds_ros.cli.main import main as qdsmds
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.simulation.noise import std_from_epsilon
from qdsmds_ros.simulation.scene import Scene, SceneOptions

NOISE = (SceneOptions().range_std, std_from_epsilon(math.radians(SceneOptions().epsilon_deg)))
WARM_UP, TICKS = 10, 50
OPTIMIZERS = {
    'Gauss-Newton': gtsam.GaussNewtonOptimizer,
    'Levenberg-Marquardt': gtsam.LevenbergMarquardtOptimizer,
}
# Linux gives a child its parent's peak in `getrusage`, so the child reads its own from /proc.
LOCATE = (
    'import sys; from qdsmds_ros.cli.main import main; assert not main(sys.argv[1:]); '
    'print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])'
)


def ticks(scene: Scene) -> Iterator[float]:
    """Yield the time of each of our ticks."""
    pipeline = Pipeline(scene.anchors, Settings(range_std=NOISE[0], angle_std=NOISE[1]))
    for index in itertools.count():
        links = scene.measure(index)
        tables = [links[links.anchor == name] for name in scene.anchors.id]
        began = time.process_time()
        for table in tables:
            pipeline.add(table)
        pipeline.step(links.time[-1])
        yield time.process_time() - began


def solves(scene: Scene, peer: Gtsam) -> Iterator[float]:
    """Yield the time of each of a peer's solves, from its last positions and ready directions."""
    starts = scene.truth(0).position
    for index in itertools.count():
        problem = Problem(scene.anchors, scene.measure(index), NOISE)
        began = time.process_time()
        starts = peer(problem, starts)
        yield time.process_time() - began


def in_turn(*runs: Iterator[float], count: int = TICKS) -> list[float]:
    """Return the mean time of each run, once under way.

    They take each round in turn, so that a machine whose speed varies slows all alike.
    """
    rounds = itertools.islice(zip(*runs, strict=True), WARM_UP, WARM_UP + count)
    return list(np.mean(list(rounds), 0))


def best_gtsam(scene: Scene, *, covariances: bool = False) -> tuple[Gtsam, str]:
    """Return GTSAM's fastest arrangement of a scene, and its description."""
    problem, starts = Problem(scene.anchors, scene.measure(1), NOISE), scene.truth(0).position
    tags, trials = len(starts), []
    sizes = {min(size, tags) for size in (1, 15, 100, tags)}
    for (name, optimizer), size in itertools.product(OPTIMIZERS.items(), sizes):
        solver = Gtsam(scene.anchors, NOISE, tags=size)
        solver.optimizer, solver.covariances = optimizer, [] if covariances else None
        work = functools.partial(solver, problem, starts)
        seconds = min(median_seconds(work, 1) for _ in range(5 + 1500 // tags))
        trials.append((seconds, solver, f'{name}, {size} in each graph'))
    return min(trials, key=lambda trial: trial[0])[1:]


def locate(tags: int, duration: int) -> tuple[float, float, int]:
    """Return the processor time, peak megabytes and fixes of a whole `qdsmds locate` process."""
    with tempfile.TemporaryDirectory() as folder:
        qdsmds(['simulate', '-o', folder, f'--duration={duration}', f'-ptags:={tags}'])
        files = ['measurements.csv', '--anchors=anchors.csv', '--output=estimates.csv']
        command = [sys.executable, '-c', LOCATE, 'locate', *files, f'-pangle_std:={NOISE[1]}']
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        kilobytes = subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        with Path(folder, 'estimates.csv').open() as rows:
            return seconds, int(kilobytes) / 1024, sum(1 for _ in rows) - 1


def ring(count: int) -> Anchors:
    """Return anchors around the paper's room, at two heights."""
    turn = np.linspace(0, 2 * np.pi, count, endpoint=False)
    position = [15 - 20 * np.cos(turn), 15 - 20 * np.sin(turn), 10 * (np.arange(count) % 2)]
    rpy = np.outer(turn, [0, 0, 1])
    return Anchors.create(list(map(str, range(count))), np.transpose(position), rpy)


def main() -> None:
    """Print the tables."""
    rows = []
    for tags in (15, 1000):
        options = SceneOptions(tags=tags)
        solvers = [best_gtsam(Scene(options), covariances=each) for each in (False, True)]
        runs = [solves(Scene(options), solver) for solver, _ in solvers]
        ours, peer, whole = in_turn(ticks(Scene(options)), *runs)
        cases = f'one tick of {tags} tags', 'the same, with its covariances'
        for case, (_, how), its in zip(cases, solvers, (peer, whole), strict=True):
            times = [f'{ours * 1e3:.2f} ms', f'{its * 1e3:.2f} ms ({how})']
            rows.append([case, *times, f'{its / ours:.1f}'])
    short, long = locate(1000, 10), locate(1000, 100)
    rates = short[2] / short[0], 1000 / peer
    fixes = [f'{rate:,.0f} fixes/s' for rate in rates]
    rows.append(['locate, 1000 tags for 10 s', *fixes, f'{rates[0] / rates[1]:.1f}'])
    print_table('Speed', ['case', 'qdsmds_ros', 'GTSAM', 'times faster'], rows)

    real = SceneOptions(reflected=0.2, take_turns=True)
    hard, clean = in_turn(ticks(Scene(real)), ticks(Scene(SceneOptions())), count=10 * TICKS)
    times = [f'{hard * 1e3:.2f} ms', f'{clean * 1e3:.2f} ms', f'{hard / clean:.2f}']
    print_table('One tick of 15 tags', ['20 % reflected, in turns', 'clean', 'ratio'], [times])

    few, many = in_turn(*[ticks(Scene(SceneOptions(tags=1000), ring(n))) for n in (5, 50)])
    paired, ranged = in_turn(
        *[ticks(Scene(SceneOptions(tags=1000, measures=kind))) for kind in ('tdoa', 'range')]
    )
    times = [f'{paired * 1e3:.1f} ms', f'{ranged * 1e3:.1f} ms', f'{paired / ranged:.2f}']
    print_table('One tick of 1000 tags', ['differences', 'ranges', 'ratio'], [times])

    fleet, crowd = in_turn(*[ticks(Scene(SceneOptions(tags=tags))) for tags in (1000, 10_000)])
    memory = f'{short[1]:.0f} MB to {long[1]:.0f} MB'
    growth = [
        ['tags, from 1000', f'{crowd / fleet:.1f}', ''],
        ['anchors, from 5', f'{many / few:.1f}', ''],
        ['recording, from 10 s', f'{long[0] / short[0]:.1f}', memory],
    ]
    print_table('Growth', ['ten times the', 'times as long', 'peak memory'], growth)


if __name__ == '__main__':
    main()
