"""The presets for text, on lines in the vendors' layouts and among their other output."""

import numpy as np
import pytest

from qdsmds_ros.io.sources.json_objects import Line
from qdsmds_ros.io.sources.opening import read_recording
from qdsmds_ros.io.sources.recognition import preset_that_fits

pytestmark = pytest.mark.filterwarnings('ignore::qdsmds_ros.core.base.errors.InputWarning')

# A preset, what one round prints, and its anchor, tag and range for each link.
ROUNDS = {
    'dwm3001': (
        'dwm3001',
        'SESSION_INFO_NTF: {session_handle=1, sequence_number=0, n_measurements=3\r\n'
        '\r [mac_address=0x0001, status="SUCCESS", distance[cm]=350, RSSI[dBm]=-62.0];\r\n'
        '\r [mac_address=0x0002, status="RX_TIMEOUT"];\r\n'
        '\r [mac_address=0x0003, status="SUCCESS", distance[cm]=54\r\n'
        '\r [mac_address=0x000a, status="SUCCESS", distance[cm]=540]}\r\n',
        [('0x0001', 'tag', 3.5), ('0x000a', 'tag', 5.4)],
    ),
    'older dwm3001': (
        'dwm3001',
        '{"Block":7, "results":[{"Addr":"0x0001","Status":"Ok","D_cm":350,"CFO_100ppm":-3},'
        '{"Addr":"0x0002","Status":"Err"}]}\r\n',
        [('0x0001', 'tag', 3.5)],
    ),
    'mauwb': (
        'mauwb',
        'AT+RANGE=tid:3,mask:05,seq:9,range:(350,0,540,77,0,0,0,0),ancid:(8,-1,2,3,-1,-1,-1,-1)\n'
        'AT+RANGE=tid:3,mask:05,seq:9,range:(350,0,540,77,0,0,0,0),anc\n',
        [('8', '3', 3.5), ('2', '3', 5.4)],
    ),
    'older mauwb': (
        'mauwb',
        'AT+RANGE=tid:1,mask:04,seq:6,range:(0,0,350,0,0,0,0,0),rssi:(0,0,-77.9,0,0,0,0,0)\n',
        [('2', '1', 3.5)],
    ),
    'mauwb as JSON': (
        'mauwb',
        'OK\n{"id":3,"range":[350,0,540,0,0,0,0,0]}\n{"id":3,"range":[350,0,5\n',
        [('0', '3', 3.5), ('2', '3', 5.4)],
    ),
    'trek1000': (
        'trek1000',
        'mr 0f 00000001 00000002 00000003 00000004 0001 01 40224022 a2:0\n'
        'mc 09 00000dac 00000000 00001e43 00001518 0001 01 00000064 a2:0\n',
        [('A0', '2', 3.5), ('A3', '2', 5.4)],
    ),
    'ryuw122': (
        'ryuw122',
        '+OK\n+ANCHOR_RCV=FIX1,3,a,b,350 cm\n+OK\n+OK\n+ANCHOR_RCV=FIX2,0,,540 cm,-72\n',
        [('FIX1', 'tag', 3.5), ('FIX2', 'tag', 5.4)],
    ),
    'makerfabs': (
        'makerfabs',
        'ranging init; 1 device added ! ->  short:1781\n{"links":[{"A":"1781","R":"3.5"}]}\n',
        [('1781', 'tag', 3.5)],
    ),
    'ublox': (
        'ublox_uudf',
        '+UUDF:F4,-50,-25,-8,0,20,"anchor-1, hall","",15000,0\n+UUDFP:F4,05FF64000000\n',
        [('anchor-1, hall', 'F4', 0)],
    ),
    'silabs': (
        'silabs_angle',
        'silabs/aoa/angle/0C/60 {\n"azimuth": -18.4,\n"elevation": 64.0,\n"sequence": 0\n}\n\n',
        [('0C', '60', 0)],
    ),
}


def read(folder, preset, text):
    (folder / 'log').write_text(text)
    [rows] = read_recording(folder / 'log', preset, ['A0'])
    assert preset_that_fits(map(Line, text.splitlines())).name == preset
    return rows


@pytest.mark.parametrize(('preset', 'text', 'links'), ROUNDS.values(), ids=list(ROUNDS))
def test_a_preset_reads_its_devices_lines_however_much_lies_between(preset, text, links, tmp_path):
    rows = read(tmp_path, preset, text * 3)
    assert list(zip(rows.anchor, rows.target, np.nan_to_num(rows.range), strict=True)) == links * 3


def test_the_lines_of_an_nxp_record_join_and_a_lost_one_does_not_mix_two(tmp_path):
    fields = [
        *['0].nLos : 0', '0].distance : 350', '0].aoa_azimuth: -12.5', '0].aoa_azimuth_FOM : 99'],
        *['0].aoa_elevation : 2.0', '1].distance : 540', '0].aoa_azimuth: 7.0'],
        *['0].distance : 360', '0].distance_mm : 3601', '0].aoa_elevation : 3.0'],
    ]
    rows = read(tmp_path, 'nxp_twr', ''.join(f'APP :INFO :TWR[{field}\n' for field in fields))
    assert (set(rows.anchor), rows.target.tolist()) == ({'A0'}, list('0100'))
    np.testing.assert_allclose(
        np.transpose([rows.range, *np.degrees([rows.azimuth, rows.elevation])]),
        [[3.5, -12.5, 2], [5.4, np.nan, np.nan], [np.nan, 7, np.nan], [3.6, np.nan, 3]],
    )
