"""The cost of plain ticks beside that in an earlier commit. It needs the project's git history."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, print_table

RELEASE = '510f341'  # version 0.3.0
WARM_UP, TURNS = 2, 60  # of ten ticks each, so that every turn has a review

# It runs in both versions, each in a process of its own, and takes a turn for each line of input.
_WORKER = """
import sys, time
from qdsmds_ros import Pipeline, Settings
from qdsmds_ros.simulation.scene import Scene, SceneOptions
scene = Scene(SceneOptions(tags=int(sys.argv[1])))
pipeline = Pipeline(scene.anchors, Settings(**scene.options.noise_settings()))
for turn, _ in enumerate(sys.stdin):
    rounds = {index: scene.measure(index) for index in range(10 * turn, 10 * turn + 10)}
    tables = {n: [own[own.anchor == a] for a in scene.anchors.id] for n, own in rounds.items()}
    began = time.process_time()
    for index in rounds:
        for table in tables[index]:
            pipeline.add(table)
        pipeline.step(index / 10)
    print((time.process_time() - began) / 10, flush=True)
"""


def turns(checkout: Path, tags: int) -> Iterator[float]:
    """Yield the mean time of a tick in each turn."""
    environment = {**os.environ, 'PYTHONPATH': str(checkout), 'OPENBLAS_NUM_THREADS': '1'}
    command, pipe = [sys.executable, '-c', _WORKER, str(tags)], subprocess.PIPE
    with subprocess.Popen(command, cwd=checkout, env=environment, stdin=pipe, stdout=pipe) as own:
        assert own.stdin and own.stdout
        for _ in range(WARM_UP + TURNS):
            own.stdin.write(b'\n')
            own.stdin.flush()
            yield float(own.stdout.readline())


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('commit', nargs='?', default=RELEASE)
    commit, rows = parser.parse_args().commit, []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(['git', 'archive', commit, 'qdsmds_ros'], cwd=ROOT)
        subprocess.run(['tar', 'x', '-C', folder], input=archive, check=True)
        for tags in (1, 15, 1000):
            both = zip(turns(Path(folder), tags), turns(ROOT, tags), strict=True)
            then, now = np.array(list(both))[WARM_UP:].T * 1e3
            rows.append([tags, *np.median([then, now, now / then], 1).tolist()])
    print_table('One tick, medians', ['tags', f'{commit} (ms)', 'now (ms)', 'ratio'], rows)


if __name__ == '__main__':
    main()
