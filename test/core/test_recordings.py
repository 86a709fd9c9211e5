import fcntl
import os
import pickle
from statistics import geometric_mean

import pytest

from benchmarks.recordings import RUNS, evaluate

from harness import RECORDINGS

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
                path.write_bytes(pickle.dumps(evaluate(RECORDINGS, name)))
            return pickle.loads(path.read_bytes())

    return result


@pytest.mark.parametrize('name', RUNS)
def test_a_run_is_near_the_baseline_or_better_and_has_few_gaps(name, result_of):
    result = result_of(name)
    assert result.median_ratio <= 1.25
    assert result.p95_ratio <= 1.25
    assert result.of_locatable >= 0.85


def test_the_runs_together_beat_the_baseline(result_of):
    results = [result_of(name) for name in RUNS]
    assert geometric_mean(result.median_ratio for result in results) <= 0.8
    assert geometric_mean(result.p95_ratio for result in results) <= 0.8
    assert sum(result.score.inside < 0.8 for result in results) <= 2
    assert geometric_mean(result.mahalanobis for result in results) > 0.7
