import math

import numpy as np
import pytest

from qdsmds_ros.io.devices.commands import Commands
from qdsmds_ros.io.sources.mapping_files import read_mapping

from hardware import Shell


def sent(understood, mapping, until=30):
    """Return the commands with their times, for a device that was last understood as given."""
    commands = Commands(mapping, ['A'], opened=0)
    due = ((now, commands.due(now, understood(now), 4)) for now in np.arange(0, until, 0.5))
    return [(now, command) for now, command in due if command]


@pytest.fixture
def plain(tmp_path):
    (tmp_path / 'm.yaml').write_text('range: 1\nstart: [wake, report]')
    return read_mapping(str(tmp_path / 'm.yaml'))


@pytest.mark.parametrize('preset', ['dwm1001', 'ryuw122'])
def test_a_device_that_reports_by_itself_gets_no_command(preset):
    assert sent(math.floor, read_mapping(preset)) == []


def test_a_silent_device_is_started_again_ever_more_rarely(plain):
    commands = sent(lambda now: -math.inf, plain)
    assert [command.strip() for _, command in commands] == ['wake', 'report'] * 3
    assert [now for now, _ in commands[::2]] == [1.5, 7, 16.5]


def test_a_device_that_falls_silent_is_started_but_not_turned_off_once_it_answers(plain):
    assert sent(lambda now: now if now > 14.5 else min(now, 10), plain) == [(14.5, 'wake\r\n')]


def reports(shell_at, in_reach=lambda now: True, until=80):
    """Drive a DWM1001. Return when it reported, and when its ranges were off."""
    mapping = read_mapping('dwm1001')
    commands, heard, off = Commands(mapping, [], opened=0), [-math.inf], []
    for now in np.arange(0, until, 0.1):
        command = commands.due(now, heard[-1], 1.2 * mapping.quiet)
        printed = shell_at(now).answer(command.encode(), now).decode()
        commands.greeted = now if mapping.greeting in printed else commands.greeted
        heard += [now] * ('1A01' in printed and in_reach(now))
        off += [now] * (not shell_at(now).ranging)
    return np.array(heard[1:]), off


@pytest.mark.parametrize('phase', [0.5, 3, 6, 9.9])
@pytest.mark.parametrize(('state', 'start'), [('ranging', 0), ('new', 2.5), ('open', 12.5)])
def test_a_dwm1001_at_rest_is_turned_on_and_never_off(state, start, phase):
    shell = Shell(state == 'ranging', phase)
    shell.is_open = state != 'new'
    heard, off = reports(lambda now: shell)
    assert max(off, default=0) <= start
    assert heard[0] < start + 10
    assert np.diff(heard).max() < 10.2


def test_a_dwm1001_that_is_out_of_reach_for_a_minute_stays_on():
    shell = Shell(ranging=True)
    assert reports(lambda now: shell, lambda now: not 5 < now < 65)[1] == []


def test_a_dwm1001_that_restarts_behind_an_open_port_is_turned_on_again():
    shells = Shell(ranging=True), Shell()
    assert 20 < reports(lambda now: shells[int(now > 20)])[1][-1] < 34
