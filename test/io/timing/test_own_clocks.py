import numpy as np
import pytest

from qdsmds_ros.core.base.errors import InputWarning
from qdsmds_ros.io.sources.opening import read_recording


@pytest.mark.parametrize('wrong', [2400, 238, 2_380_000])
@pytest.mark.parametrize('line', [1, 61, 118])
def test_one_stamp_that_its_neighbours_contradict_does_not_move_the_others(line, wrong, tmp_path):
    stamps = (np.arange(0, 4000, 100)[:, None] + [15_000, 238_000, 900_000]).ravel()
    stamps[line] = wrong
    log = [f'+UUDF:B,-50,9,9,0,20,"A{n % 3}","",{ms}\n' for n, ms in enumerate(stamps)]
    (tmp_path / 'log').write_text(''.join(log))
    with pytest.warns(
        InputWarning, match=f'1 x stamp left out.* {wrong / 1e3:g} s from anchor A1'
    ):
        [rows] = read_recording(tmp_path / 'log', 'ublox_uudf', [])
    expected = np.delete(np.arange(40).repeat(3) / 10, line)
    np.testing.assert_allclose(rows.time, expected, atol=1e-9)
