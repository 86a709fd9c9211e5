import resource

import pytest
from numpy.testing import assert_allclose

from qdsmds_ros.cli.main import main
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.recordings import read_measurements, read_positions
from qdsmds_ros.simulation.scene import Scene, SceneOptions


@pytest.mark.parametrize('measures', ['range+angles', 'tdoa+angles'])
def test_the_recording_holds_the_scene_of_the_same_seed(tmp_path, measures):
    folder = tmp_path / 'new' / 'run'
    options = ['-p', 'seed:=3', '-p', 'take_turns:=true', '-p', f'measures:={measures}']
    assert main(['simulate', '-o', str(folder), '--duration', '0.3', *options]) == 0
    scene = Scene(SceneOptions(seed=3, take_turns=True, measures=measures))
    expected = Measurements.concatenate([scene.measure(index) for index in range(3)])
    written = Measurements.concatenate(list(read_measurements(folder / 'measurements.csv')))
    assert written.anchor.tolist() == expected.anchor.tolist()
    assert written.target.tolist() == expected.target.tolist()
    assert written.reference.tolist() == expected.reference.tolist()
    assert ('reference' in (folder / 'measurements.csv').read_text()) == ('tdoa' in measures)
    for name in ('time', 'range', 'azimuth', 'elevation', 'range_difference'):
        assert_allclose(getattr(written, name), getattr(expected, name), atol=1e-6)
    truth = read_positions(folder / 'truth.csv')
    assert scene.errors(truth).max() < 1e-5
    assert truth.time[-1] >= written.time[-1]
    rotation = read_anchors(folder / 'anchors.csv').rotation
    assert_allclose(rotation, scene.anchors.rotation, atol=1e-8)


def test_a_bad_parameter_writes_nothing(tmp_path, capsys):
    assert main(['simulate', '-o', str(tmp_path), '-p', 'dropout:=30']) == 1
    assert "'dropout' is 30; use a number from 0 to 1" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_disk_that_fills_on_the_last_bytes_leaves_all_three_files_as_they_were(tmp_path):
    def simulate(folder, seed):
        command = ['simulate', '-o', str(folder), '--duration', '0.2', '-p', f'seed:={seed}']
        return main(command), {path.name: path.read_bytes() for path in folder.iterdir()}

    _, old = simulate(tmp_path / 'run', 1)
    _, new = simulate(tmp_path / 'other', 2)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(new['measurements.csv']) - 1, limits[1]))
    try:
        assert simulate(tmp_path / 'run', 2) == (1, old)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
