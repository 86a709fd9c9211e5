import pytest

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.parameters import read_parameters


def read(folder, text):
    (folder / 'p.yaml').write_text(text, 'cp1252')
    return read_parameters(folder / 'p.yaml', 'localizer')


@pytest.mark.parametrize(
    'text',
    [
        'rate: 5  # für alle',
        '/**: {ros__parameters: {rate: 5}}',
        'site: {localizer_node: {ros__parameters: {rate: 5}}}',
        '/a/localizer: {ros__parameters: {rate: 5}}\n/**: {ros__parameters: {rate: 1}}',
        'localizer: {ros__parameters: {rate: 5}}\nsimulator: {ros__parameters: {tags: 1}}',
    ],
)
def test_a_node_gets_its_own_parameters(tmp_path, text):
    assert read(tmp_path, text) == {'rate': 5}


@pytest.mark.parametrize(
    ('text', 'message'),
    [
        ('rate: 1\nrate: 2', "line 2: 'rate' is given twice"),
        ('rate: 1\n---\nrate: 2', 'line 3: a second document'),
        ('localizer: {ros_parameters: {rate: 5}}', 'line 1: .* misspelt'),
        ('localizer:\n  ros__parameters:\n  rate: 5', "line 3: 'rate' is outside"),
        ('amcl: {ros__parameters: {rate: 5}}', 'has parameters for /amcl only'),
        ('world_frame: Küche', 'line 1: .* code page'),
    ],
)
def test_a_refusal_names_file_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f'p.yaml[,:] {message}'):
        read(tmp_path, text)
