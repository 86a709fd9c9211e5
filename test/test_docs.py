import re
from pathlib import Path

import pytest
import yaml

import qdsmds_ros
from qdsmds_ros.core.base.settings import NodeSettings, Settings
from qdsmds_ros.io.parameters import read_parameters
from qdsmds_ros.simulation.node_parameters import SimulatorOptions

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / 'README.md', *sorted(ROOT.glob('docs/*.md'))]
LIBRARY = (ROOT / 'docs' / 'library.md').read_text()


def documented(heading):
    section = (ROOT / 'docs' / 'ros.md').read_text().split(f'# {heading}\n')[1].split('\n#')[0]
    rows = re.findall(r'^\| `(\w+)` \| `(.*)` \| (.*) \| (.*) \|$', section, re.MULTILINE)
    return {name: (str(yaml.safe_load(default)), *rest) for name, default, *rest in rows}


def declared(options):
    return {
        name: (
            str(list(o.default) if isinstance(o.default, tuple) else o.default),
            o.expected,
            o.description,
        )
        for name, o in options.declared().items()
    }


@pytest.mark.parametrize(
    ('heading', 'options'),
    [('Wiring', NodeSettings), ('Tuning', Settings), ('`simulator_node`', SimulatorOptions)],
)
def test_the_ros_reference_lists_the_declared_parameters(heading, options):
    assert documented(heading) == declared(options)


def test_the_ros_reference_lists_the_players_parameters():
    pytest.importorskip('rclpy')
    from qdsmds_ros.nodes.player import PlayerOptions

    assert documented('`player_node`') == declared(PlayerOptions)


def test_the_shipped_parameter_file_holds_the_defaults():
    values = read_parameters(ROOT / 'config' / 'localizer.yaml', 'localizer')
    options = NodeSettings.declared() | Settings.declared()
    assert values == {name: options[name].default for name in values}


def test_the_library_page_lists_the_public_api_and_no_more():
    names = re.findall(r'^\| `(\w+)` \|', LIBRARY, re.MULTILINE)
    assert sorted(names) == sorted([*qdsmds_ros.__all__, 'measurement_cloud'])
    assert all(getattr(qdsmds_ros, name).__name__ == name for name in qdsmds_ros.__all__)


@pytest.mark.parametrize('code', re.findall(r'```python\n(.*?)```', LIBRARY, re.DOTALL), ids=len)
def test_the_library_examples_give_what_they_assert(code):
    assert '\nassert ' in code
    exec(code, {})


@pytest.mark.parametrize('page', PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_that_exist(page):
    targets = re.findall(r'\]\((?!https?:)([^)#]+)', page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
