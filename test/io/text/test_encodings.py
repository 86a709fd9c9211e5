import pytest

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.text.output import atomic_output


def test_an_output_appears_whole_through_a_link_and_keeps_its_mode(tmp_path):
    path, link = tmp_path / 'out', tmp_path / 'link'
    path.write_text('old')
    path.chmod(0o640)
    link.symlink_to(path)
    with atomic_output(link) as stream:
        print('new', file=stream, flush=True)
        assert path.read_text() == 'old'
    assert (path.read_text(), path.stat().st_mode & 0o777) == ('new\n', 0o640)
    assert link.is_symlink()


def test_an_interrupted_output_leaves_the_folder_as_it_was(tmp_path):
    path = tmp_path / 'out'
    path.write_text('old')
    with pytest.raises(KeyboardInterrupt), atomic_output(path) as stream:
        stream.write('new')
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ['old']


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match='no folder'), atomic_output(tmp_path / 'absent' / 'out'):
        pass
