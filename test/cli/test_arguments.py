import argparse

import pytest

from qdsmds_ros.cli.arguments import add_option_arguments, options_from_arguments
from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.settings import NodeSettings, Settings


def parse(folder, text, *assignments, options=Settings):
    (folder / 'p.yaml').write_text(text)
    parser = argparse.ArgumentParser()
    add_option_arguments(parser)
    words = ['--params', str(folder / 'p.yaml'), *[f'--param={item}' for item in assignments]]
    arguments = parser.parse_args(words)
    return options_from_arguments(arguments, options, 'localizer', ignored=[NodeSettings])


def test_assignments_override_the_file_and_the_names_of_a_node_are_passed_over(tmp_path):
    text = 'rate: 0\nwindow: 2\nworld_frame: site\nuse_sim_time: true'
    assignments = 'rate:=5', 'range_std=1e-3', 'refine:=false', 'bounds:=[0,0,0,1,2,3]'
    settings = parse(tmp_path, text, *assignments)
    assert (settings.rate, settings.window, settings.range_std) == (5, 2, 0.001)
    assert (settings.refine, settings.bounds) == (False, (0, 0, 0, 1, 2, 3))


def test_text_stays_as_typed(tmp_path):
    assert parse(tmp_path, '', 'world_frame:=007', options=NodeSettings).world_frame == '007'


@pytest.mark.parametrize(
    ('text', 'assignment', 'message'),
    [
        ('range_sdt: 1', 'rate:=5', "p.yaml: unknown .* did you mean 'range_std'"),
        ('range_std: 0,25', 'rate:=5', "p.yaml: parameter 'range_std' is '0,25'; use a number"),
        ('rate: 5', 'rate:=-1', "^parameter 'rate' is -1"),
        ('', 'bounds:=[0,', "^parameter 'bounds'"),
        ('', 'rate', 'gives no value'),
    ],
)
def test_a_bad_parameter_is_named_with_its_source(tmp_path, text, assignment, message):
    with pytest.raises(ConfigurationError, match=message):
        parse(tmp_path, text, assignment)
