"""Measurements and positions as `sensor_msgs/PointCloud2`, one point for each target."""

import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from numpy.typing import ArrayLike, NDArray
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from qdsmds_ros.core.arrays import Floats, Ids
from qdsmds_ros.core.errors import InputError
from qdsmds_ros.core.estimates import Estimates, Positions
from qdsmds_ros.core.measurements import Measurements

MAX_POINTS = 100_000
MAX_BYTES = 32 << 20
MAX_ID_BYTES = 256

_QUANTITIES = ('range', 'azimuth', 'elevation')
_DEVIATIONS = ('range_std', 'angle_std')
# By PointField's constants. The last two, for 64-bit integers, came after Kilted.
_DTYPES = dict(enumerate(('i1', 'u1', 'i2', 'u2', 'i4', 'u4', 'f4', 'f8', 'i8', 'u8'), start=1))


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
    given = (range, azimuth, elevation, range_std, angle_std)
    columns = zip(_QUANTITIES + _DEVIATIONS, given, strict=True)
    return _pack(frame_id, stamp, target, {name: v for name, v in columns if v is not None})


def measurements_from_cloud(cloud: PointCloud2, anchor: str, time: float) -> Measurements:
    """Unpack an anchor's cloud, or raise an `InputError` that says what is wrong with it."""
    points = _Points(cloud)
    if not len(points):
        return Measurements.create(time, anchor, [])
    numbers = {name: points.numbers(name) for name in _QUANTITIES + _DEVIATIONS if name in points}
    if not any(name in numbers for name in _QUANTITIES):
        raise InputError(f'no field range, azimuth or elevation; the cloud has {points.names}')
    return Measurements.create(time, anchor, points.ids(), **numbers)


def cloud_from_positions(positions: Positions, frame_id: str, stamp: Time) -> PointCloud2:
    """Pack positions, with their covariance and velocity if they are estimates."""
    columns: dict[str, ArrayLike] = dict(zip('xyz', positions.position.T, strict=True))
    columns['time'] = positions.time
    if isinstance(positions, Estimates):
        for i, j in zip(*np.triu_indices(3), strict=True):
            columns[f'cov_{"xyz"[i]}{"xyz"[j]}'] = positions.covariance[:, i, j]
        columns.update(zip(('vx', 'vy', 'vz'), positions.velocity.T, strict=True))
    return _pack(frame_id, stamp, positions.target, columns)


def positions_from_cloud(cloud: PointCloud2) -> Positions:
    """Unpack the times, ids and positions of `cloud_from_positions`."""
    points = _Points(cloud)
    position = np.column_stack([points.numbers(axis) for axis in 'xyz'])
    return Positions(points.numbers('time'), points.ids(), position)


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


class _Points:
    """The fields of a cloud, read only where its own description of itself holds."""

    def __init__(self, cloud: PointCloud2) -> None:
        self._cloud = cloud
        self._fields = {field.name: field for field in cloud.fields}
        self._spans: dict[str, range] = {}  # the bytes of a point that each field was read from
        size, row = len(cloud.data), cloud.width * cloud.point_step
        self._row_step = max(cloud.row_step, row)  # hand-made clouds often leave it at zero
        if len(self) > MAX_POINTS or size > MAX_BYTES:
            raise InputError(
                f'the cloud has {len(self)} points in {size} bytes; '
                f'the limits are {MAX_POINTS} and {MAX_BYTES}'
            )
        needed = (cloud.height - 1) * self._row_step + row if len(self) else 0
        if size < needed or (size and not len(self)):
            raise InputError(
                f'the cloud is truncated, or its width is false: {cloud.height} x {cloud.width} '
                f'points of {cloud.point_step} bytes, but {size} bytes of data'
            )

    def __len__(self) -> int:
        return int(self._cloud.height * self._cloud.width)

    def __contains__(self, name: str) -> bool:
        return name in self._fields

    @property
    def names(self) -> str:
        return ', '.join(name[:40] for name in list(self._fields)[:20]) or 'no fields'

    def numbers(self, name: str) -> Floats:
        if self._field(name).count > 1:
            raise InputError(f"field '{name}' is an array; it must be one number")
        with np.errstate(invalid='ignore'):  # a signalling NaN is still "not measured"
            return self._read(name).astype(float)

    def ids(self) -> Ids:
        field = self._field('target_id')
        if field.count <= 1:
            return _ids_from_numbers(self._read('target_id'))
        if field.datatype not in (PointField.UINT8, PointField.INT8) or field.count > MAX_ID_BYTES:
            raise InputError(f"field 'target_id' must be a number, or up to {MAX_ID_BYTES} UINT8")
        texts = self._read('target_id').tolist()
        return np.array([text.decode('utf-8', 'backslashreplace') for text in texts], object)

    def _field(self, name: str) -> PointField:
        if name not in self._fields:
            raise InputError(f"no field '{name}'; the cloud has {self.names}")
        return self._fields[name]

    def _read(self, name: str) -> NDArray[Any]:
        cloud, field = self._cloud, self._field(name)
        if field.datatype not in _DTYPES:
            raise InputError(f"field '{name}' has the unknown type {field.datatype}")
        order = '>' if cloud.is_bigendian else '<'
        dtype = np.dtype(f'S{field.count}' if field.count > 1 else order + _DTYPES[field.datatype])
        if field.offset + dtype.itemsize > cloud.point_step:
            raise InputError(
                f"field '{name}' at offset {field.offset} ends outside "
                f'a point of {cloud.point_step} bytes'
            )
        span = self._spans[name] = range(field.offset, field.offset + dtype.itemsize)
        for other, taken in self._spans.items():
            if other != name and (span.start in taken or taken.start in span):
                raise InputError(f"fields '{other}' and '{name}' overlap; check offsets and types")
        if not len(self):
            return np.empty(0, dtype)
        shape, strides = (cloud.height, cloud.width), (self._row_step, cloud.point_step)
        return np.ndarray(shape, dtype, cloud.data, field.offset, strides).ravel()


def _ids_from_numbers(values: NDArray[Any]) -> Ids:
    """Spell numbers as ids: 7.0 is '7', and one that is not finite is the empty id."""
    if values.dtype.kind != 'f':
        return np.array(list(map(str, values.tolist())), object)
    with np.errstate(invalid='ignore'):
        whole = (np.abs(values) < 2.0**63) & (values == np.floor(values))
        ids = _ids_from_numbers(np.where(whole, values, 0).astype(np.int64))
        ids[~whole] = [str(value) if np.isfinite(value) else '' for value in values[~whole]]
    return ids
