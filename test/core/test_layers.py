import re
from pathlib import Path

import pytest

import qdsmds_ros.core

# Each folder may import only those before it. Screening reads the roster, which holds its tables.
LAYERS = [
    'base',
    'mds',
    'models',
    'solver',
    'tracking',
    'findings',
    'robot',
    'network',
    'zones',
    'pipeline',
]


@pytest.mark.parametrize('layer', LAYERS)
def test_no_folder_imports_one_that_builds_on_it(layer):
    files = Path(qdsmds_ros.core.__file__).parent.glob(f'{layer}/*.py')
    source = ''.join(file.read_text() for file in files)
    imported = set(re.findall(r'^ *from qdsmds_ros\.(?:core\.)?(\w+)', source, re.MULTILINE))
    assert imported
    assert imported <= {*LAYERS[: LAYERS.index(layer) + 1], 'screening'}
