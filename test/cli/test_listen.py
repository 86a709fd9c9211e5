import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from qdsmds_ros.cli.main import main
from qdsmds_ros.io.recordings import read_positions

from hardware import TAG, Dwm1001, Port, until, write_anchors


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_dwm1001_is_started_located_and_saved_across_unplugging_until_ctrl_c(tmp_path, capsys):
    site = ['--mapping', 'dwm1001', '--anchors', str(write_anchors(tmp_path))]
    code = 'from qdsmds_ros.cli.main import main; exit(main())'
    command = [sys.executable, '-c', code, 'listen', 'tty', *site, '-o', 'walk.log']
    log, output, began = tmp_path / 'walk.log', tmp_path / 'output', time.time()

    def saved():
        return log.read_text().count('1A01[') if log.exists() else 0

    with Dwm1001(tmp_path / 'tty') as tag, output.open('w') as stream:
        process = subprocess.Popen(command, stdout=stream, stderr=stream)
        try:
            until(lambda: saved() > 5)
            tag.unplug()
            until(lambda: 'connection lost: tty' in output.read_text())
            before = saved()
            tag.plug()
            until(lambda: saved() > before + 5)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
        finally:
            process.kill()
    printed = output.read_text()
    assert (printed.count('connection lost'), printed.count('is reporting now')) == (1, 1)
    *_, distance = re.findall(r'1A01 +tag +[\d.]+ +([\d.]+) +- +- ', printed)
    *_, position = re.findall(r'^ *tag +(\S+) +(\S+) +(\S+) +[\d.]+$', printed, re.MULTILINE)
    assert float(distance) == pytest.approx(4.22, abs=0.15)
    assert np.array(position, float) == pytest.approx(TAG, abs=0.3)

    assert main(['locate', 'walk.log', *site, '-o', 'estimates.csv']) == 0
    assert 'no time' not in capsys.readouterr().err
    rows = read_positions('estimates.csv')
    assert began < rows.time[0] < rows.time[-1] < time.time()
    assert np.diff(rows.time).max() > 2  # while it was unplugged, and being started again
    assert np.median(rows.position, 0) == pytest.approx(TAG, abs=0.2)


def test_with_no_mapping_a_preset_is_suggested_and_nothing_is_sent(tmp_path, capsys):
    with Dwm1001(tmp_path / 'tty', ranging=True) as tag:
        assert main(['listen', 'tty', '--duration', '1.5']) == 0
    printed = capsys.readouterr()
    assert printed.err.count('give --mapping dwm1001') == 1
    assert ('9D04' in printed.out, tag.commands) == (True, [])


def test_a_run_that_measures_nothing_says_why_and_leaves_an_old_log(tmp_path, capsys):
    (tmp_path / 'walk.log').write_text('old')
    assert main(['listen', 'tty', '-o', 'walk.log']) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith('qdsmds: error: no such port: tty; plug')
    with Dwm1001(tmp_path / 'tty', ranging=True):
        assert (
            main(['listen', 'tty', '--mapping', 'mauwb', '-o', 'walk.log', '--duration', '1']) == 1
        )
    assert "the lines of the preset 'dwm1001'" in capsys.readouterr().err
    assert (tmp_path / 'walk.log').read_text() == 'old'


@pytest.mark.parametrize(
    ('flags', 'words'),
    [
        ('--mapping px4_uwb', 'a device needs a mapping of text'),
        ('--duration -1', 'seconds above zero'),
        ('-o log.json', 'not JSON'),
    ],
)
def test_wrong_flags_are_refused(flags, words, tmp_path, capsys):
    with Port(tmp_path / 'tty'):
        assert main(['listen', 'tty', *flags.split()]) == 1
    assert words in capsys.readouterr().err
