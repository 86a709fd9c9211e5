"""A robot's odometry, from a table or from a bag."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.geometry import rpy_from_quaternion
from qdsmds_ros.core.robot.odometry import Odometry
from qdsmds_ros.io.recordings import TIME
from qdsmds_ros.io.sources.bags import read_messages
from qdsmds_ros.io.sources.detections import seconds
from qdsmds_ros.io.text.columns import RPY, Column, Kind
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.json_tables import is_json_table, read_json_table
from qdsmds_ros.io.text.tables import read_table
from qdsmds_ros.io.text.units import with_unit_warnings
from qdsmds_ros.io.text.writing import TEXT, table_writer

_COLUMNS = (
    TIME,
    Column('x', Kind.LENGTH),
    Column('y', Kind.LENGTH),
    Column('yaw', Kind.ANGLE, aliases=('theta',), hints=('heading',)),
    Column('z', Kind.LENGTH, required=False),
    Column('roll', Kind.ANGLE, required=False),
    Column('pitch', Kind.ANGLE, required=False),
)
_POSE = ('x', 'y', 'z', *RPY)
_TYPE = 'nav_msgs/msg/Odometry'


def read_odometry(path: FilePath) -> Odometry:
    """Return the rows of a table, by time. A pose that is not finite is kept, to be reported."""
    read = read_json_table if is_json_table(path) else read_table
    blocks = list(with_unit_warnings(path, read(path, _COLUMNS, example='time,x,y,yaw')))
    pose = np.vstack([block.stack(*_POSE) for block in blocks])
    pose[:, 2:5][:, np.isnan(pose[:, 2:5]).all(0)] = 0  # z, roll and pitch may be left out
    return _by_time(path, np.concatenate([block.values['time'] for block in blocks]), pose)


def read_odometry_topic(bags: Sequence[FilePath], topic: str) -> Odometry:
    """Return the messages of one topic, by time."""
    rows = np.array([_values(each) for bag in bags for each in read_messages(bag, topic, _TYPE)])
    rows = rows.reshape(-1, 8)
    pose = np.hstack([rows[:, 1:4], rpy_from_quaternion(rows[:, 4:])])
    return _by_time(f'{bags[0]}, topic {topic}', rows[:, 0], pose)


def odometry_writer(path: FilePath) -> AbstractContextManager[Callable[[Odometry], None]]:
    """Return a context that gives a function to append planar odometry to a new file."""
    formats = {'time': TEXT, 'x': '%.6f', 'y': '%.6f', 'yaw': '%.8f'}
    return table_writer(path, formats, lambda rows: [rows.time, *rows.pose.T[[0, 1, 5]]])


def _values(message: Any) -> tuple[float, ...]:
    at, turn = message.pose.pose.position, message.pose.pose.orientation
    return seconds(message.header.stamp), at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w


def _by_time(place: FilePath, time: Floats, pose: Floats) -> Odometry:
    if not (np.isfinite(time) & np.isfinite(pose).all(1)).any():
        raise InputError(f'{place}: no row has a time and a pose; fill in time, x, y and yaw')
    rows = Odometry(time, pose)[np.isfinite(time)]
    return rows[rows.time.argsort(kind='stable')]
