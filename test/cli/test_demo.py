import os
import re
import signal
import subprocess
import sys

import pytest

from qdsmds_ros.cli.main import main

DEMO = [sys.executable, '-c', 'from qdsmds_ros.cli.main import main; exit(main())', 'demo']


def demo(*arguments):
    return subprocess.run([*DEMO, *arguments], capture_output=True, text=True, timeout=120)


def test_the_demo_locates_exact_tags_exactly_and_draws_them(tmp_path):
    pytest.importorskip('matplotlib')
    picture = tmp_path / 'room.png'
    exact = [f'-p{value}' for value in ('tags:=4', 'moving:=0', 'range_std:=0', 'epsilon_deg:=0')]
    result = demo('--duration', '3', '--plot', str(picture), *exact)
    assert result.returncode == 0, result.stderr
    assert re.search(r'4 of 4 tags located, \d+ poses, RMS error 0.00 m\n$', result.stdout)
    assert '\x1b' not in result.stdout
    assert picture.read_bytes().startswith(b'\x89PNG')


def test_the_demo_shows_a_single_stage():
    stage = [f'-p{value}' for value in ('method:=smds', 'refine:=false', 'tracking:=false')]
    result = demo('--duration', '2', '-ptags:=4', '-pmoving:=0', *stage)
    assert result.returncode == 0, result.stderr
    assert re.search(r'4 of 4 tags located, \d+ poses, RMS error 0.\d+ m\n$', result.stdout)


def test_the_demo_fails_if_no_pose_arrives():
    result = demo('--duration', '0.5', '-p', 'dropout:=1')
    assert result.returncode == 1
    assert 'no estimate arrived' in result.stderr.splitlines()[-1]


def test_ctrl_c_ends_the_demo_cleanly_and_leaves_no_process():
    pipes = {'stdout': subprocess.PIPE, 'stderr': subprocess.STDOUT, 'text': True}
    with subprocess.Popen([*DEMO, '--duration', '60'], start_new_session=True, **pipes) as process:
        assert any('tags located' in line for line in process.stdout)
        for _ in range(2):
            os.killpg(process.pid, signal.SIGINT)
        output = process.stdout.read()
    assert process.returncode == 0
    assert 'Traceback' not in output
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


@pytest.mark.parametrize(
    ('arguments', 'cause'),
    [(['-p', 'tag:=3'], "did you mean 'tags'?"), (['--duration', '-1'], "'duration' is -1")],
)
def test_a_bad_argument_stops_the_demo_before_it_starts(arguments, cause, capsys):
    assert main(['demo', *arguments]) == 1
    assert cause in capsys.readouterr().err
