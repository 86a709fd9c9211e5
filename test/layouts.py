"""The same points in the other layouts that `PointCloud2` allows."""

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

DATATYPES = {'<f4': PointField.FLOAT32, '<f8': PointField.FLOAT64}


def relaid(cloud, big_endian=False, height=1, gap=0, row_gap=0, order=None, number='<f8'):
    """Lay out one of our clouds anew, with `gap` bytes of junk before each field."""
    points = np.frombuffer(cloud.data, np.uint8).reshape(cloud.width, cloud.point_step)
    fields, blocks, offset = [], [], 0
    for index in range(len(cloud.fields)) if order is None else order:
        field = cloud.fields[index]
        if field.name == 'target_id':
            block, datatype = points[:, field.offset :], field.datatype
        else:
            values = points[:, field.offset : field.offset + 8].copy().view('<f8')
            block = values.astype(number.replace('<', '>') if big_endian else number).view('u1')
            datatype = DATATYPES[number]
        fields.append(
            PointField(name=field.name, offset=offset + gap, datatype=datatype, count=field.count)
        )
        blocks += [np.full((len(points), gap), 0xFF, np.uint8), block]
        offset += gap + block.shape[1]
    rows = np.pad(np.hstack(blocks).reshape(height, -1), [(0, 0), (0, row_gap)], constant_values=7)
    return PointCloud2(
        header=cloud.header,
        height=height,
        width=cloud.width // height,
        fields=fields,
        is_bigendian=big_endian,
        point_step=offset,
        row_step=rows.shape[1],
        data=rows.tobytes(),
    )
