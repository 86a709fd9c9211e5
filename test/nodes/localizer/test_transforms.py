import numpy as np
import pytest
from rclpy.serialization import deserialize_message
from tf2_msgs.msg import TFMessage

from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.names import target_frame
from qdsmds_ros.nodes.localizer.transforms import TagFrames
from qdsmds_ros.nodes.ros.geometry_messages import transform
from qdsmds_ros.nodes.ros.stamps import stamp_from_seconds


@pytest.mark.parametrize('parent', ['m', 'map', 'odom', 'world', 'site_1', 'Halle/Süd'])
def test_the_middleware_reads_back_the_transforms_whatever_the_lengths_of_names(parent):
    rng, frames = np.random.default_rng(0), TagFrames(parent, 'r1/')
    ids = np.array(['x' * length for length in range(1, 10)] + ['a:b', 'ü'], object)
    for count in [0, *range(len(ids) + 1)] * 3:
        tags = rng.permutation(ids)[:count]
        rows = Positions(rng.uniform(0, 2e9, count), tags, rng.normal(size=(count, 3)))
        expected = [
            transform(parent, f'r1/{target_frame(tag)}', stamp_from_seconds(time), position)
            for time, tag, position in zip(rows.time, tags, rows.position, strict=True)
        ]
        assert deserialize_message(frames.serialize(rows), TFMessage).transforms == expected
        frames.keep(tags)
