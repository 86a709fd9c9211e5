"""constraints.txt, against what the package requires."""

import re
from importlib.metadata import requires
from pathlib import Path

PINS = Path(__file__).resolve().parents[2] / 'constraints.txt'


def names(requirements):
    """Return the projects' names, spelt as pip compares them."""
    return {re.sub(r'[_.]', '-', re.match(r'[\w.-]+', line)[0]).lower() for line in requirements}


def test_every_requirement_and_build_tool_is_pinned():
    pinned = names(re.findall(r'^\S+==\S+', PINS.read_text(), re.MULTILINE))
    needed = names(requires('qdsmds_ros')) | {'pip', 'setuptools'}
    assert {'numpy', 'types-pyyaml', 'gtsam'} <= needed
    assert needed - pinned == set(), 'run `make pins`'
