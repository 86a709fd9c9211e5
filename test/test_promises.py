"""What users wrote against the first release keeps working. Its interface is in release_v1/."""

import ast
import inspect
import operator
import re
import runpy
import shlex
import shutil
from importlib.metadata import distribution
from pathlib import Path

import pytest
import yaml
from numpy.testing import assert_allclose, assert_equal

import qdsmds_ros
from qdsmds_ros.cli.main import main
from qdsmds_ros.core.base.settings import NodeSettings, Settings
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.sources.mapping_files import read_mapping
from qdsmds_ros.simulation.node_parameters import SimulatorOptions

from harness import NodeProcess, new_namespace, probe_in

ROOT = Path(__file__).resolve().parents[1]
RELEASE = ROOT / 'test' / 'release_v1'
CONFIG, FILES = RELEASE / 'config', ROOT / 'test' / 'io' / 'format_v1'
PROMISED = yaml.safe_load((RELEASE / 'interface.yaml').read_text())
EXAMPLES = re.findall(r'```python\n(.*?)```', (RELEASE / 'examples.md').read_text(), re.DOTALL)


def each(section):
    return pytest.mark.parametrize(
        ('name', 'promised'), PROMISED[section].items(), ids=list(PROMISED[section])
    )


def public(name):
    if name == 'measurement_cloud':
        pytest.importorskip('rclpy')
    return operator.attrgetter(name)(qdsmds_ros)


def qdsmds(command):
    return main(shlex.split(command))


@pytest.mark.parametrize('name', PROMISED['names'])
def test_a_public_name_is_still_there(name):
    assert public(name).__name__ == name
    if name.endswith('Error'):
        assert {qdsmds_ros.QdsmdsError, ValueError} <= set(public(name).__mro__)


@each('signatures')
def test_a_function_keeps_its_arguments_and_any_new_one_is_optional(name, promised):
    today = [
        '*' * (item.kind is item.KEYWORD_ONLY)
        + item.name
        + ('' if item.default is item.empty else f'={item.default!r}')
        for item in inspect.signature(public(name)).parameters.values()
        if item.name != 'self'
    ]
    in_order = [argument for argument in promised if argument[0] != '*']
    assert today[: len(in_order)] == in_order
    assert set(promised) <= set(today)
    assert all('=' in argument for argument in set(today) - set(promised))


@pytest.mark.parametrize('code', EXAMPLES, ids=['pipeline', 'paper'])
def test_the_library_examples_still_give_what_they_assert(code):
    assert '\nassert ' in code
    exec(code, {})


def test_the_programs_are_installed():
    assert set(PROMISED['programs']) <= distribution('qdsmds_ros').entry_points.names


@each('flags')
def test_a_verb_keeps_its_flags(name, promised, capsys):
    with pytest.raises(SystemExit, match='0'):
        qdsmds(f'{name} --help')
    assert set(promised) <= set(re.findall(r'(?<!\w)-[\w-]+', capsys.readouterr().out))


@each('parameters')
def test_a_node_keeps_its_parameters_with_their_defaults_and_values(name, promised):
    if name == 'player':
        pytest.importorskip('rclpy')
        from qdsmds_ros.nodes.player import PlayerOptions

        declared = PlayerOptions.declared()
    elif name == 'simulator':
        declared = SimulatorOptions.declared()
    else:
        declared = NodeSettings.declared() | Settings.declared()
    for parameter, values in promised.items():
        option = declared[parameter]
        assert_equal(option.default, values[0], parameter)
        assert_equal([option.checked(parameter, value) for value in values], values, parameter)


def test_the_verbs_run_on_the_old_configuration(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(CONFIG, tmp_path / 'config'))
    site = '--anchors anchors.yaml --params localizer.yaml'
    for command in (
        'simulate -o run --duration 2 --params simulator.yaml -p tags:=3',
        f'locate run/measurements.csv {site} -o estimates.csv --tum tum -p range_std:=0.1',
        f'calibrate run/measurements.csv {site} --truth run/truth.csv --positions -o new.yaml',
        'evaluate estimates.csv --truth run/truth.csv --max-gap 0.5',
    ):
        assert qdsmds(command) == 0, command
    overall, count, median, *_ = capsys.readouterr().out.splitlines()[-1].split()
    assert (overall, count) == ('overall', '60')
    assert float(median) < 0.2
    assert Path('tum', 'target_3.tum').is_file()
    assert qdsmds_ros.read_anchors('new.yaml').id.tolist() == list('12345')
    for written in ('run/measurements.csv', 'run/truth.csv', 'estimates.csv'):
        old = (FILES / Path(written).name).read_text().partition('\n')[0]
        assert Path(written).read_text().startswith(old)


def test_an_old_recording_gives_the_old_estimates(tmp_path):
    output, anchors = tmp_path / 'estimates.csv', CONFIG / 'anchors.yaml'
    recording = FILES / 'measurements.csv'
    assert main(['locate', str(recording), '--anchors', str(anchors), '-o', str(output)]) == 0
    new, old = read_positions(output), read_positions(FILES / 'estimates.csv')
    assert (new.time.tolist(), new.target.tolist()) == (old.time.tolist(), old.target.tolist())
    assert_allclose(new.position, old.position, atol=0.2)  # their own deviation


@pytest.mark.parametrize('file', sorted(CONFIG.glob('mappings/*')), ids=lambda file: file.stem)
def test_a_preset_and_an_old_copy_of_it_read_the_same_fields(file):
    old, new = read_mapping(str(file)), read_mapping(file.stem)
    assert (new.type, new.topic, new.angles) == (old.type, old.topic, old.angles)
    assert new.ignored == old.ignored
    for key, field in old.fields.items():
        assert (new.fields[key].paths, new.fields[key].per_unit) == (field.paths, field.per_unit)


@each('launch_arguments')
def test_a_launch_file_declares_its_arguments(name, promised):
    pytest.importorskip('launch_ros', reason='launch_ros cannot be imported; source ROS 2')
    file = runpy.run_path(str(ROOT / 'launch' / f'{name}.launch.py'))
    declared = file['generate_launch_description']().get_launch_arguments()
    assert set(promised) <= {argument.name for argument in declared}


@each('launch_arguments')
def test_the_source_of_a_launch_file_names_its_arguments(name, promised):
    """The wheels have no `launch`, so this is all that can be checked with them."""
    files = ROOT / 'launch' / f'{name}.launch.py', ROOT / 'qdsmds_ros' / 'nodes' / 'launching.py'
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    assert set(promised) <= {node.value for node in nodes if isinstance(node, ast.Constant)}


def test_the_nodes_keep_their_topics_frames_and_fields():
    pytest.importorskip('rclpy')
    from sensor_msgs.msg import PointCloud2
    from tf2_msgs.msg import TFMessage

    from qdsmds_ros.nodes.ros.topics import TF_STATIC_QOS

    namespace = new_namespace()
    site = {'anchors_file': CONFIG / 'anchors.yaml', 'bodies_file': CONFIG / 'bodies.csv'}

    def started(node, **changes):
        old = yaml.safe_load((CONFIG / f'{node}.yaml').read_text())['/**']['ros__parameters']
        return NodeProcess(node, namespace, **old | changes)

    with (
        started('localizer', robot_body='cart', **site),
        started('simulator', cart=True, tags=2),
        probe_in(namespace) as probe,
    ):
        clouds, moving = probe.record(PointCloud2, 'targets'), probe.record(TFMessage, 'tf')
        static = probe.record(TFMessage, 'tf_static', TF_STATIC_QOS)
        lists = {
            'publishes': probe.node.get_publishers_info_by_topic,
            'subscribes': probe.node.get_subscriptions_info_by_topic,
        }

        def missing():
            transforms = [one for message in moving + static for one in message.transforms]
            frames = {one.child_frame_id for one in transforms if one.header.frame_id == 'map'}
            return [*set(PROMISED['frames']) - frames] + [
                (node, role, topic)
                for node, roles in PROMISED['topics'].items()
                for role, topics in roles.items()
                for topic, kind in topics.items()
                if (node, kind)
                not in [(e.node_name, e.topic_type) for e in lists[role](f'{namespace}/{topic}')]
            ]

        try:
            probe.wait_for(lambda: clouds and not missing())
        finally:
            assert missing() == []
    assert set(PROMISED['fields_of_targets']) <= {field.name for field in clouds[0].fields}
