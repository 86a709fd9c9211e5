"""The pipeline's speed beside GTSAM's, and how it grows. All times are one core's."""

import functools
import itertools
import math
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gtsam
import numpy as np

from benchmarks.common import median_seconds, print_table
from benchmarks.peers import Gtsam, Problem
from qdsmds_ros.cli.main import main as qdsmds
from qdsmds_ros.core.anchors import Anchors
from qdsmds_ros.core.pipeline import Pipeline
from qdsmds_ros.core.settings import Settings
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


def our_tick(scene: Scene) -> float:
    """Return the mean time of a tick, from the anchors' tables to estimates, once under way."""
    pipeline = Pipeline(scene.anchors, Settings(range_std=NOISE[0], angle_std=NOISE[1]))
    times = []
    for index in range(WARM_UP + TICKS):
        links = scene.measure(index)
        tables = [links[links.anchor == name] for name in scene.anchors.id]
        began = time.process_time()
        for table in tables:
            pipeline.add(table)
        pipeline.step(index / scene.options.rate)
        times.append(time.process_time() - began)
    return statistics.mean(times[WARM_UP:])


def gtsam_tick(scene: Scene) -> tuple[float, str]:
    """Return the time of GTSAM's best arrangement, started from the last tick's positions."""
    before, problem = (Problem(scene.anchors, scene.measure(index), NOISE) for index in (0, 1))
    starts = Gtsam(scene.anchors, NOISE)(before, scene.truth(0).position)
    tags, times = len(starts), {}
    for (name, optimizer), size in itertools.product(OPTIMIZERS.items(), {1, 15, 100, tags}):
        solver = Gtsam(scene.anchors, NOISE, tags=size)
        solver.optimizer = optimizer
        seconds = median_seconds(functools.partial(solver, problem, starts), 3 + 300 // tags)
        times[f'{name}, {min(size, tags)} in each graph'] = seconds
    best = min(times, key=times.__getitem__)
    return times[best], best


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
    rows, ticks = [], {}
    for tags, target in ((15, 1), (1000, 10)):
        scene = Scene(SceneOptions(tags=tags))
        ticks[tags], (peer, how) = our_tick(scene), gtsam_tick(scene)
        times = [f'{ticks[tags] * 1e3:.2f} ms', f'{peer * 1e3:.2f} ms ({how})']
        rows.append([f'one tick of {tags} tags', *times, f'{peer / ticks[tags]:.1f}', target])
    short, long = locate(1000, 10), locate(1000, 100)
    rates = short[2] / short[0], 1000 / peer
    fixes = [f'{rate:,.0f} fixes/s' for rate in rates]
    rows.append(['locate, 1000 tags for 10 s', *fixes, f'{rates[0] / rates[1]:.1f}', 5])
    print_table('Speed', ['case', 'qdsmds_ros', 'GTSAM', 'times faster', 'target'], rows)

    few, many = (our_tick(Scene(SceneOptions(tags=1000), ring(count))) for count in (5, 50))
    crowd = our_tick(Scene(SceneOptions(tags=10_000)))
    memory = f'{short[1]:.0f} MB to {long[1]:.0f} MB'
    growth = [
        ['tags, from 1000', f'{crowd / ticks[1000]:.1f}', ''],
        ['anchors, from 5', f'{many / few:.1f}', ''],
        ['recording, from 10 s', f'{long[0] / short[0]:.1f}', memory],
    ]
    print_table('Growth (target: 12)', ['ten times the', 'times as long', 'peak memory'], growth)


if __name__ == '__main__':
    main()
