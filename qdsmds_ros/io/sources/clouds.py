"""Reading `sensor_msgs/PointCloud2`, from rclpy or from a bag: only its attributes count."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdsmds_ros.core.base.arrays import Floats, Ids
from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.quantities import QUANTITIES

MAX_POINTS = 100_000
MAX_BYTES = 32 << 20
MAX_ID_BYTES = 256

_DEVIATIONS = ('range_std', 'angle_std')
# By PointField's constants. The last two, for 64-bit integers, came after Kilted.
_DTYPES = dict(enumerate(('i1', 'u1', 'i2', 'u2', 'i4', 'u4', 'f4', 'f8', 'i8', 'u8'), start=1))
_BYTES = (1, 2)


def measurements_from_cloud(cloud: Any, anchor: str, time: float) -> Measurements:
    """Unpack an anchor's cloud, or raise an `InputError` that says what is wrong with it."""
    points = _Points(cloud)
    if not len(points):
        return Measurements.create(time, anchor, [])
    columns: dict[str, Any] = {
        name: points.numbers(name) for name in QUANTITIES + _DEVIATIONS if name in points
    }
    measured = columns.keys() & QUANTITIES
    if not measured:
        raise InputError(
            f'no field range, azimuth or elevation, nor range_difference; '
            f'the cloud has {points.names}'
        )
    # A difference that lacks its reference does not spoil the other values of its point.
    if 'range_difference' in measured and ('reference_id' in points or len(measured) == 1):
        columns['reference'] = points.ids('reference_id')
    return Measurements.create(time, anchor, points.ids(), **columns)


def positions_from_cloud(cloud: Any) -> Positions:
    """Unpack the times, ids and positions of `cloud_from_positions`."""
    points = _Points(cloud)
    position = np.column_stack([points.numbers(axis) for axis in 'xyz'])
    return Positions(points.numbers('time'), points.ids(), position)


def estimates_from_cloud(cloud: Any) -> Estimates:
    """Unpack a message of the localizer's topic `targets`, or raise an `InputError`."""
    points = _Points(cloud)

    def stacked(*names: str) -> Floats:
        return np.column_stack([points.numbers(name) for name in names])

    covariance = stacked(*[f'cov_{min(i, j)}{max(i, j)}' for i in 'xyz' for j in 'xyz'])
    position, velocity = stacked(*'xyz'), stacked('vx', 'vy', 'vz')
    estimates = Estimates(
        points.numbers('time'), points.ids(), position, covariance.reshape(-1, 3, 3), velocity
    )
    if 'zone_probability' in points:
        estimates.floor, estimates.zone = points.numbers('floor').astype(int), points.ids('zone')
        estimates.zone_probability = points.numbers('zone_probability')
    return estimates


class _Points:
    """The fields of a cloud, read only where its own description of itself holds."""

    def __init__(self, cloud: Any) -> None:
        self._cloud = cloud
        self._fields = {field.name: field for field in cloud.fields}
        self._spans: dict[str, range] = {}  # the bytes of a point that each field was read from
        size, row = len(cloud.data), cloud.width * cloud.point_step
        self._row_step = max(cloud.row_step, row)  # hand-made clouds often leave it at zero
        count = int(cloud.height) * int(cloud.width)  # it may be more than `len` can return
        if count > MAX_POINTS or size > MAX_BYTES:
            raise InputError(
                f'the cloud has {count} points in {size} bytes; '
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

    def ids(self, name: str = 'target_id') -> Ids:
        field = self._field(name)
        if field.count <= 1:
            return ids_from_numbers(self._read(name))
        if field.datatype not in _BYTES or field.count > MAX_ID_BYTES:
            raise InputError(f"field '{name}' must be a number, or up to {MAX_ID_BYTES} UINT8")
        texts = self._read(name).tolist()
        return np.array([text.decode('utf-8', 'backslashreplace') for text in texts], object)

    def _field(self, name: str) -> Any:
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


def ids_from_numbers(values: NDArray[Any]) -> Ids:
    """Spell numbers as ids: 7.0 is '7', and one that is not finite is the empty id."""
    if values.dtype.kind != 'f':
        return np.array(list(map(str, values.tolist())), object)
    with np.errstate(invalid='ignore'):
        whole = (np.abs(values) < 2.0**63) & (values == np.floor(values))
        ids = ids_from_numbers(np.where(whole, values, 0).astype(np.int64))
        ids[~whole] = [str(value) if np.isfinite(value) else '' for value in values[~whole]]
    return ids
