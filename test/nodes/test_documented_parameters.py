"""Every example of parameters in the manual and in config/ starts a localizer."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import rclpy
import yaml

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.io.devices.wiring import Wiring
from qdsmds_ros.nodes.localizer.node import Localizer
from qdsmds_ros.nodes.ros.runner import initialize
from qdsmds_ros.standalone.share import config_path

from harness import new_namespace, private_topics

ROOT = Path(__file__).resolve().parents[2]
OPTIONS = Wiring.declared() | Settings.declared()
SHIPPED = config_path('localizer.yaml').read_text()


def examples():
    """Yield the localizer's assignments in each command, and in each piece of inline code."""
    for page in [ROOT / 'README.md', *sorted(ROOT.glob('docs/*.md'))]:
        for line in page.read_text().replace('\\\n', ' ').splitlines():
            for code in re.findall('`([^`]+)`', line) or [line]:
                words = shlex.split(code) if ':=' in code else []
                if given := tuple(word for word in words if word.partition(':=')[0] in OPTIONS):
                    yield given


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Return a function that runs a localizer's start-up among the files that examples name."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / 'config', 'config')
    shutil.copy(config_path('anchors.yaml'), '.')
    shutil.copy(config_path('zones.yaml'), '.')
    Path('anchors.csv').write_text('anchor,x,y,z\n1,0,0,2\n2,8,0,2\n3,8,6,2\n4,0,6,2\n')
    Path('bodies.csv').write_text('body,target,x,y,z\nrobot,7,0.2,0,0.5\n')
    Path('tag.yaml').write_text('preset: dwm1001\n')

    def run(*arguments):
        context, namespace = rclpy.Context(), new_namespace()
        rules = [f'__ns:={namespace}', *private_topics(namespace)]
        words = ['--ros-args', '-p', 'anchors_file:=anchors.yaml', *arguments]
        initialize(words + [word for rule in rules for word in ('-r', rule)], context)
        try:
            node = Localizer(context=context)
            values = {name: node.get_parameter(name).value for name in OPTIONS}
            node.destroy_node()
        finally:
            rclpy.shutdown(context=context)
        return vars(Wiring().updated(values)) | vars(Settings().updated(values))

    return run


@pytest.mark.parametrize('given', sorted(set(examples())), ids=' '.join)
def test_an_example_of_the_manual_starts_the_node(start, given):
    given = [re.sub(r'^device:=.*', 'device:=tty', each) for each in given]  # open no real one
    values = start(*[word for each in given for word in ('-p', each)])
    for name, text in (each.split(':=') for each in given):
        assert values[name] == OPTIONS[name].checked(name, yaml.safe_load(text))


def test_the_shipped_file_starts_the_node_with_all_its_examples_switched_on(start):
    text = re.sub(r'# (\w+: )', r'\1', SHIPPED).replace('/path/to', 'config')
    Path('all.yaml').write_text(text.replace('px4_uwb', 'dwm1001'))  # that needs px4_msgs
    values = start('--params-file', 'all.yaml')
    assert (values['bounds'][5], values['robot_body']) == (2.4, 'cart')


@pytest.mark.parametrize(
    'text', ['[0, 0, 0, 8, 6, 2.4]', '[0,0,0,8,6,.inf]', '[0, 0, 0, 8, 6, 3]']
)
def test_a_list_on_the_command_line_may_mix_integers_and_reals(start, text):
    assert start('-p', f'bounds:={text}')['bounds'][:5] == (0, 0, 0, 8, 6)


def test_such_a_list_in_a_file_is_refused_with_the_mend(start):
    Path('mixed.yaml').write_text('/**:\n  ros__parameters:\n    bounds: [0, 0, 0, 8, 6, 2.4]\n')
    with pytest.raises(ConfigurationError, match=r'mixed.yaml.*3.*with a decimal point'):
        start('--params-file', 'mixed.yaml')
