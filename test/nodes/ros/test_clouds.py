import numpy as np
import pytest
from builtin_interfaces.msg import Time
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2, PointField

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.sources.clouds import measurements_from_cloud
from qdsmds_ros.nodes.localizer import wire_clouds
from qdsmds_ros.nodes.ros.clouds import measurement_cloud

from layouts import relaid

pytestmark = pytest.mark.filterwarnings('error::RuntimeWarning')

IDS = ['7', '007', '123E5', 'aa:bb:cc:dd:ee:ff', 'Kühlbox', '倉庫 3']
EDGES = [0, 1, 2, 3, 7, 8, 9, 31, 32, 33, 255, 257, 2**16, 2**31 - 1, 2**31, 2**32 - 1]


def random_cloud(rng):
    height, width = rng.integers(1, 4, 2).tolist()
    ids = rng.choice(IDS, height * width).tolist()
    values = rng.normal(size=(5, len(ids))).astype('f4').astype(float)
    values[rng.random(values.shape) < 0.1] = np.nan
    cloud = relaid(
        measurement_cloud('', Time(), ids, *values),
        big_endian=bool(rng.integers(2)),
        height=height,
        gap=int(rng.integers(4)),
        row_gap=int(rng.integers(9)),
        order=rng.permutation(6),
        number=str(rng.choice(['<f4', '<f8'])),
    )
    return cloud, ids, values


def corrupt(cloud, rng):
    field, edge = cloud.fields[rng.integers(len(cloud.fields))], int(rng.choice(EDGES))
    match rng.integers(6):
        case 0:
            setattr(cloud, rng.choice(['height', 'width', 'point_step', 'row_step']), edge)
        case 1:
            setattr(field, rng.choice(['offset', 'count']), edge)
        case 2:
            field.datatype = int(rng.integers(12))
        case 3:
            field.name = str(rng.choice(['', 'range', 'target_id', 'x' * 1000]))
        case 4:
            cloud.data = rng.bytes(len(cloud.data))
        case 5:
            cloud.data = rng.bytes(int(rng.integers(2 * len(cloud.data) + 1)))


def test_every_layout_gives_the_same_measurements():
    rng = np.random.default_rng(0)
    for _ in range(300):
        cloud, ids, values = random_cloud(rng)
        got = measurements_from_cloud(cloud, '1', 5.0)
        assert got.target.tolist() == ids
        columns = [got.range, got.azimuth, got.elevation, got.range_std, got.angle_std]
        np.testing.assert_array_equal(columns, values)


def test_a_corrupt_cloud_gives_a_row_for_each_point_or_a_short_named_error():
    rng, refused, trials = np.random.default_rng(1), 0, 3000
    for _ in range(trials):
        cloud, *_ = random_cloud(rng)
        for _ in range(rng.integers(1, 4)):
            corrupt(cloud, rng)
        try:
            got = measurements_from_cloud(cloud, '1', 5.0)
        except InputError as error:
            refused += 1
            assert len(str(error)) < 400
        else:
            assert len(got.target) == len(got.range) == cloud.height * cloud.width
            assert all(isinstance(name, str) for name in got.target)
    assert 0.2 * trials < refused < 0.9 * trials


@pytest.mark.parametrize(
    ('datatype', 'dtype', 'numbers', 'ids'),
    [
        (PointField.UINT8, 'u1', [0, 255], ['0', '255']),
        (PointField.INT16, '<i2', [-1, 7], ['-1', '7']),
        (PointField.UINT32, '<u4', [2**32 - 1], ['4294967295']),
        (PointField.FLOAT32, '<f4', [7.0, 1.5, np.nan, np.inf], ['7', '1.5', '', '']),
    ],
)
def test_numbers_are_spelt_as_ids(datatype, dtype, numbers, ids):
    points = np.array([(1.0, number) for number in numbers], [('range', '<f8'), ('id', dtype)])
    fields = [
        PointField(name='range', offset=0, datatype=PointField.FLOAT64, count=1),
        PointField(name='target_id', offset=8, datatype=datatype, count=1),
    ]
    cloud = PointCloud2(
        height=1, width=len(ids), fields=fields, point_step=points.itemsize, data=points.tobytes()
    )
    assert measurements_from_cloud(cloud, '1', 0.0).target.tolist() == ids


def test_serialized_clouds_are_read_as_rclpy_reads_them_alone_or_joined():
    rng = np.random.default_rng(2)
    clouds = [random_cloud(rng)[0] for _ in range(40)]
    clouds += [
        measurement_cloud('a' * n, Time(sec=n), IDS[:n], float(n)) for n in (1, 2, 0, 3) * 3
    ]
    parsed = [wire_clouds.parse(serialize_message(cloud)) for cloud in clouds]
    assert [(each.stamp, each.frame_id) for each in parsed[-2:]] == [(0, ''), (3, 'aaa')]
    groups = list(wire_clouds.joined(parsed))
    assert sorted(index for members, _ in groups for index in members) == list(range(len(clouds)))
    assert len(groups) < len(clouds) - 5
    for members, cloud in groups:
        expected = [measurements_from_cloud(clouds[index], '1', 0) for index in members]
        got, expected = measurements_from_cloud(cloud, '1', 0), Measurements.concatenate(expected)
        assert got.target.tolist() == expected.target.tolist()
        np.testing.assert_array_equal(got.range, expected.range)


def test_corrupt_bytes_give_rows_or_a_named_error():
    rng, refused, trials = np.random.default_rng(3), 0, 3000
    sound = [serialize_message(random_cloud(rng)[0]) for _ in range(20)]
    for trial in range(trials):
        data = bytearray(sound[trial % 20][: rng.integers(1500)])
        for index in rng.integers(len(data), size=2) if data else ():
            data[index] = rng.choice([0, 1, 2, 127, 255])
        try:
            [(_, cloud)] = wire_clouds.joined([wire_clouds.parse(bytes(data))])
            assert len(measurements_from_cloud(cloud, '1', 0)) == cloud.height * cloud.width
        except InputError:
            refused += 1
    assert 0.2 * trials < refused < 0.9 * trials


def test_differences_and_their_references_survive_the_wire_in_joined_clouds():
    clouds = [
        measurement_cloud('', Time(), IDS[:2], reference=ids, range_difference=[-1.5, np.nan])
        for ids in (['Küche', ''], 7)
    ]
    [(_, cloud)] = wire_clouds.joined([wire_clouds.parse(serialize_message(c)) for c in clouds])
    rows = measurements_from_cloud(cloud, '1', 0)
    assert rows.reference.tolist() == ['Küche', '', '7', '7']
    np.testing.assert_array_equal(rows.range_difference, [-1.5, np.nan] * 2)


def test_differences_alone_need_their_reference():
    with pytest.raises(InputError, match='both reference and range_difference'):
        measurement_cloud('', Time(), ['7'], range_difference=1.0)
    cloud = measurement_cloud('', Time(), ['7'], reference='2', range_difference=1.0)
    cloud.fields = [field for field in cloud.fields if field.name == 'range_difference']
    with pytest.raises(InputError, match="no field 'reference_id'"):
        measurements_from_cloud(cloud, '1', 0)
