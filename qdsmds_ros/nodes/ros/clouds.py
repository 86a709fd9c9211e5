"""Measurements and positions as `sensor_msgs/PointCloud2`, one point for each target."""

import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from numpy.typing import ArrayLike, NDArray
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from qdsmds_ros.core.base.arrays import Ids, as_ids, as_numbers
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.estimates import Estimates, Positions


def measurement_cloud(
    frame_id: str,
    stamp: Time,
    target: ArrayLike,
    range: ArrayLike = np.nan,
    azimuth: ArrayLike = np.nan,
    elevation: ArrayLike = np.nan,
    range_std: ArrayLike | None = None,
    angle_std: ArrayLike | None = None,
    *,
    reference: ArrayLike | None = None,
    range_difference: ArrayLike | None = None,
) -> PointCloud2:
    """Pack what one anchor saw at one time, in metres and radians. NaN means not measured.

    `range_difference` is the distance to this anchor less that to the anchor `reference`.
    """
    if not isinstance(stamp, Time):
        raise InputError(f'stamp is {stamp!r:.60}; give a builtin_interfaces.msg.Time')
    if (reference is None) != (range_difference is None):
        raise InputError('give both reference and range_difference, or neither')
    targets = as_ids('target', target).ravel()

    def fitted(name: str, column: NDArray[Any]) -> NDArray[Any]:
        if column.size != 1 and column.squeeze().shape != targets.shape:
            raise InputError(f'{name} has shape {column.shape}, for {len(targets)} targets')
        return column.squeeze()

    given: dict[str, ArrayLike | None] = {'range': range, 'azimuth': azimuth}
    given |= {'elevation': elevation, 'range_std': range_std, 'angle_std': angle_std}
    given |= {'range_difference': range_difference}
    columns = {
        name: fitted(name, as_numbers(name, values))
        for name, values in given.items()
        if values is not None
    }
    ids = {'target_id': targets}
    if reference is not None:
        ids['reference_id'] = fitted('reference', as_ids('reference', reference))
    return _pack(frame_id, stamp, ids, columns)


def cloud_from_positions(positions: Positions, frame_id: str, stamp: Time) -> PointCloud2:
    """Pack positions, with their covariance and velocity if they are estimates."""
    columns: dict[str, ArrayLike] = dict(zip('xyz', positions.position.T, strict=True))
    columns['time'], ids = positions.time, {'target_id': positions.target}
    if isinstance(positions, Estimates):
        for i, j in zip(*np.triu_indices(3), strict=True):
            columns[f'cov_{"xyz"[i]}{"xyz"[j]}'] = positions.covariance[:, i, j]
        columns.update(zip(('vx', 'vy', 'vz'), positions.velocity.T, strict=True))
        if (positions.floor >= 0).any() or np.isfinite(positions.zone_probability).any():
            columns |= {'floor': positions.floor, 'zone_probability': positions.zone_probability}
            ids['zone'] = positions.zone
    return _pack(frame_id, stamp, ids, columns)


def _pack(
    frame_id: str, stamp: Time, ids: Mapping[str, Ids], columns: Mapping[str, ArrayLike]
) -> PointCloud2:
    texts = {
        name: np.array([str(each).encode() for each in np.ravel(column).tolist()], 'S')
        for name, column in ids.items()
    }
    # Multiples of eight bytes keep the next point's doubles aligned.
    sizes = {name: -(-column.itemsize // 8) * 8 for name, column in texts.items()}
    layout = [(name, '<f8') for name in columns]
    layout += [(name, f'S{size}') for name, size in sizes.items()]
    points = np.zeros(len(texts['target_id']), layout)
    fields, offset = [], 0
    for name, values in {**columns, **texts}.items():
        points[name] = values
        datatype = PointField.UINT8 if name in texts else PointField.FLOAT64
        count = sizes.get(name, 1)
        fields.append(PointField(name=name, offset=offset, datatype=datatype, count=count))
        offset += points.dtype[name].itemsize
    return PointCloud2(
        header=Header(frame_id=frame_id, stamp=stamp),
        height=1,
        width=len(points),
        fields=fields,
        point_step=points.itemsize,
        row_step=points.nbytes,
        data=array.array('B', points.tobytes()),
    )
