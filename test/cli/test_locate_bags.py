import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped
from rclpy.serialization import serialize_message

from qdsmds_ros.cli.main import main
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.recordings import read_measurements, read_positions
from qdsmds_ros.nodes.ros.clouds import measurement_cloud
from qdsmds_ros.nodes.ros.stamps import stamp_from_seconds

from vendors import MESSAGES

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
        cloud = measurement_cloud(anchor, stamp_from_seconds(time), *values)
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
    store.register(typesys.get_types_from_msg(MESSAGES['SensorUwb'], kind))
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
    Path(f'share/{kind}.msg').write_text(MESSAGES['SensorUwb'])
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
    file.write_bytes(file.read_bytes()[:5000])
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
