"""The start of each public recording. `make bench` holds the whole runs to their limits."""

import fcntl
import os
import pickle

import pytest

from benchmarks.recordings import DEVELOPED_ON, RUNS, beat_the_baseline, evaluate

from harness import RECORDINGS

TICKS = 400

pytestmark = pytest.mark.skipif(
    not RECORDINGS.is_dir(), reason='the public recordings are not here'
)


@pytest.fixture
def result_of(tmp_path_factory):
    """Replay each run once, in whichever of the parallel workers needs it first."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if 'PYTEST_XDIST_WORKER' in os.environ else folder

    def result(name):
        path = folder / name.replace('/', '-')
        with path.with_suffix('.lock').open('w') as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                path.write_bytes(pickle.dumps(evaluate(RECORDINGS, name, ticks=TICKS)))
            return pickle.loads(path.read_bytes())

    return result


@pytest.mark.parametrize('name', RUNS)
def test_a_run_is_near_the_baseline_or_better_and_has_few_gaps(name, result_of):
    assert result_of(name).near


def test_the_runs_together_beat_the_baseline(result_of):
    """The starts are easier than the whole runs, whose limit is 0.8."""
    assert beat_the_baseline([result_of(name) for name in DEVELOPED_ON], 0.72)
