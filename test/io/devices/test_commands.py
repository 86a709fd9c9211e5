import math

import numpy as np

from qdsmds_ros.io.devices.commands import Commands
from qdsmds_ros.io.sources.mapping_files import read_mapping


def sent(understood, preset='dwm1001', until=30):
    """Return the commands with their times, for a device that was last understood as given."""
    commands = Commands(read_mapping(preset), ['A'], opened=0)
    due = ((now, commands.due(now, understood(now), 4)) for now in np.arange(0, until, 0.5))
    return [(now, command) for now, command in due if command]


def test_a_device_that_reports_by_itself_gets_no_command():
    assert sent(math.floor) == sent(math.floor, 'ryuw122') == []


def test_a_silent_device_is_started_again_ever_more_rarely():
    commands = sent(lambda now: -math.inf)
    assert [command for _, command in commands] == ['\r\r', 'les\r'] * 3
    assert [now for now, _ in commands[::2]] == [1.5, 7, 16.5]


def test_a_device_that_falls_silent_is_started_but_not_turned_off_once_it_answers():
    assert sent(lambda now: now if now > 14.5 else min(now, 10)) == [(14.5, '\r\r')]
