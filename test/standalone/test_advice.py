"""What a user is told when ROS 2 is missing, or cannot be completed."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.standalone.message_packages import generate_package
from qdsmds_ros.standalone.runtime import missing_ros_advice

MESSAGES = {'Count': 'int32 count\n'}


def test_a_supported_platform_is_pointed_to_the_extra():
    assert '[standalone]' in missing_ros_advice('Linux', 'x86_64', (3, 13))


@pytest.mark.parametrize(
    ('system', 'machine', 'minor'),
    [('Darwin', 'arm64', 12), ('Linux', 'aarch64', 12), ('Linux', 'x86_64', 14)],
)
def test_an_unsupported_platform_is_named_and_pointed_to_ros(system, machine, minor):
    advice = missing_ros_advice(system, machine, (3, minor))
    assert f'{system} on {machine} with Python 3.{minor}' in advice
    assert 'install ROS 2' in advice
    assert 'pip install' not in advice


@pytest.mark.parametrize('node', ['localizer', 'simulator', 'player'])
def test_a_node_without_ros_exits_with_one_line(node):
    code = f'from qdsmds_ros.standalone.executables import {node}; {node}()'
    result = subprocess.run(
        [sys.executable, '-E', '-S', '-c', code],  # sees no installed package
        cwd=Path(__file__).resolve().parents[2],
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert line.startswith('error: ROS 2 (rclpy) was not found; ')


def test_a_missing_compiler_is_named_with_the_command_that_installs_it(tmp_path, monkeypatch):
    monkeypatch.setenv('CXX', str(tmp_path / 'absent'))
    with pytest.raises(ConfigurationError, match=r'a C\+\+ compiler.*apt install build-essential'):
        generate_package('count_msgs', MESSAGES, tmp_path)
    assert not list(tmp_path.rglob('count_msgs'))


def test_a_failed_build_points_to_its_log_and_installs_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv('CC', shutil.which('false'))
    with pytest.raises(ConfigurationError) as failure:
        generate_package('count_msgs', MESSAGES, tmp_path)
    if 'apt install' in str(failure.value):
        pytest.skip(str(failure.value))
    log = tmp_path / 'count_msgs.log'
    assert str(log) in str(failure.value)
    assert 'compiler' in log.read_text()
    assert not list(tmp_path.rglob('count_msgs'))


def test_a_prefix_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / 'file').touch()
    with pytest.raises(ConfigurationError, match=r'file/prefix.*that you can write to'):
        generate_package('count_msgs', MESSAGES, tmp_path / 'file' / 'prefix')
