"""package.xml, against what the code imports."""

import ast
import sys
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).resolve().parents[2]
ROSDEP_KEYS = {name: f'python3-{name}' for name in ('numpy', 'scipy', 'transforms3d', 'yaml')}
ROSDEP_KEYS |= {'serial': 'python3-serial', 'paho': 'python3-paho-mqtt'}


def imports(path):
    tree = ast.parse(path.read_text(encoding='utf-8'))
    # The libraries for bags are an extra, which is imported when a bag is read.
    for node in tree.body if path.name.startswith('bag') else ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f'{node.module}.{alias.name}' for alias in node.names)


def outside_imports(paths):
    """Return the packages that these files import, themselves or through our other modules."""
    waiting, seen, packages = list(paths), set(paths), set()
    while waiting:
        for module in imports(waiting.pop()):
            packages.add(module.partition('.')[0])
            base = ROOT.joinpath(*module.split('.'))
            ours = {p for p in (base.with_suffix('.py'), base / '__init__.py') if p.is_file()}
            waiting += ours - seen
            seen |= ours
    return packages - sys.stdlib_module_names - {'qdsmds_ros'}


def test_every_import_of_the_nodes_and_launch_files_is_declared():
    paths = [*ROOT.glob('qdsmds_ros/nodes/**/*.py'), *ROOT.glob('launch/*.py')]
    needed = {ROSDEP_KEYS.get(name, name) for name in outside_imports(paths)}
    declared = {item.text for item in ElementTree.parse(ROOT / 'package.xml').iter('exec_depend')}
    assert {'rclpy', 'launch_ros', 'python3-transforms3d'} <= needed
    assert needed - declared == set()
