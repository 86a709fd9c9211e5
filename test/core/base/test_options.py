import pytest

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.settings import NodeSettings, Settings


def test_integers_and_yaml_exponents_are_taken_as_reals():
    settings = Settings(rate=10, range_std='1e-3', bounds=[0, 0, 0, 1, 2, 3])
    assert (settings.rate, settings.range_std, settings.bounds[5]) == (10.0, 0.001, 3.0)
    assert isinstance(settings.rate, float)


@pytest.mark.parametrize(
    'text', ['0,0,-inf,8,6,2.4', '[0, 0, -.inf, 8, 6, 2.4]', '0 0 -inf 8 6 2.4']
)
def test_a_list_may_be_written_as_text(text):
    assert Settings(bounds=text).bounds == (0, 0, float('-inf'), 8, 6, 2.4)


@pytest.mark.parametrize(
    ('values', 'message'),
    [
        ({'rate': -1}, "'rate' is -1; use a number from 0.01 to 1000"),
        ({'rate': float('nan')}, "'rate' is nan"),
        ({'rate': True}, "'rate' is True"),
        ({'refine': 'yes'}, "'refine' is 'yes'; use true or false"),
        ({'method': 'mds'}, "'method' is 'mds'; use qdsmds or smds"),
        ({'max_targets': 2.5}, 'use a whole number'),
        ({'bounds': '0,0,0,8,6,high'}, "'bounds' is '0,0,0,8,6,high'; use a list of numbers"),
        ({'bounds': [0, 1]}, r'use \[x_min'),
        ({'bounds': [0, 0, 0, 1, 1, 1], 'height': 2}, "inside 'bounds'"),
        ({'rnage_std': 1}, "did you mean 'range_std'"),
    ],
)
def test_a_bad_value_is_refused_with_its_key_and_the_mend(values, message):
    with pytest.raises(ConfigurationError, match=message):
        Settings.from_mapping(values)


@pytest.mark.parametrize('prefix', ['/r1/', 'r 1/', 1])
def test_a_frame_prefix_that_tf_cannot_use_is_refused(prefix):
    with pytest.raises(ConfigurationError, match=f"'frame_prefix' is {prefix!r}; use text"):
        NodeSettings(frame_prefix=prefix)
