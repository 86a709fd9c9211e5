import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qdsmds_ros.cli.main import main
from qdsmds_ros.io.odometry import read_odometry
from qdsmds_ros.io.recordings import read_positions


@pytest.fixture(scope='module')
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp('cart')
    scene = ['-pcart:=true', '-ptags:=2', '-pspeed:=4', '-paisle:=true', '-prate:=5']
    assert main(['simulate', '-o', str(folder), '--duration=9', *scene]) == 0
    return folder


def locate(run, output, *more):
    files = [run / 'measurements.csv', '--anchors', run / 'anchors.csv', '-o', output, *more]
    return main(['locate', *map(str, files)])


def test_a_cart_is_located_drawn_and_scored_with_its_yaw(run, tmp_path, capsys):
    robot = '--bodies', run / 'bodies.csv', '--odometry', run / 'odometry.csv'
    output, more = tmp_path / 'out.csv', ('--tum', tmp_path, '--plot', tmp_path / 'plot.svg')
    assert locate(run, output, *robot, *more) == 0
    header, tag, *_ = output.read_text().splitlines()
    assert header.endswith('vz,roll,pitch,yaw,yaw_std') and tag.endswith(',,,,')
    assert 'with headings' in (tmp_path / 'plot.svg').read_text()
    rows, tum = read_positions(output), np.loadtxt(tmp_path / 'body_cart.tum')
    cart = rows[rows.target == 'body_cart']
    assert np.diff(cart.time).max() < 0.25
    np.testing.assert_allclose(Rotation.from_quat(tum[:, 4:]).as_euler('xyz'), cart.rpy, atol=1e-6)

    capsys.readouterr()
    assert main(['evaluate', str(output), '--truth', str(run / 'truth.csv')]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].endswith('yaw median (deg)  yaw p95 (deg)')
    _, _, median, _, _, _, inside, _, yaw, _ = lines[3].split()
    assert float(median) < 0.15 and float(inside) > 90 and 0 < float(yaw) < 3


def test_bodies_need_no_odometry(run, tmp_path, capsys):
    assert locate(run, tmp_path / 'out.json', '--bodies', run / 'bodies.csv') == 0
    rows = read_positions(tmp_path / 'out.json')
    assert np.isfinite(rows.yaw_std).tolist() == (rows.target == 'body_cart').tolist()
    assert np.count_nonzero(rows.target == 'body_cart') > 20
    assert 'odometry' not in capsys.readouterr().err.replace(str(tmp_path), '')


@pytest.mark.parametrize(
    ('bodies', 'odometry', 'line'),
    [
        (None, 'time,x,y,yaw\n0,0,0,0\n', '--odometry needs --bodies'),
        (
            'a,1,0,0,0\na,2,1,0,0\nb,3,0,0,0\nb,4,1,0,0\n',
            'time,x,y,yaw\n0,0,0,0\n',
            'robot_body:=a',
        ),
        ('a,1,0,0,0\n', 'time,x,y\n0,0,0\n', 'yaw'),
        ('a,1,0,0,0\n', 'time,x,y,yaw\n0,nan,0,0\n', 'wheels.csv'),
        ('a,1,0,0,0\n', 'time,x,y,yaw\n1e9,0,0,0\n', 'use one clock'),
    ],
)
def test_what_cannot_be_a_robot_is_refused_in_one_line(
    run, tmp_path, capsys, bodies, odometry, line
):
    (tmp_path / 'bodies.csv').write_text(f'body,target,x,y,z\n{bodies}')
    (tmp_path / 'wheels.csv').write_text(odometry)
    more = ['--odometry', tmp_path / 'wheels.csv'] + ['--bodies', tmp_path / 'bodies.csv'] * bool(
        bodies
    )
    assert locate(run, tmp_path / 'out.csv', *more) == 1
    assert line in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / 'out.csv').exists()


def test_odometry_comes_from_a_topic_of_the_bag(run, tmp_path):
    rosbag2, typesys = (pytest.importorskip(f'rosbags.{name}') for name in ('rosbag2', 'typesys'))
    from qdsmds_ros import InputError
    from qdsmds_ros.io.odometry import read_odometry_topic

    store, kind = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE), 'nav_msgs/msg/Odometry'
    expected, blank = read_odometry(run / 'odometry.csv')[1:30], b'\0\1\0\0' + bytes(8)
    blank += 2 * b'\4\0\0\0abc\0' + bytes(8 * 85)
    with rosbag2.Writer(tmp_path / 'bag', version=8) as bag:
        channel = bag.add_connection('/r1/odom', kind, typestore=store)
        for time, (x, y, *_, yaw) in zip(expected.time, expected.pose, strict=True):
            message = store.deserialize_cdr(blank, kind)
            stamp, pose = message.header.stamp, message.pose.pose
            stamp.sec, stamp.nanosec = divmod(round(time * 1e9), 10**9)
            pose.position.x, pose.position.y = x, y
            pose.orientation.z, pose.orientation.w = np.sin(yaw / 2), np.cos(yaw / 2)
            bag.write(channel, round(time * 1e9), store.serialize_cdr(message, kind))
    found = read_odometry_topic([tmp_path / 'bag'], 'odom')
    np.testing.assert_allclose(found.time, expected.time)
    np.testing.assert_allclose(found.pose, expected.pose, atol=1e-9)
    with pytest.raises(InputError, match='named wheels; the bag has /r1/odom'):
        read_odometry_topic([tmp_path / 'bag'], 'wheels')


def test_a_mapping_reads_what_an_array_on_the_robot_sees(tmp_path):
    """The robot stands at (1, 2) and faces along y, and its array looks backwards."""
    seen = '[{"id": "a", "mm": 2000, "deg": 0}, {"id": "b", "mm": 2828, "deg": 45}]'
    files = {
        'anchors.csv': 'anchor,x,y,z\na,1,0,0.5\nb,3,0,0.5\n',
        'bodies.csv': 'body,target,x,y,z,yaw_deg\nr,eye,0,0,0.5,180\n',
        'measurements.csv': ''.join(f'{{"t": {n / 10}, "seen": {seen}}}\n' for n in range(3)),
        'eye.yaml': "time: t\nanchor: {value: eye}\ntarget: 'seen[].id'\n"
        "range: {field: 'seen[].mm', unit: mm}\nazimuth: {field: 'seen[].deg', unit: deg}\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    more = '--bodies', tmp_path / 'bodies.csv', '--mapping', tmp_path / 'eye.yaml'
    assert locate(tmp_path, tmp_path / 'out.csv', *more) == 0
    rows = read_positions(tmp_path / 'out.csv')
    assert [*rows.position[-1], rows.rpy[-1, 2]] == pytest.approx([1, 2, 0, np.pi / 2], abs=0.03)


def test_smoothing_writes_the_same_rows_with_other_values_and_needs_tracks(run, tmp_path, capsys):
    assert locate(run, tmp_path / 'a.csv') == 0
    said = capsys.readouterr().err
    assert locate(run, tmp_path / 'b.csv', '--smooth', '--plot', tmp_path / 'b.svg') == 0
    assert said.splitlines()[-2] in capsys.readouterr().err
    plain, smooth = (read_positions(tmp_path / name) for name in ('a.csv', 'b.csv'))
    assert (plain.time == smooth.time).all()
    assert np.median(smooth.covariance[:, 0, 0] / plain.covariance[:, 0, 0]) < 0.8
    assert locate(run, tmp_path / 'c.csv', '--smooth', '-ptracking:=false') == 1
    assert '--smooth needs tracks' in capsys.readouterr().err


@pytest.mark.parametrize(('speed', 'warned'), [(0, True), (3, False)])
def test_smoothing_warns_only_of_a_heading_that_is_never_found(speed, warned, tmp_path, capsys):
    scene = ['-pcart:=true', '-ptags:=1', f'-pspeed:={speed}', '-prate:=5']
    assert main(['simulate', '-o', str(tmp_path), '--duration=3', *scene]) == 0
    robot = '--bodies', tmp_path / 'bodies.csv', '--odometry', tmp_path / 'odometry.csv'
    assert locate(tmp_path, tmp_path / 'out.csv', *robot, '--smooth') == 0
    assert ('heading is not known' in capsys.readouterr().err) == warned
