import numpy as np
import pytest

from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.timing.rounds import Rounds


def counted(anchors):
    """Return the round of each line, read in blocks that end within rounds."""
    rows, rounds = Measurements.create(0, anchors, 'tag', 1), Rounds()
    blocks = (rows[start : start + 1001] for start in range(0, len(rows), 1001))
    return np.concatenate([rounds.numbers(block, np.arange(len(block))) for block in blocks])


@pytest.mark.parametrize(('order', 'loss'), [('abcd', 0.1), ('cadb', 0.1), ('hbcdefga', 0.3)])
def test_lost_replies_do_not_make_the_count_drift(order, loss):
    heard = np.random.default_rng(0).random((600, len(order))) > loss
    heard[0] = True
    true, slot = heard.nonzero()
    assert counted(np.array(list(order))[slot]).tolist() == true.tolist()


def test_a_log_may_begin_within_a_round():
    assert counted(list('cd' + 'abcd' * 2)).tolist() == [0] * 2 + [1] * 4 + [2] * 4


@pytest.mark.parametrize(('count', 'share'), [(2, 1), (3, 1), (4, 1), (8, 1), (4, 0.05)])
def test_replies_in_no_fixed_order_are_not_taken_for_losses(count, share):
    rng, names = np.random.default_rng(0), list('abcdefgh')[:count]
    rounds = [rng.permutation(names) if rng.random() < share else names for _ in range(500)]
    assert counted(np.concatenate(rounds)).tolist() == np.arange(500).repeat(count).tolist()
