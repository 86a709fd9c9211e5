import os
import subprocess
import sys

import pytest

# Prints the variable as it is when numpy loads, which is when BLAS reads it.
WATCH = """
import os, sys
def watch(event, arguments):
    if event == 'import' and arguments[0] == 'numpy':
        print(os.environ.get('OPENBLAS_NUM_THREADS'), flush=True)
        os._exit(0)
sys.addaudithook(watch)
"""
NODE = 'from qdsmds_ros.standalone.executables import localizer; localizer()'
COMMAND = 'from qdsmds_ros.cli.main import main; main(["locate", "--help"])'


@pytest.mark.parametrize(
    ('start', 'chosen', 'expected'),
    [
        (NODE, {}, '1'),
        (COMMAND, {}, '1'),
        (NODE, {'OPENBLAS_NUM_THREADS': '3'}, '3'),
        (NODE, {'OMP_NUM_THREADS': '3'}, 'None'),
    ],
    ids=['node', 'command', 'chosen', 'chosen for all'],
)
def test_blas_gets_one_thread_unless_the_user_chose(start, chosen, expected):
    clean = {name: value for name, value in os.environ.items() if 'NUM_THREADS' not in name}
    command = [sys.executable, '-c', WATCH + start]
    assert subprocess.check_output(command, env=clean | chosen, text=True).strip() == expected
