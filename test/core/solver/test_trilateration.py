"""Single nodes of a network, with their neighbours held."""

import numpy as np
from numpy.testing import assert_allclose

from qdsmds_ros.core.solver.trilateration import Trilateration

NODE = np.array([2.0, 5.0, 1.0])


def placed(posts, guess, excess=0.0):
    length = np.linalg.norm(np.subtract(posts, NODE), axis=1) + excess
    ends = np.array([np.full(len(posts), len(posts)), np.arange(len(posts))])
    return Trilateration(np.transpose([*posts, guess]), ends, length, np.full(len(posts), 0.1))


def test_a_node_on_the_wrong_side_is_moved_over_in_spite_of_a_reflection():
    posts = [(-5, 0, 3), (0, 0, 2), (5, 0, 3), (9, 0, 0), (8, 9, 3), (-4, 8, 2), (3, 12, 1)]
    best = placed(posts, NODE * [1, -1, 1], excess=3 * np.eye(7)[6])
    assert_allclose(best.step[:, 0], [0, 10, 0], atol=0.02)
    assert best.is_better(0.5).all()
    assert not placed(posts, NODE).is_better(0.5).any()


def test_a_place_is_unique_unless_the_neighbours_lie_on_a_line():
    line = [(-5, 0, 3), (0, 0, 2), (5, 0, 3), (9, 0, 0)]
    assert not placed(line, NODE).is_unique(0.5).any()
    assert placed([*line, (8, 9, 3), (-4, 8, 2)], NODE).is_unique(0.5).all()
