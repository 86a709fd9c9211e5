import numpy as np
import pytest

from qdsmds_ros.core.base.errors import InputWarning
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.timing.coarse import with_fine_stamps

pytestmark = pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')

EPOCH = 1_740_823_200


def spread(stamps, anchors, ranges):
    rows = Measurements.create(stamps, anchors, 'tag', ranges)
    blocks = [rows[start : start + 301] for start in range(0, len(rows), 301)]
    return Measurements.concatenate(list(with_fine_stamps('log', blocks))).time


@pytest.mark.parametrize(
    'order', ['as measured', 'with losses', 'by anchor', 'by time and anchor']
)
@pytest.mark.parametrize(('resolution', 'count'), [(1, 5), (1, 10), (60, 12), (0.1, 4)])
def test_rounds_are_spread_over_their_stamps_interval(resolution, count, order):
    rng = np.random.default_rng(0)
    number, anchor = np.repeat(np.arange(3, 242), 4), np.tile(np.arange(4), 239)
    rows = {
        'as measured': slice(None),
        'with losses': rng.random(len(number)) > 0.08,
        'by anchor': anchor.argsort(kind='stable'),
        'by time and anchor': np.lexsort([anchor, number // count]),
    }[order]
    number, anchor = number[rows], anchor[rows]
    with pytest.warns(InputWarning, match='log: its times are in .* spread evenly'):
        times = spread(EPOCH + number // count * resolution, anchor, rng.random(len(number)))
    np.testing.assert_allclose(times - EPOCH, number / count * resolution, atol=1e-5)


@pytest.mark.parametrize(
    ('stamps', 'ranges'),
    [
        (np.arange(40.0), np.arange(40)),
        (np.arange(20.0).repeat(2), np.arange(20).repeat(2)),
        (np.zeros(40), np.ones(40)),
    ],
    ids=['once a second', 'each row twice', 'one instant'],
)
def test_whole_seconds_that_hide_no_rounds_stay(stamps, ranges):
    assert spread(stamps, 'a', ranges).tolist() == stamps.tolist()


def test_a_clock_that_never_runs_is_named_but_not_one_that_starts_late():
    ranges = np.arange(700)
    with pytest.warns(InputWarning, match="every round has the time 0 s.*'time: null'"):
        assert not spread(np.zeros(700), 'a', ranges).any()
    assert spread(np.maximum(ranges - 650, 0) / 7, 'a', ranges)[-1] == 7
