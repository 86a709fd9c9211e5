import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped
from rclpy.serialization import serialize_message

from qdsmds_ros.cli.main import main
from qdsmds_ros.core.base.errors import InputWarning
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.recordings import read_measurements, read_positions
from qdsmds_ros.io.sources.bag_files import read_file
from qdsmds_ros.nodes.ros.clouds import measurement_cloud
from qdsmds_ros.nodes.ros.stamps import stamp_from_seconds

from vendors import SENSOR_UWB

rosbag2 = pytest.importorskip('rosbags.rosbag2')
typesys = pytest.importorskip('rosbags.typesys')

CLOUD = 'sensor_msgs/msg/PointCloud2'


@pytest.fixture(autouse=True)
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(['simulate', '-o', '.', '--duration', '1', '-p', 'tags:=2']) == 0
    assert locate('measurements.csv', '-o', 'expected.csv') == 0
    return Measurements.concatenate(list(read_measurements('measurements.csv')))


def locate(recording, *words):
    return main(['locate', recording, '--anchors', 'anchors.csv', '-o', 'out.csv', *words])


def record(messages, storage='SQLITE3', store=None):
    """Write (topic, type, time of receipt, data) to the folder `bag`."""
    store, connections = store or typesys.get_typestore(typesys.Stores.ROS2_HUMBLE), {}
    with rosbag2.Writer('bag', version=8, storage_plugin=rosbag2.StoragePlugin[storage]) as bag:
        for topic, kind, time, data in messages:
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, kind, typestore=store)
            bag.write(connections[topic], round(time * 1e9), data)


def clouds(rows, topic):
    for time, anchor in dict.fromkeys(zip(rows.time, rows.anchor, strict=True)):
        own = rows[(rows.time == time) & (rows.anchor == anchor)]
        values = own.target, own.range, own.azimuth, own.elevation, own.range_std, own.angle_std
        pairs = {'reference': own.reference, 'range_difference': own.range_difference}
        pairs = pairs if any(own.reference) else {}
        cloud = measurement_cloud(anchor, stamp_from_seconds(time), *values, **pairs)
        yield topic.format(anchor), CLOUD, time + 1000, serialize_message(cloud)


def assert_as_from_csv(tolerance=2e-6):
    found, expected = read_positions('out.csv'), read_positions('expected.csv')
    assert found.target.tolist() == expected.target.tolist()
    np.testing.assert_allclose(found.time, expected.time, atol=1e-8)
    np.testing.assert_allclose(found.position, expected.position, atol=tolerance)


@pytest.mark.parametrize('storage', ['SQLITE3', 'MCAP'])
@pytest.mark.parametrize('topic', ['/anchor_{}/measurements', '/site/hall/measurements'])
def test_a_bag_gives_what_the_same_data_gives_as_csv(rows, storage, topic, capsys):
    messages = list(clouds(rows, topic))
    record([*messages, (messages[0][0], CLOUD, 1002, messages[0][3][:30])], storage)
    assert locate('bag') == 0
    assert_as_from_csv()
    assert '1 x malformed message' in capsys.readouterr().err
    Path('bag/metadata.yaml').unlink()
    assert locate('bag') == 0
    assert_as_from_csv()


def test_fixes_are_read_with_ids_from_their_topics(rows):
    def messages():
        fixes = rows.range[:, None] * direction_from_angles(rows.azimuth, rows.elevation)
        for time, anchor, tag, fix in zip(rows.time, rows.anchor, rows.target, fixes, strict=True):
            message = PointStamped()
            message.header.stamp = stamp_from_seconds(time)
            message.point.x, message.point.y, message.point.z = fix.tolist()
            topic = f'/site/anchor_{anchor}/target_{tag}/point'
            yield topic, 'geometry_msgs/msg/PointStamped', time + 5, serialize_message(message)

    record(messages(), 'MCAP')
    assert locate('bag', '-p', 'mapping:=point') == 0
    assert_as_from_csv(1e-4)


def test_a_vendors_type_comes_from_the_bag_or_else_the_workspace(rows, monkeypatch, capsys):
    kind, store = 'px4_msgs/msg/SensorUwb', typesys.get_typestore(typesys.Stores.EMPTY)
    store.register(typesys.get_types_from_msg(SENSOR_UWB, kind))
    numbers = {name: number for number, name in enumerate(dict.fromkeys(rows.anchor))}
    header, *lines = Path('anchors.csv').read_text().splitlines()
    lines = [f'{numbers[line.split(",")[0]]},{line.partition(",")[2]}' for line in lines]
    Path('anchors.csv').write_text('\n'.join([header, *lines, '']))
    ids = map(numbers.get, rows.anchor), map(int, rows.target)
    values = zip(*ids, rows.range, *np.degrees([rows.azimuth, rows.elevation]), strict=True)
    data = [store.serialize_cdr(store.types[kind](5, *row), kind) for row in values]
    pairs = zip(rows.time, data, strict=True)
    record([('/fmu/out/sensor_uwb', kind, *pair) for pair in pairs], store=store)
    assert locate('bag', '--mapping', 'px4_uwb') == 0
    assert_as_from_csv(1e-4)

    with closing(sqlite3.connect('bag/bag.db3')) as database, database:
        database.execute('DELETE FROM message_definitions')
    assert locate('bag', '--mapping', 'px4_uwb') == 1
    assert 'source the workspace' in capsys.readouterr().err
    Path('share/px4_msgs/msg').mkdir(parents=True)
    Path(f'share/{kind}.msg').write_text(SENSOR_UWB)
    monkeypatch.setenv('AMENT_PREFIX_PATH', '.')
    assert locate('bag', '--mapping', 'px4_uwb') == 0
    assert_as_from_csv(1e-4)


def test_a_file_of_the_bag_is_not_overwritten(rows, capsys):
    record(clouds(rows, '/measurements'))
    assert locate('bag', '-o', 'bag/bag.db3') == 1
    assert 'also an input' in capsys.readouterr().err


def test_a_bag_with_other_topics_lists_them(rows, capsys):
    record(clouds(rows, '/lidar'))
    assert locate('bag') == 1
    assert f'the bag has /lidar ({CLOUD})' in capsys.readouterr().err


@pytest.mark.parametrize('storage', ['SQLITE3', 'MCAP'])
def test_a_damaged_bag_is_an_error_and_writes_nothing(rows, storage, capsys):
    record(clouds(rows, '/measurements'), storage)
    file = next(Path('bag').glob('bag.*'))
    file.write_bytes(file.read_bytes()[:8] + b'\xff' * 5000 + file.read_bytes()[8:])
    assert locate(str(file)) == 1
    assert 'cannot read this bag' in capsys.readouterr().err
    assert not Path('out.csv').exists()


def test_tum_files_hold_each_targets_estimates():
    assert locate('measurements.csv', '--tum', 'tracks') == 0
    estimates = read_positions('out.csv')
    for target in '12':
        own, table = (
            estimates[estimates.target == target],
            np.loadtxt(f'tracks/target_{target}.tum'),
        )
        np.testing.assert_allclose(table[:, :4], np.column_stack([own.time, own.position]))
        assert (table[:, 4:] == [0, 0, 0, 1]).all()


def write_mcap(path, messages, **options):
    """Write the messages in small chunks, beside a channel whose type nobody knows."""
    writer = pytest.importorskip('mcap.writer')
    definition = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE).generate_msgdef(
        CLOUD, ros_version=2
    )[0]
    with open(path, 'wb') as stream:
        bag = writer.Writer(stream, chunk_size=3000, **options)
        bag.start()
        action = bag.register_channel(
            '/go', 'cdr', bag.register_schema('a/action/Go', 'unknown', b'')
        )
        schema = bag.register_schema(CLOUD, 'ros2msg', definition.encode())
        ours = bag.register_channel('/measurements', 'cdr', schema)
        for _, _, time, data in messages:
            bag.add_message(action, round(time * 1e9), b'?', 0)
            bag.add_message(ours, round(time * 1e9), data, 0)
        bag.finish()


@pytest.mark.parametrize('compression', ['NONE', 'ZSTD', 'LZ4'])
def test_an_unfinished_mcap_gives_all_its_whole_messages(rows, compression):
    messages = list(clouds(rows, '/measurements'))
    kind = pytest.importorskip('mcap.writer').CompressionType[compression]
    write_mcap('whole.mcap', messages, compression=kind)
    whole, counts = Path('whole.mcap').read_bytes(), []
    for size in range(0, len(whole), 97):
        Path('cut.mcap').write_bytes(whole[:size])
        with pytest.warns(InputWarning, match='unfinished'):
            got = [
                data for *_, data in read_file(Path('cut.mcap'), lambda c: c.type == CLOUD, float)
            ]
        assert got == [data for *_, data in messages[: len(got)]]
        if compression == 'NONE':
            assert len(got) == sum(data in whole[:size] for *_, data in messages)
        counts.append(len(got))
    assert counts == sorted(counts)
    assert counts[-1] == len(messages)


def test_a_split_bag_may_be_compressed_unfinished_and_without_metadata(rows, capsys):
    zstandard, messages = pytest.importorskip('zstandard'), list(clouds(rows, '/measurements'))
    record(messages[:20])
    Path('bag/bag_9.db3.zstd').write_bytes(zstandard.compress(Path('bag/bag.db3').read_bytes()))
    write_mcap('bag/bag_10.mcap', [(*m[:3], zstandard.compress(m[3])) for m in messages[20:]])
    Path('bag/bag_10.mcap').write_bytes(Path('bag/bag_10.mcap').read_bytes()[:-100])
    for name in ('bag.db3', 'metadata.yaml'):
        Path('bag', name).unlink()
    assert locate('bag') == 0
    assert_as_from_csv()
    assert 'bag_10.mcap: this file is unfinished' in capsys.readouterr().err


def test_a_ros_1_bag_is_read(rows):
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    with pytest.importorskip('rosbags.rosbag1').Writer('old.bag') as bag:
        old = typesys.get_typestore(typesys.Stores.ROS1_NOETIC)
        connection = bag.add_connection('/measurements', CLOUD, typestore=old)
        for *_, time, data in clouds(rows, ''):
            bag.write(connection, round(time * 1e9), store.cdr_to_ros1(data, CLOUD))
    assert locate('old.bag') == 0
    assert_as_from_csv()


def test_a_bag_of_differences_may_name_its_references_by_their_frames():
    assert main(['simulate', '-o', '.', '--duration', '1', '-p', 'measures:=tdoa']) == 0
    assert locate('measurements.csv', '-o', 'expected.csv') == 0
    [rows] = read_measurements('measurements.csv')
    rows.reference = 'anchor_' + rows.reference
    record(clouds(rows, '/anchor_{}/measurements'))
    assert locate('bag') == 0
    assert_as_from_csv()
