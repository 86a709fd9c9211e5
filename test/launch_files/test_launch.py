"""The launch files, run by the real `ros2 launch` from a sourced workspace."""

import contextlib
import math
import os
import re
import shutil
import signal
import subprocess
from functools import partial
from pathlib import Path

import pytest
import yaml

from qdsmds_ros.standalone.share import config_path

from harness import new_namespace, probe_in

pytest.importorskip('launch_ros', reason='launch_ros cannot be imported; source ROS 2')

from ament_index_python.packages import get_packages_with_prefixes
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import PointCloud2

from qdsmds_ros.io.sources.clouds import positions_from_cloud

DOCS = Path(__file__).resolve().parents[2] / 'docs'

pytestmark = pytest.mark.skipif(
    'qdsmds_ros' not in get_packages_with_prefixes() or not shutil.which('ros2'),
    reason='needs `ros2`, and the package built and sourced; use `colcon test`',
)


class Launch:
    """A running launch file, and a probe in its namespace."""

    def __init__(self, process, log, probe):
        self.process, self._log, self.probe = process, log, probe

    @property
    def output(self):
        return self._log.read_text()

    def wait(self):
        return self.process.wait(60)

    def parameters(self, node, *names):
        """Return a node's parameters, once it has declared them."""
        client = self.probe.node.create_client(GetParameters, f'{node}/get_parameters')
        asked = []

        def ask():
            asked.append(client.call_async(GetParameters.Request(names=names)))

        def answer():
            return next(filter(None, (call.result().values for call in asked if call.done())), [])

        # A node that has only just started may drop its answer, so the question is repeated.
        timer = self.probe.node.create_timer(0.3, ask)
        values = self.probe.wait_for(answer, what=f'the parameters of {node}')
        timer.cancel()
        kinds = {1: 'bool_value', 2: 'integer_value', 3: 'double_value', 4: 'string_value'}
        kinds[8] = 'double_array_value'
        return [getattr(value, kinds[value.type]) for value in values]


@pytest.fixture
def launch(tmp_path):
    """Return a function that starts a launch file in `tmp_path`, in a new namespace."""
    with contextlib.ExitStack() as cleanup:

        def start(name, namespace=None, probed=None, **arguments):
            namespace, log = namespace or new_namespace(), tmp_path / 'output'
            arguments = {'namespace': namespace, 'rviz': 'false', **arguments}
            words = [f'{key}:={value}' for key, value in arguments.items()]
            package = [] if (tmp_path / f'{name}.launch.py').exists() else ['qdsmds_ros']
            process = subprocess.Popen(
                ['ros2', 'launch', *package, f'{name}.launch.py', *words],
                cwd=tmp_path,
                env={**os.environ, 'ROS_LOG_DIR': str(tmp_path), 'PYTHONUNBUFFERED': '1'},
                stdin=subprocess.DEVNULL,
                stdout=cleanup.enter_context(log.open('w')),
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
            cleanup.callback(lambda: print(log.read_text()))
            cleanup.callback(end, process)
            return Launch(process, log, cleanup.enter_context(probe_in(probed or namespace)))

        yield start


def end(process):
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGINT)
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise


def write_parameters(path, section, **values):
    path.write_text(yaml.safe_dump({section: {'ros__parameters': values}}))
    return path.name


def test_sim_tells_the_localizer_its_noise_and_stops_cleanly_on_ctrl_c(launch):
    run = launch('sim', tags=3, range_std=0, epsilon_deg=5)
    clouds = run.probe.record(PointCloud2, 'targets')
    run.probe.wait_for(lambda: clouds and len(positions_from_cloud(clouds[-1])) == 3)
    told = run.parameters('localizer', 'range_std', 'angle_std')
    assert told == pytest.approx([1e-4, math.radians(5) / 1.645], rel=0.01)
    os.killpg(run.process.pid, signal.SIGINT)
    assert run.wait() == 0
    assert run.output.count('finished cleanly') == 2
    assert 'Traceback' not in run.output


@pytest.mark.parametrize('method', ['qdsmds', 'smds'])
def test_sim_runs_the_chosen_stages(launch, method):
    run = launch('sim', tags=3, method=method, refine='false', tracking='false')
    clouds = run.probe.record(PointCloud2, 'targets')
    run.probe.wait_for(lambda: clouds and len(positions_from_cloud(clouds[-1])) == 3)
    assert run.parameters('localizer', 'method', 'refine', 'tracking') == [method, False, False]


def test_sim_sends_range_differences_if_asked(launch):
    run = launch('sim', tags=3, measures='tdoa')
    reports = run.probe.record(PointCloud2, 'anchor_2/measurements')
    clouds = run.probe.record(PointCloud2, 'targets')
    run.probe.wait_for(lambda: reports and clouds and len(positions_from_cloud(clouds[-1])) == 3)
    assert 'range_difference' in [field.name for field in reports[0].fields]


def test_sim_ends_after_its_duration_even_without_rviz_or_a_display(launch, monkeypatch):
    for name in ('DISPLAY', 'WAYLAND_DISPLAY'):
        monkeypatch.delenv(name, raising=False)
    installed = 'rviz2' in get_packages_with_prefixes()
    run = launch('sim', duration=4, rviz=True)
    assert run.wait() == 0
    assert 'tags located' in run.output
    assert ('no display' if installed else 'is not installed') in run.output


def test_sim_fails_if_no_pose_arrived(launch, tmp_path):
    file = write_parameters(tmp_path / 'deaf.yaml', '/**', dropout=1.0)
    run = launch('sim', duration=0.5, params_file=file)
    assert run.wait() != 0
    assert 'no estimate arrived' in run.output
    assert 'Traceback' not in run.output


@pytest.mark.parametrize(('section', 'frame'), [('/**', '1e3'), ('{}/localizer', '7')])
def test_only_arguments_that_are_set_override_the_file(launch, tmp_path, section, frame):
    shutil.copy(config_path('anchors.yaml'), tmp_path / '1.yaml')
    namespace = new_namespace()
    section = section.format(namespace)
    file = write_parameters(tmp_path / '2024', section, rate=4.0, range_std=0.7, refine=True)
    arguments = {'world_frame': frame, 'range_std': 2, 'refine': 'false'}
    run = launch('localizer', namespace, anchors_file='1.yaml', params_file=file, **arguments)
    assert run.parameters('localizer', 'rate', *arguments) == [4.0, frame, 2.0, False]


@pytest.mark.parametrize('bounds', ['0,0,-inf,8,6,2.4', '[0, 0, -.inf, 8, 6, 2.4]'])
def test_bounds_may_mix_integers_and_reals(launch, bounds):
    run = launch('localizer', anchors_file=config_path('anchors.yaml'), bounds=bounds)
    assert list(*run.parameters('localizer', 'bounds')) == [0, 0, -math.inf, 8, 6, 2.4]


@pytest.mark.parametrize(
    ('arguments', 'complaint'),
    [
        ({}, "'anchors_file' is ''"),
        ({'params_file': 'absent.yaml'}, 'absent.yaml is not a file'),
        ({'frame_prefix': '/r1', 'anchors_file': config_path('anchors.yaml')}, 'no leading slash'),
        ({'rate': 'fast'}, "'rate' is 'fast'; use a number"),
    ],
)
def test_a_bad_argument_fails_the_launch_and_is_named(launch, arguments, complaint):
    run = launch('localizer', **arguments)
    assert run.wait() != 0
    assert complaint in run.output
    assert 'Traceback' not in run.output


def test_replay_locates_a_recording_and_ends_with_it(launch, tmp_path):
    (tmp_path / 'anchors.csv').write_text('anchor,x,y,z,roll,pitch,yaw\n007,1,2,3,0,0,0\n')
    rows = ''.join(f'{100 + step / 10},007,42,5,0,0\n' for step in range(40))
    (tmp_path / '1e3').write_text(f'time,anchor,target,range,azimuth,elevation\n{rows}')
    run = launch('replay', measurements_file='1e3', anchors_file='anchors.csv', speed=2)
    clouds = run.probe.record(PointCloud2, 'targets')
    located = positions_from_cloud(run.probe.wait_for(lambda: clouds)[0])
    assert list(located.target) == ['42']
    assert located.position[0] == pytest.approx([6, 2, 3], abs=0.05)
    assert 100 <= located.time[0] <= 104
    assert run.wait() == 0


@pytest.mark.parametrize('tags', [1, 2])
def test_the_cart_example_publishes_its_body_and_listens_to_its_odometry(launch, tags):
    run = launch('cart', tags=tags)
    run.probe.wait_for(partial(len, run.probe.record(PoseWithCovarianceStamped, 'body_cart/pose')))
    assert run.parameters('localizer', 'robot_body') == ['cart']
    assert run.probe.node.count_subscribers('odom') == 1


def test_replay_takes_a_devices_log(launch, tmp_path):
    (tmp_path / 'anchors.csv').write_text('anchor,x,y\nA,0,0\nB,3,0\nC,0,4\n')
    (tmp_path / 'log').write_text(
        '{"links":[{"A":"A","R":"5"},{"A":"B","R":"4"},{"A":"C","R":"3"}]}\n' * 30
    )
    run = launch(
        'replay', measurements_file='log', anchors_file='anchors.csv', mapping='makerfabs'
    )
    clouds = run.probe.record(PointCloud2, 'targets')
    [position] = positions_from_cloud(run.probe.wait_for(lambda: clouds)[0]).position
    assert position == pytest.approx([3, 4, 0], abs=0.05)


# The other file declares what Nav2's does, and shows what it then gets.
BESIDE = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, LogInfo
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import PushRosNamespace, SetRemap
from launch_ros.substitutions import FindPackageShare

{recipe}

def generate_launch_description():
    defaults = dict(params_file='nav2.yaml', autostart='true', use_sim_time='false')
    other = [DeclareLaunchArgument(name, default_value=value) for name, value in defaults.items()]
    got = [part for name in defaults for part in (' ', LaunchConfiguration(name))]
    other.append(LogInfo(msg=['other has', *got]))
    plain = IncludeLaunchDescription(ours)
    push, remap = PushRosNamespace(LaunchConfiguration('namespace')), SetRemap('/tf', 'tf')
    return LaunchDescription({actions})
"""


def write_robot(folder, actions):
    """Write a launch file with these actions, among which `localizer` is the manual's recipe."""
    section = (DOCS / 'integration.md').read_text().split('## Beside Nav2')[1]
    recipe = re.search(r'```python\n(.*?)```', section, re.DOTALL)[1]
    (folder / 'robot.launch.py').write_text(BESIDE.format(recipe=recipe, actions=actions))
    (folder / 'anchors.csv').write_text('anchor,x,y,z\n1,0,0,0\n')
    write_parameters(folder / 'nav2.yaml', 'controller_server', rate=20.0)


@pytest.mark.parametrize('order', ['[plain] + other', 'other + [plain]'])
def test_beside_another_launch_file_each_keeps_its_own_defaults(launch, tmp_path, order):
    write_robot(tmp_path, order)
    run = launch('robot', anchors_file=config_path('anchors.yaml'))
    assert run.parameters('localizer', 'rate') == [10.0]
    assert 'other has nav2.yaml true false' in run.output
    assert ('no section for the localizer' in run.output) == order.startswith('other')
    [pid] = re.findall(r'localizer_node.*pid \[(\d+)', run.output)
    assert 'config/localizer.yaml' in Path(f'/proc/{pid}/cmdline').read_text()


@pytest.mark.parametrize('order', ['[localizer] + other', 'other + [localizer]'])
def test_the_manuals_group_keeps_arguments_apart_and_takes_namespace_and_remappings(
    launch, tmp_path, order
):
    write_robot(tmp_path, f'[push, remap] + {order}')
    namespace = new_namespace()
    run = launch('robot', namespace.lstrip('/'), namespace, autostart='false')
    assert run.parameters('localizer', 'autostart') == [True]
    run.probe.wait_for(lambda: run.probe.node.count_publishers(f'{namespace}/tf'))
    assert 'other has nav2.yaml false false' in run.output


@pytest.mark.parametrize(
    ('pushed', 'expected'),
    [
        ('push', '/{0}'),
        ("push, PushRosNamespace('uwb')", '/{0}/uwb'),
        ("PushRosNamespace('hall')", '/hall/{0}'),
    ],
)
def test_a_namespace_that_is_both_pushed_and_passed_counts_once(
    launch, tmp_path, pushed, expected
):
    write_robot(tmp_path, f'[{pushed}, plain]')
    name = new_namespace().lstrip('/')
    run = launch('robot', name, expected.format(name), anchors_file='anchors.csv')
    assert run.parameters('localizer', 'autostart') == [True]


@pytest.mark.parametrize('name', ['localizer', 'replay', 'sim', 'cart'])
def test_the_ros_reference_lists_each_files_arguments(name):
    page = (DOCS / 'ros.md').read_text()
    [own] = re.findall(rf'^\| `{name}.launch.py` \|.*\|(.*)\|$', page, re.MULTILINE)
    tuning = page.split('The arguments for tuning are')[1].split('.')[0]
    listed = re.findall(r'`(\w+)`', own.replace('those for tuning', tuning))
    command = ['ros2', 'launch', 'qdsmds_ros', f'{name}.launch.py', '--show-args']
    shown = re.findall(r"^    '(\w+)':", subprocess.check_output(command, text=True), re.MULTILINE)
    assert sorted(shown) == sorted([*listed, 'params_file', 'namespace', 'rviz'])
