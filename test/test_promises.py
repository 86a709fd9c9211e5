"""What users wrote against a release keeps working. Its interface is in release_v*/."""

import ast
import enum
import inspect
import ipaddress
import operator
import re
import runpy
import shlex
import shutil
import uuid
import warnings
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_equal

import qdsmds_ros
from qdsmds_ros import Anchors, Measurements, Pipeline
from qdsmds_ros.cli.main import main
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.io.devices.wiring import Wiring
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.sources.mapping_files import read_mapping
from qdsmds_ros.simulation.node_parameters import SimulatorOptions

from harness import NodeProcess, new_namespace, probe_in

ROOT = Path(__file__).resolve().parents[1]
RELEASES = sorted(ROOT.glob('test/release_v*'))
FILES = ROOT / 'test' / 'io' / 'format_v1'
INTERFACES = {
    release.name: yaml.safe_load((release / 'interface.yaml').read_text()) for release in RELEASES
}
EXAMPLES = {
    code: f'{release.name}-{number}'
    for release in RELEASES
    for number, code in enumerate(
        re.findall(r'```python\n(.*?)```', (release / 'examples.md').read_text(), re.DOTALL)
    )
}
PLACES = np.array([[0, 0, 2.5], [8, 0, 2.5], [4, 6, 2.5], [0, 6, 0.3]])
TAG = np.array([3, 2, 1])


def each(section):
    cases = {
        f'{release}-{name}': (name, promised)
        for release, interface in INTERFACES.items()
        for name, promised in interface[section].items()
    }
    return pytest.mark.parametrize(('name', 'promised'), cases.values(), ids=list(cases))


def ever(section):
    """Return what any release lists in a section."""
    return {name for interface in INTERFACES.values() for name in interface.get(section, ())}


def public(name):
    if name == 'measurement_cloud':
        pytest.importorskip('rclpy')
    return operator.attrgetter(name)(qdsmds_ros)


def qdsmds(command):
    return main(shlex.split(command))


@pytest.mark.parametrize('name', sorted(ever('names')))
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


@pytest.mark.parametrize('code', EXAMPLES, ids=EXAMPLES.get)
def test_the_library_examples_still_give_what_they_assert(code):
    assert '\nassert ' in code
    exec(code, {})


def located(anchors, target='cart'):
    """Return the estimates from exact measurements of `TAG`."""
    pipeline = Pipeline(anchors)
    seen = anchors.observe(np.arange(len(anchors)), TAG)
    pipeline.add(Measurements.create(0.0, anchors.id, target, *seen))
    estimates = pipeline.step(0.0)
    assert_allclose(estimates.position, [TAG], atol=1e-3)
    return estimates


def from_six_fields():
    turns, unset = np.tile(np.eye(3), (4, 1, 1)), np.full(4, np.nan)
    return Anchors(np.array(list('ABCD'), object), PLACES, turns, np.zeros(4), unset, unset)


@pytest.mark.parametrize(
    ('build', 'warned'),
    [
        (lambda: Anchors.create(list('ABC'), PLACES[:3], [0, 0.5, 0.8]), 'three yaws'),
        (lambda: Anchors.create(list('ABCD'), PLACES, [0, 0, 90]), 'degrees'),
        (lambda: Anchors.create('ABCD', PLACES), 'each character'),
        (lambda: Anchors.create([*'ABC', None], PLACES), 'None'),
        (lambda: Anchors.create(list('ABCD'), PLACES, angle_std=[0.1, 0.1, 0.1, 1e3]), 'degrees'),
        (lambda: Anchors.create(list('ABCD'), PLACES, range_std=[0.1, 0.1, 0.1, np.inf]), ''),
        (lambda: Anchors.create([uuid.UUID(int=n) for n in range(4)], PLACES), ''),
        (from_six_fields, ''),
    ],
)
def test_anchors_that_a_release_took_locate_a_tag_with_at_most_a_warning(build, warned):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter('always')
        located(build())
    assert [warned in str(each.message) for each in caught] == [True] * bool(warned)


@pytest.mark.parametrize(
    'tag', [7, uuid.UUID(int=5), ipaddress.ip_address(1), enum.Enum('Tag', 'CART').CART], ids=repr
)
def test_any_object_is_an_id_and_in_an_array_of_objects_it_still_equals_itself(tag):
    anchors = Anchors.create(list('ABCD'), PLACES)
    assert located(anchors, tag).target.tolist() == [str(tag)]
    [target] = located(anchors, np.array([tag] * 4, object)).target
    assert (target == tag, target == str(tag), target != tag, target == 8) == (1, 1, 0, 0)


def test_a_finding_keeps_its_kind():
    assert ever('kinds_of_findings') <= {fault.name.lower() for fault in Fault}


def test_the_programs_are_installed():
    assert ever('programs') <= distribution('qdsmds_ros').entry_points.names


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
        declared = Wiring.declared() | Settings.declared()
    for parameter, values in promised.items():
        option = declared[parameter]
        assert_equal(option.default, values[0], parameter)
        assert_equal([option.checked(parameter, value) for value in values], values, parameter)


@pytest.mark.parametrize('release', RELEASES, ids=lambda release: release.name)
def test_the_verbs_run_on_the_old_configuration(release, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(release / 'config', tmp_path / 'config'))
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
    output, anchors = tmp_path / 'estimates.csv', RELEASES[0] / 'config' / 'anchors.yaml'
    recording = FILES / 'measurements.csv'
    assert main(['locate', str(recording), '--anchors', str(anchors), '-o', str(output)]) == 0
    new, old = read_positions(output), read_positions(FILES / 'estimates.csv')
    assert (new.time.tolist(), new.target.tolist()) == (old.time.tolist(), old.target.tolist())
    assert_allclose(new.position, old.position, atol=0.2)  # their own deviation


@pytest.mark.parametrize(
    'file',
    sorted(ROOT.glob('test/release_v*/config/mappings/*')),
    ids=lambda file: f'{file.parents[2].name}-{file.stem}',
)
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

    namespace, config = new_namespace(), RELEASES[0] / 'config'
    site = {'anchors_file': config / 'anchors.yaml', 'bodies_file': config / 'bodies.csv'}

    def started(node, *arguments, **changes):
        old = yaml.safe_load((config / f'{node}.yaml').read_text())['/**']['ros__parameters']
        return NodeProcess(node, namespace, *arguments, **old | changes)

    one_tag = site | {'bodies_file': RELEASES[1] / 'config' / 'one_tag_cart.csv'}
    one_tag |= {'robot_body': 'cart', 'publish_tf': False}
    aside = ['-r', '__node:=one_tag_robot', '-r', 'targets:=other_targets']
    with (
        started('localizer', robot_body='cart', **site),
        started('localizer', *aside, **one_tag),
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
            return [*ever('frames') - frames] + [
                (node, role, topic)
                for interface in INTERFACES.values()
                for node, roles in interface['topics'].items()
                for role, topics in roles.items()
                for topic, kind in topics.items()
                if (node, kind)
                not in [(e.node_name, e.topic_type) for e in lists[role](f'{namespace}/{topic}')]
            ]

        try:
            probe.wait_for(lambda: clouds and not missing())
        finally:
            assert missing() == []
    assert ever('fields_of_targets') <= {field.name for field in clouds[0].fields}
