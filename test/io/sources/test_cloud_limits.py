from types import SimpleNamespace

import pytest

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.sources.clouds import measurements_from_cloud


def test_the_largest_size_that_a_cloud_can_claim_is_refused_by_its_limit():
    side = 2**32 - 1
    cloud = SimpleNamespace(height=side, width=side, point_step=8, row_step=0, fields=[], data=b'')
    with pytest.raises(InputError, match='the limits are 100000'):
        measurements_from_cloud(cloud, '1', 0.0)
