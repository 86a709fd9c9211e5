import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import termios
import time
from concurrent.futures import ThreadPoolExecutor

import clocks
import numpy as np
import pytest
from linktrack import tag_frame

from qdsmds_ros.cli.main import main
from qdsmds_ros.io import anchors
from qdsmds_ros.io.recordings import read_positions
from qdsmds_ros.io.sources.opening import read_recording

from hardware import TAG, Dwm1001, Port, free_port, until, write_anchors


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
        assert tag.commands == []
    printed = capsys.readouterr()
    assert printed.err.count('give --mapping dwm1001') == 1
    assert '9D04' in printed.out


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
        ('--baud 0', 'like 115200'),
        ('-o log.json', 'not JSON'),
    ],
)
def test_wrong_flags_are_refused(flags, words, tmp_path, capsys):
    with Port(tmp_path / 'tty'):
        assert main(['listen', 'tty', *flags.split()]) == 1
    assert words in capsys.readouterr().err


def test_frames_are_saved_while_nobody_reads_the_output_and_sigterm_ends_it(tmp_path):
    unread, output = os.pipe()
    os.set_blocking(output, False)
    with contextlib.suppress(BlockingIOError):
        while os.write(output, b'x' * 4096):
            pass
    os.set_blocking(output, True)
    code = 'from qdsmds_ros.cli.main import main; exit(main())'
    flags = ['tty', '--mapping', 'linktrack_tag', '--baud', '9600', '-o', 'log']
    log, frame = tmp_path / 'log', tag_frame(7, 0, {2: 3.5})
    with Port(tmp_path / 'tty') as port, open(unread), open(output, 'w') as full:
        process = subprocess.Popen(
            [sys.executable, '-c', code, 'listen', *flags], stdout=full, stderr=full
        )
        try:
            until(lambda: port.write(frame) and log.exists())
            assert port.speed() == termios.B9600
            port.write(frame[:9])  # a damaged frame gives a warning, and a table follows in 2 s
            warned = time.time()
            until(lambda: port.write(frame) and log.stat().st_mtime > warned + 2.5)
            process.terminate()
            assert process.wait(10) == 0
        finally:
            process.kill()
    with pytest.warns(UserWarning, match='checksum'):
        [rows] = read_recording(log, 'linktrack_tag', [])
    assert (set(rows.anchor + rows.target), set(rows.range)) == ({'27'}, {3.5})
    assert rows.time[-1] > warned + 2


def test_anchors_with_free_clocks_send_over_udp_and_the_log_gives_the_same(tmp_path, capsys):
    anchors.write_anchors('anchors.csv', clocks.SITE[:6])
    (tmp_path / 'm.yaml').write_text(clocks.mapping())
    site = ['--mapping', 'm.yaml', '--anchors', 'anchors.csv', '-p', 'height:=1']
    address = '127.0.0.1', free_port(socket.SOCK_DGRAM)
    flags = ['udp://{}:{}'.format(*address), '-o', 'log', '--duration', '3']
    with ThreadPoolExecutor() as pool, socket.socket(type=socket.SOCK_DGRAM) as sender:
        status = pool.submit(main, ['listen', *flags, *site])
        until(lambda: sender.sendto(b'#', address) and (tmp_path / 'log').exists())
        began = time.monotonic()
        for heard in clocks.arrivals(duration=2.4):
            time.sleep(max(began + heard[0] - time.monotonic(), 0))  # as the anchors would send
            sender.sendto(clocks.lines([heard]).encode(), address)
        assert status.result() == 0
    *_, live = re.findall(r'^ *cart +(\S+) +(\S+) +(\S+) +[\d.]+$', capsys.readouterr().out, re.M)
    assert main(['locate', 'log', *site, '-o', 'out.csv']) == 0
    for position in np.array(live, float), read_positions('out.csv').position[-1]:
        assert position == pytest.approx(clocks.cart(2.2), abs=0.3)
