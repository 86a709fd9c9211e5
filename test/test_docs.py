import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import qdsmds_ros
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.io.devices.wiring import Wiring
from qdsmds_ros.io.parameters import read_parameters
from qdsmds_ros.io.sources.mapping_files import presets, read_mapping
from qdsmds_ros.io.sources.opening import read_recording
from qdsmds_ros.simulation.node_parameters import SimulatorOptions

from hardware import Dwm1001

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / 'README.md', *sorted(ROOT.glob('docs/*.md'))]
LIBRARY, DRIVERS, OPERATIONS, TUTORIAL = (
    (ROOT / 'docs' / f'{name}.md').read_text()
    for name in ('library', 'drivers', 'operations', 'tutorial')
)
LAYOUTS = re.findall(
    r'```text\n([^`]*)```\n(?:\n```yaml\n([^`]*)```)?', DRIVERS.split('\n## Layouts\n')[1]
)
NUMBER = re.compile(r' *\b\d+\.\d+')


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
    [('Wiring', Wiring), ('Tuning', Settings), ('`simulator_node`', SimulatorOptions)],
)
def test_the_ros_reference_lists_the_declared_parameters(heading, options):
    assert documented(heading) == declared(options)


def test_the_ros_reference_lists_the_players_parameters():
    pytest.importorskip('rclpy')
    from qdsmds_ros.nodes.player import PlayerOptions

    assert documented('`player_node`') == declared(PlayerOptions)


def test_the_shipped_parameter_file_holds_the_defaults():
    values = read_parameters(ROOT / 'config' / 'localizer.yaml', 'localizer')
    options = Wiring.declared() | Settings.declared()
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


@pytest.mark.parametrize('page', PAGES, ids=lambda page: page.name)
def test_links_lead_to_headings_that_exist(page):
    def headings(name):
        text = (page.parent / (name or page.name)).read_text().lower()
        titles = re.findall(r'^#+ (.*)', text, re.MULTILINE)
        return [re.sub(r'[^\w -]', '', title).replace(' ', '-') for title in titles]

    links = re.findall(r'\]\((?!https?:)([^)#]*)#([^)]+)', page.read_text())
    assert [(name, heading) for name, heading in links if heading not in headings(name)] == []


def test_the_table_of_devices_has_every_preset_with_its_topic():
    rows = re.findall(r'^\| .* \| `(\w+)` \| .* \| (.*) \|$', DRIVERS.split('\n## ')[0], re.M)
    topics = {name: read_mapping(name).topic for name in presets()}
    assert dict(rows) == {name: f'`{t}`' if t else 'None' for name, t in topics.items()}


@pytest.mark.filterwarnings('error::qdsmds_ros.core.base.errors.InputWarning')
@pytest.mark.parametrize(('log', 'mapping'), LAYOUTS, ids=[log[:12] for log, _ in LAYOUTS])
def test_each_example_of_a_layout_gives_the_ranges_that_the_page_says(log, mapping, tmp_path):
    (tmp_path / 'log').write_text(log)
    (file := tmp_path / 'mapping.yaml').write_text(mapping)
    [rows] = read_recording(tmp_path / 'log', mapping and str(file), ['1A01', '0B02'])
    assert (rows.anchor.tolist(), rows.range.tolist()) == (['1A01', '0B02'], [3.5, 5.4])


def test_troubleshooting_quotes_every_finding():
    quotes = re.findall(r'^\| `([^`]+)` \| `(\w+)` \|', OPERATIONS, re.MULTILINE)
    findings = {fault.name.lower(): str(fault.finding(anchors=['A'])) for fault in Fault}
    findings['lost'] = str(Fault.LOST.finding(tags=['1']))
    assert sorted(kind for _, kind in quotes) == sorted(findings)
    assert [quote for quote, kind in quotes if quote not in findings[kind]] == []


def test_the_tutorial_prints_what_it_shows(tmp_path):
    """It runs as printed, less the set-up and the launch files, and listens more briefly."""
    blocks = re.findall(r'```sh\n([^`]*)```', TUTORIAL)
    script = ''.join(block for block in blocks if not block.startswith(('make', 'rosdep', 'ros2')))
    script = re.sub(r'/dev/ttyACM0(.*--duration) \d+', rf'{tmp_path}/tty\1 1.5', script)
    path = f'{Path(sys.executable).parent}{os.pathsep}{os.environ["PATH"]}'
    with Dwm1001(tmp_path / 'tty', ranging=True):
        printed = subprocess.run(
            ['bash', '-e', '-c', f'exec 2>&1\n{script}'],
            env={**os.environ, 'PATH': path, 'TMPDIR': str(tmp_path)},
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=120,
        )
    assert printed.returncode == 0, printed.stdout
    links, errors = re.findall(r'```text\n([^`]*)```', TUTORIAL)
    assert figures_as_in(links, printed.stdout)[1::3] == pytest.approx(figures(links)[1::3], 0.03)
    assert figures_as_in(errors, printed.stdout) == pytest.approx(figures(errors), rel=0.3)


def figures(text):
    return [float(number) for number in NUMBER.findall(text)]


def figures_as_in(shown, printed):
    """Return the figures of the part of `printed` that has the words of `shown`."""
    before, found, _ = NUMBER.sub('§', printed).partition(NUMBER.sub('§', shown))
    assert found, printed
    return figures(printed)[before.count('§') :][: found.count('§')]
