"""Reading many serialized `sensor_msgs/PointCloud2` at once.

A driver that sends one cloud for each range sends thousands a second. rclpy takes ten times as
long to build such a message as it takes to read its bytes here, and numpy as long again to unpack
a cloud of any size. So small clouds of one layout are unpacked as one. The format is plain CDR.
"""

import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from qdsmds_ros.core.base.errors import InputError

_FORMATS = {  # by the byte that gives the order: stamp, shape, a name's length, a field, the rest
    order: [struct.Struct(mark + form) for form in ('iII', 'III', 'I', 'IBxxxI', '?xxxIII')]
    for order, mark in enumerate('><')
}
_MOST_FIELDS = 1000
_SMALL = 100  # points, of at most as many bytes each
_JOINED = 1000  # clouds at a time


class WireField(NamedTuple):
    """The attributes of a `PointField`."""

    name: str
    offset: int
    datatype: int
    count: int  # type: ignore[assignment]


class WireCloud(NamedTuple):
    """The attributes of a `PointCloud2`."""

    stamp: float
    frame_id: str
    height: int
    width: int
    fields: tuple[WireField, ...]
    is_bigendian: bool
    point_step: int
    row_step: int
    data: bytes


def parse(message: bytes) -> WireCloud:
    """Read one message, or raise an `InputError`."""
    try:
        head, shape, length, field, tail = _FORMATS[message[1]]
        sec, nanosec, size = head.unpack_from(message, 4)
        frame, at = message[16 : 15 + size], (19 + size) & ~3  # a string ends in a zero
        height, width, count = shape.unpack_from(message, at)
        start = at = at + shape.size
        for _ in range(min(count, _MOST_FIELDS)):
            [size] = length.unpack_from(message, at)
            at = ((at + 7 + size) & ~3) + field.size
        layout = message[start:at]
        big, point_step, row_step, size = tail.unpack_from(message, at)
        if len(data := message[at + 16 : at + 16 + size]) < size or count > _MOST_FIELDS:
            raise IndexError
    except (struct.error, LookupError):
        raise InputError(f'cannot read these {len(message)} bytes as a PointCloud2') from None
    stamp, frame_id = sec + nanosec / 1e9, frame.decode(errors='backslashreplace')
    fields = _fields(message[1], layout)
    return WireCloud(stamp, frame_id, height, width, fields, big, point_step, row_step, data)


@lru_cache(maxsize=8)
def _fields(order: int, layout: bytes) -> tuple[WireField, ...]:
    """Read the descriptions of fields, which a driver repeats in every cloud."""
    _, _, length, field, _ = _FORMATS[order]
    fields, at = [], 0
    while at < len(layout):
        [size] = length.unpack_from(layout, at)
        name, at = layout[at + 4 : at + 3 + size], (at + 7 + size) & ~3
        fields.append(WireField(name.decode(errors='replace'), *field.unpack_from(layout, at)))
        at += field.size
    return tuple(fields)


def joined(clouds: Sequence[WireCloud]) -> Iterator[tuple[list[int], WireCloud]]:
    """Yield clouds that hold the points of others in order, each with the indices of those."""
    groups = defaultdict(list)
    for index, cloud in enumerate(clouds):
        plain = cloud.height == 1 and len(cloud.data) == cloud.width * cloud.point_step
        small = plain and cloud.width <= _SMALL >= cloud.point_step
        groups[cloud[4:7] if small else index].append(index)
    for group in groups.values():
        for start in range(0, len(group), _JOINED):
            cloud = clouds[(members := group[start : start + _JOINED])[0]]
            if len(members) > 1:
                data = b''.join([clouds[index].data for index in members])
                cloud = cloud._replace(
                    width=sum(clouds[index].width for index in members), data=data
                )
            yield members, cloud
