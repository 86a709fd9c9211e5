import pytest

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.bodies import read_bodies


def read(tmp_path, text, encoding='utf-8'):
    (tmp_path / 'bodies.csv').write_text(text, encoding=encoding)
    return read_bodies(tmp_path / 'bodies.csv', robot='')


@pytest.mark.parametrize(
    ('text', 'encoding'),
    [
        ('body,target,x,y,z\n007,1E3,0.5,0,0\n007,b,-0.5,0,0.25\n', 'utf-8'),
        ('Carts\nTag;Body;X (mm);y;Z\n1E3;007;500;0;0\n\nb;007;-500;0;0,25\n', 'utf-16'),
    ],
)
def test_bodies_open_however_they_were_saved(tmp_path, text, encoding):
    [body] = read(tmp_path, text, encoding)
    assert body.name == '007'
    offsets = {tag: offset.tolist() for tag, offset in body.offsets.items()}
    assert offsets == {'1E3': [0.5, 0, 0], 'b': [-0.5, 0, 0.25]}


@pytest.mark.parametrize(
    ('rows', 'message'),
    [
        ('c,a,0,0,0\nd,a,1,0,0\n', "line 3: tag 'a' is on line 2 too"),
        ('c,a,0,0,0\nc,b,1,,0\n', "line 3: tag 'b' needs x, y and z"),
        ('c,a,0,0,0\n', "bodies.csv: body 'c' has no yaw"),
    ],
)
def test_a_bad_body_is_refused_with_its_place(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, 'body,target,x,y,z\n' + rows)
