import os
import subprocess
import sys

import pytest

from qdsmds_ros.cli.main import main


@pytest.mark.parametrize(
    ('words', 'status', 'text'),
    [
        ([], 0, 'evaluate'),
        (['locate', '--help'], 0, 'range_std'),
        (['locate'], 2, '--anchors'),
        (['lokate'], 2, 'invalid choice'),
    ],
)
def test_help_and_usage_errors(capsys, words, status, text):
    with pytest.raises(SystemExit) as stop:
        main(words)
    assert stop.value.code == status
    assert text in ''.join(capsys.readouterr())


@pytest.fixture
def command(tmp_path):
    path = tmp_path / 'truth.csv'
    path.write_text('time,target,x,y,z\n0,Küche,0,0,0\n', 'utf-8')
    code = 'import sys; from qdsmds_ros.cli.main import main; sys.exit(main())'
    return [sys.executable, '-c', code, 'evaluate', path, '--truth', path]


def test_an_id_is_printed_even_where_the_locale_lacks_its_letters(command):
    output = subprocess.check_output(command, env=os.environ | {'PYTHONIOENCODING': 'ascii'})
    assert rb'K\xfcche' in output


def test_a_closed_pipe_ends_it_quietly(command):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer) as pipe:
        result = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, check=False)
    assert (result.returncode, result.stderr) == (141, b'')
