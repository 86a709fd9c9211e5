"""Files of the first release open in every later one. Add new samples; never edit these."""

import csv
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from qdsmds_ros.core.base.geometry import rpy_from_rotation
from qdsmds_ros.core.base.settings import NodeSettings, Settings
from qdsmds_ros.io.anchors import read_anchors
from qdsmds_ros.io.bodies import read_bodies
from qdsmds_ros.io.parameters import read_parameters
from qdsmds_ros.io.recordings import read_measurements, read_positions

FOLDER = Path(__file__).parent / 'format_v1'
pytestmark = pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')


@pytest.mark.parametrize('name', ['anchors.csv', 'anchors.yaml'])
def test_anchors_open_whole(name):
    anchors = read_anchors(FOLDER / name)
    assert anchors.id.tolist() == ['007', '=A1']
    assert_allclose(anchors.position, [[0.5, 1.25, 2.5], [30, -4.5, 3]])
    rpy = rpy_from_rotation(anchors.rotation)
    assert_allclose(rpy, [[0.1, 0.25, 0.75], [0, 0, -1.5]], atol=1e-9)
    assert_allclose(anchors.range_offset, [0.125, 0])
    assert_allclose([anchors.range_std, anchors.angle_std], [[0.2, np.nan], [0.05, np.nan]])


def test_parameters_open_whole():
    path = FOLDER / 'parameters.yaml'
    values = read_parameters(path, 'localizer')
    assert values == yaml.safe_load(path.read_text())['/**']['ros__parameters']
    declared = Settings.declared() | NodeSettings.declared()
    for name, value in values.items():
        assert_array_equal(declared[name].checked(name, value), value)


@pytest.mark.parametrize('name', ['measurements.csv', 'truth.csv', 'estimates.csv'])
def test_recordings_open_whole(name):
    path = FOLDER / name
    [table] = read_measurements(path) if name == 'measurements.csv' else [read_positions(path)]
    columns = dict(vars(table))
    for i, axis in enumerate('xyz'):
        if 'position' in columns:
            columns[axis] = table.position[:, i]
        if 'covariance' in columns:
            columns[f'v{axis}'] = table.velocity[:, i]
            columns |= {f'cov_{axis}{b}': table.covariance[:, i, j] for j, b in enumerate('xyz')}
    for heading, *cells in zip(*csv.reader(path.read_text().splitlines()), strict=True):
        is_id = heading in ('anchor', 'target')
        assert_array_equal(
            columns[heading], cells if is_id else [float(c or 'nan') for c in cells]
        )


def test_bodies_open_whole():
    [body] = read_bodies(FOLDER / 'bodies.csv')
    offsets = {tag: offset.tolist() for tag, offset in body.offsets.items()}
    assert (body.name, offsets) == ('cart', {'1': [0.6, 0, 0.5], '2': [-0.6, 0, 0.5]})
