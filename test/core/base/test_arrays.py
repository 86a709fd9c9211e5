import numpy as np
import pytest

from qdsmds_ros.core.base.arrays import look_up


@pytest.mark.parametrize(
    ('ids', 'rows'),
    [([], []), (['b'], [7]), (['c'], [-1]), (['b', 'a', 'b'], [7, 0, 7]), (['a', 'c'], [0, -1])],
)
def test_any_number_of_ids_is_looked_up_and_unknown_ones_are_marked(ids, rows):
    found = look_up({'a': 0, 'b': 7}, np.array(ids, object))
    assert found.tolist() == rows
    assert found.flags.writeable
