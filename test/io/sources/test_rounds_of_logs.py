"""In a log with no time, rounds in which nothing was measured keep their place."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.core.base.errors import InputWarning
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.sources import line_logs
from qdsmds_ros.io.sources.opening import read_recording
from qdsmds_ros.io.timing import rounds

pytestmark = pytest.mark.filterwarnings('ignore:.*stray line')


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(line_logs, '_LINES_AT_ONCE', 25)
    monkeypatch.setattr(rounds, '_ROWS_REMEMBERED', 12)


def read(log, mapping):
    Path('log').write_text(log)
    Path('m.yaml').write_text(mapping)
    return Measurements.concatenate(list(read_recording('log', 'm.yaml', [])))


def dwm3001(number, ranges):
    results = [f'"SUCCESS", distance[cm]={cm}' if cm else '"RX_TIMEOUT"' for cm in ranges]
    lines = [f' [mac_address=0x000{n}, status={text}];\n' for n, text in enumerate(results)]
    return f'SESSION_INFO_NTF: {{block_index={number}, n_measurements=3\n' + ''.join(lines)


def older_dwm3001(number, ranges):
    results = [
        f'{{"Addr":"0x000{n}","Status":"Ok","D_cm":{cm}}}' for n, cm in enumerate(ranges) if cm
    ]
    return f'{{"Block":{number}, "results":[{",".join(results)}]}}\n'


LAYOUTS = {
    'dwm3001': ('preset: dwm3001', dwm3001),
    'older dwm3001': ('preset: dwm3001', older_dwm3001),
    'mauwb': ('preset: mauwb', lambda _, ranges: f'{{"id":0,"range":{ranges}}}\n'),
    'slots': ('range: {field: [1, 2, 3], unit: cm}', lambda _, r: '{},{},{}\n'.format(*r)),
    'a line for each anchor': (
        'anchor: a\nrange: {field: r, unit: cm}\nwhere: [r > 0]',
        lambda _, ranges: ''.join(f'{{"a": {n}, "r": {cm}}}\n' for n, cm in enumerate(ranges)),
    ),
}


@pytest.mark.parametrize(('mapping', 'printed'), LAYOUTS.values(), ids=list(LAYOUTS))
def test_rounds_in_which_every_reply_failed_take_their_time(mapping, printed):
    ranges = 100 + np.arange(80).repeat(3)  # so that each range tells its round
    ranges[3 * 30 + 1 : 3 * 65 + 2] = ranges[3 * 70 : 3 * 71] = 0
    log = ''.join(printed(n + 500, each) for n, each in enumerate(ranges.reshape(-1, 3).tolist()))
    rows = read(log, f'{mapping}\nrate: 5')
    assert len(rows) == np.count_nonzero(ranges)
    assert_allclose(rows.time, (rows.range * 100 - 100) / 5, atol=1e-9)


def test_a_counter_shows_lost_rounds_and_survives_damage_and_a_restart():
    log = ''.join(dwm3001(n, [350]) for n in (120, 121, 125, 12, 127, 0, 1))
    assert read(log, 'preset: dwm3001\nrate: 1').time.tolist() == [0, 1, 5, 6, 7, 8, 9]


RAW = (
    'from: 1A\t Range: 3.47 m\t RX power: -70.31 dBm\nfrom: B02\t Range: 5.43 m\t RX power: -71\n'
)
SMOOTHED = '{"links":[{"A":"1A","R":"3.5"},{"A":"B02","R":"5.4"}]}\nUDP send\n'


def test_makerfabs_raw_ranges_are_used_and_timed_by_the_json_between_them():
    rows = read((SMOOTHED + RAW * 4) * 5, 'preset: makerfabs')
    assert rows.range.tolist() == [3.47, 5.43] * 20
    assert_allclose(rows.time - rows.time[0], np.arange(20).repeat(2) / 4)


def test_makerfabs_raw_ranges_alone_do_not_get_the_rate_of_the_json():
    with pytest.warns(InputWarning, match='10 rounds a second are assumed'):
        assert read(RAW * 2, 'preset: makerfabs').time[-1] == 0.1
    assert read(RAW * 2, 'preset: makerfabs\nrate: 4').time[-1] == 0.25


def test_a_mapping_that_changes_makerfabs_fields_keeps_to_the_json():
    rows = read((RAW + SMOOTHED) * 3, 'preset: makerfabs\nrange: {unit: cm}')
    assert_allclose(rows.range, [0.035, 0.054] * 3)
