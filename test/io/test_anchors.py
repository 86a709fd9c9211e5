import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsmds_ros import Measurements, Pipeline
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.errors import InputError, InputWarning
from qdsmds_ros.io.anchors import read_anchors, write_anchors

pytestmark = pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')

HEADER = 'anchor,x,y,z,yaw\n'


def read(folder, suffix, text, encoding='utf-8'):
    path = folder / f'site.{suffix}'
    path.write_text(text, encoding)
    return read_anchors(path)


@pytest.mark.parametrize('name', ['007', '123E5', '0x1A', '=A1', 'no', '1.10'])
@pytest.mark.parametrize(
    ('suffix', 'text', 'encoding'),
    [
        ('csv', 'anchor,x,y,z,roll,pitch,yaw\nID,1.5,2,3,0,0,1.5707963268', 'utf-8'),
        ('csv', 'Halle Süd\n\nZ;Y;X (mm);Name;Yaw (°)\n3;2,0;1500;ID;90\n', 'cp1252'),
        ('txt', 'anchor x  y z yaw_deg\nID   1.5 2 3 90\n', 'utf-16'),
        ('yaml', 'anchors:\n- {anchor: ID, position: [1.5, 2, 3], rpy_deg: [0, 0, 90]}', 'utf-16'),
        ('yml', '# Süd\nID: {x_mm: 1500, y: 2, z: 3, yaw_deg: 90}', 'cp1252'),
        (
            'yaml',
            'up: &up {z: 3}\nanchors: [{<<: *up, id: ID, x: 1.5, y: 2, yaw_deg: 90}]',
            'utf-8',
        ),
    ],
)
def test_every_form_gives_the_pose_and_the_id_as_typed(tmp_path, name, suffix, text, encoding):
    anchors = read(tmp_path, suffix, text.replace('ID', name), encoding)
    assert anchors.id.tolist() == [name]
    assert_allclose(anchors.position, [[1.5, 2, 3]])
    assert_allclose(anchors.rotation, [[[0, -1, 0], [1, 0, 0], [0, 0, 1]]], atol=1e-9)


@pytest.mark.parametrize(
    ('suffix', 'text', 'message'),
    [
        ('csv', HEADER + 'a,0,0,0,0\na,1,0,0,0\n', "line 3: anchor 'a' is on line 2 too"),
        ('csv', HEADER + 'a,0,,0,0\n', "line 2: anchor 'a' has no y"),
        ('csv', 'id,x,y,z,qx,qy,qz,qw\na,0,0,0,0,0,1,0\n', 'quaternions are not read'),
        ('csv', HEADER + 'a,inf,0,0,0\n', 'line 2: x is inf'),
        (
            'yaml',
            '- {id: 1, xyz: [0, 0, 0]}\n- {id: "1", xyz: [1, 0, 0]}',
            'line 2: .* line 1 too',
        ),
        ('yaml', 'a: {xyz: [0, 0, 0]}\na: {xyz: [1, 0, 0]}', "line 2: 'a' is given twice"),
        ('yaml', 'a: {xyz: [0, 0, 0], yaww: 1}', "line 1: .* did you mean 'yaw'"),
        ('yaml', 'a: {xyz: [0, 0, 0], range_std: 0}', 'line 1: range_std is 0'),
        ('yaml', 'a: {position: [0,5, 1, 2]}', 'line 1: position must be'),
        ('yaml', 'a: {orientation: {x: 0, y: 0, z: 0, w: 1}}', 'line 1: orientation must be'),
        ('yaml', '- {xyz: [0, 0, 0]}', 'line 1: this anchor has no id'),
        ('yaml', 'anchors:\n\t- a', 'line 2: .* not tabs'),
        ('yaml', 'anchors:', 'no anchors'),
    ],
)
def test_a_refusal_names_file_line_and_cause(tmp_path, suffix, text, message):
    with pytest.raises(InputError, match=f'site.{suffix}[,:] {message}'):
        read(tmp_path, suffix, text)


@pytest.mark.parametrize(
    ('suffix', 'text', 'message'),
    [
        ('csv', HEADER + 'a,0,0,0,0\nb,1,0,0,90\n', 'line 3: yaw 90 looks like degrees'),
        ('csv', HEADER + 'a,0,0,0,0\nb,8000,0,0,0\n', 'line 3: .* centimetres or millimetres'),
        ('yaml', 'a: {xyz: [0, 0, 0], angle_std: 5}', 'line 1: angle_std 5 looks like degrees'),
        ('csv', 'anchor,x,y,z,heading\na,0,0,0,1\n', "line 1: column 'heading' is ignored"),
        ('csv', 'anchor,x,y,elevation\na,0,0,2\n', "'elevation' is ignored; if it is 'z'"),
        ('csv', 'anchor,x,y,Hoehe\na,0,0,2\n', "column 'Hoehe' is ignored"),
        ('csv', 'anchor,x,y,z,height\na,0,0,2,1\n', "column 'height' is ignored"),
        ('csv', 'anchor,x,y,z\na,1,2,3\nb,2,3,4\nall,3,5,7\n', "'all' is read as an anchor"),
        ('yaml', 'units: cm\nanchors: {a: {xyz: [0, 0, 250]}}', "line 1: 'units' is ignored"),
    ],
)
def test_a_likely_mix_up_gets_a_warning(tmp_path, suffix, text, message):
    with pytest.warns(InputWarning, match=message):
        read(tmp_path, suffix, text)


@pytest.mark.parametrize('name', ['site.csv', 'site.yaml', 'site.json'])
def test_written_anchors_read_back_the_same_even_in_map_coordinates(tmp_path, name):
    ids = ['007', '123E5', '0x1A', '=A1', '#1', 'Küche, links']
    random = np.random.default_rng(0)
    position, rpy = random.uniform(-3, 3, (2, 6, 3))
    std = [0.1, *[np.nan] * 5]
    anchors = Anchors.create(ids, position + 5e6, rpy, range_offset=0.25, angle_std=std)
    write_anchors(tmp_path / name, anchors)
    again = read_anchors(tmp_path / name)
    assert again.id.tolist() == ids
    if name.endswith('.json'):
        assert json.loads((tmp_path / name).read_bytes())['anchors'][0]['anchor'] == '007'
    for column in ('position', 'rotation', 'range_offset', 'range_std', 'angle_std'):
        assert_allclose(getattr(again, column), getattr(anchors, column), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ('name', 'text'),
    [
        ('a.csv', 'anchor\n007\nB\n'),
        ('a.csv', 'anchor,x,y,z,yaw\n007,,,,\nB,,,,\n'),
        ('a.yaml', 'anchors: [007, {anchor: B}]'),
        ('a.yaml', 'anchors:\n  007:\n  B: {range_offset: 0.1}\n'),
    ],
)
def test_an_anchor_may_lack_its_whole_pose_only_where_tf_can_supply_it(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    anchors = read_anchors(tmp_path / name, placed=False)
    assert anchors.id.tolist() == ['007', 'B']
    assert not anchors.placed.any()
    with pytest.raises(InputError, match="anchor '007' has no x"):
        read_anchors(tmp_path / name)


@pytest.mark.parametrize(
    ('name', 'text'),
    [
        ('a.csv', 'id,x,y\na,0,0\nb,3,0\nc,0,4\n'),
        ('a.yaml', 'a: {position: [0, 0]}\nb: {x: 3, y: 0}\nc: {x: 0, y: 4}\n'),
    ],
)
def test_a_site_with_no_z_is_flat_and_stays_so(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    write_anchors(tmp_path / name, read_anchors(tmp_path / name))
    pipeline = Pipeline(read_anchors(tmp_path / name))
    pipeline.add(Measurements.create(0, list('abc'), 'tag', [5, 4, 3]))
    np.testing.assert_allclose(pipeline.step(0).position, [[3, 4, 0]], atol=1e-6)


@pytest.mark.parametrize(
    ('name', 'text'),
    [
        ('a.yaml', 'n_anchors: 1\nanchor0_pos: [0, 0, 2]\n'),
        ('a.json', '{"version": 1, "locators": [{"id": "a", "coordinate": {"x": 0}}]}'),
        ('a.json', '[{"id": "a", "coordinate": {"x": 0}}]'),
        ('a.csv', 'uid,east,north\na,0,0\n'),
    ],
)
def test_another_tools_layout_gets_a_message_that_shows_ours(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=r'anchor: A1, x: 0|anchor,x,y,z'):
        read_anchors(tmp_path / name)


@pytest.mark.parametrize('heading', ['height', 'H', 'alt', 'pos_z', 'Altitude (m)'])
def test_a_column_of_heights_is_z(tmp_path, heading):
    anchors = read(tmp_path, 'csv', f'anchor,x,y,{heading},room\na,1,2,2.5,hall\n')
    assert (anchors.position.tolist(), anchors.flat.any()) == ([[1, 2, 2.5]], False)


def test_rows_of_totals_are_left_out_but_the_far_corner_of_a_floor_is_not(tmp_path):
    corners = 'anchor,x,y\na,0,0\nb,8,0\nc,0,6\nd,8,6\n'
    assert len(read(tmp_path, 'csv', corners)) == 4
    with pytest.warns(InputWarning, match='sums up the rows above it'):
        assert len(read(tmp_path, 'csv', corners + 'Total,16,12\nAverage,4,3\n')) == 4


def test_too_many_anchors_are_refused_before_any_is_read(tmp_path):
    with pytest.raises(InputError, match='over 1,048,575 anchors'):
        read(tmp_path, '.csv', 'anchor,x,y\n' + 'a,b,c\n' * 1_100_000)
