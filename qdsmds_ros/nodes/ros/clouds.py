"""Measurements and positions as `sensor_msgs/PointCloud2`, one point for each target."""

import array
from collections.abc import Mapping

import numpy as np
from builtin_interfaces.msg import Time
from numpy.typing import ArrayLike
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from qdsmds_ros.core.base.arrays import as_ids, as_numbers
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.io.sources.clouds import (
    DEVIATIONS,
    QUANTITIES,
)


def measurement_cloud(
    frame_id: str,
    stamp: Time,
    target: ArrayLike,
    range: ArrayLike = np.nan,
    azimuth: ArrayLike = np.nan,
    elevation: ArrayLike = np.nan,
    range_std: ArrayLike | None = None,
    angle_std: ArrayLike | None = None,
) -> PointCloud2:
    """Pack what one anchor saw at one time, in metres and radians. NaN means not measured."""
    if not isinstance(stamp, Time):
        raise InputError(f'stamp is {stamp!r:.60}; give a builtin_interfaces.msg.Time')
    ids, columns = as_ids('target', target).ravel(), {}
    given = (range, azimuth, elevation, range_std, angle_std)
    for name, values in zip(QUANTITIES + DEVIATIONS, given, strict=True):
        if values is not None:
            columns[name] = column = as_numbers(name, values)
            if column.size != 1 and column.squeeze().shape != ids.shape:
                raise InputError(f'{name} has shape {column.shape}, for {len(ids)} targets')
    return _pack(
        frame_id, stamp, ids, {name: column.squeeze() for name, column in columns.items()}
    )


def cloud_from_positions(positions: Positions, frame_id: str, stamp: Time) -> PointCloud2:
    """Pack positions, with their covariance and velocity if they are estimates."""
    columns: dict[str, ArrayLike] = dict(zip('xyz', positions.position.T, strict=True))
    columns['time'] = positions.time
    if isinstance(positions, Estimates):
        for i, j in zip(*np.triu_indices(3), strict=True):
            columns[f'cov_{"xyz"[i]}{"xyz"[j]}'] = positions.covariance[:, i, j]
        columns.update(zip(('vx', 'vy', 'vz'), positions.velocity.T, strict=True))
    return _pack(frame_id, stamp, positions.target, columns)


def _pack(
    frame_id: str, stamp: Time, target: ArrayLike, columns: Mapping[str, ArrayLike]
) -> PointCloud2:
    ids = np.array([str(name).encode() for name in np.ravel(target).tolist()], 'S')
    id_bytes = -(-ids.itemsize // 8) * 8  # keeps the next point's doubles aligned
    layout = [*((name, '<f8') for name in columns), ('target_id', f'S{id_bytes}')]
    points = np.zeros(len(ids), layout)
    fields = []
    for index, (name, values) in enumerate(columns.items()):
        points[name] = values
        fields.append(
            PointField(name=name, offset=8 * index, datatype=PointField.FLOAT64, count=1)
        )
    points['target_id'] = ids
    fields.append(
        PointField(
            name='target_id', offset=8 * len(columns), datatype=PointField.UINT8, count=id_bytes
        )
    )
    return PointCloud2(
        header=Header(frame_id=frame_id, stamp=stamp),
        height=1,
        width=len(points),
        fields=fields,
        point_step=points.itemsize,
        row_step=points.nbytes,
        data=array.array('B', points.tobytes()),
    )
