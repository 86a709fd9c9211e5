"""Parameter files, read without ROS."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

import yaml

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.text.documents import Document
from qdsmds_ros.io.text.encodings import UNDECODED, UNDECODED_MEND, FilePath

_PARAMETERS = 'ros__parameters'


class OtherNodesError(InputError):
    """A sound parameter file has nothing for the node."""


def read_parameters(path: FilePath, node_name: str) -> dict[str, Any]:
    """Return a node's parameters from a ROS parameter file, or from a flat mapping.

    The node may be in any namespace. What is given under its name overrides wildcards.
    """
    document = Document.read(path)
    if document.root is None:
        return {}
    sections = list(_sections(document, document.root, ''))
    if not sections:
        return dict(_values(document, document.root, ''))
    shared: dict[str, Any] = {}
    own: dict[str, Any] = {}
    applying = [(name, node) for name, node in sections if _applies(name, node_name)]
    if not applying:
        names = ', '.join(name for name, _ in sections)
        raise OtherNodesError(
            f"{path}: has parameters for {names} only; put them under '{node_name}'"
        )
    for name, node in applying:
        for key, value in _values(document, node, ''):
            if not name or name.endswith('*'):
                shared[key] = value
            elif own.setdefault(key, value) is not value and own[key] != value:
                message = f"'{key}' differs between nodes called {node_name}; keep one of them"
                raise document.error(node, message)
    return shared | own


def _applies(section: str, node_name: str) -> bool:
    pattern = section.rpartition('/')[2].removesuffix('_node') or '*'
    return fnmatchcase(node_name.removesuffix('_node'), pattern)


def _sections(document: Document, node: yaml.Node, name: str) -> Iterator[tuple[str, yaml.Node]]:
    """Yield each `ros__parameters` mapping, with the full name of the nodes that it is for."""
    entries = document.entries(node, name or 'the file')
    for key, child in entries.items():
        if key == _PARAMETERS:
            if child.value:
                yield name, child
        elif key.lower().replace('_', '').startswith('rosparam'):
            raise document.error(child, f"'{key}' is misspelt; write '{_PARAMETERS}'")
        elif isinstance(child, yaml.MappingNode):
            yield from _sections(document, child, f'{name}/{key.strip("/")}')
        elif _PARAMETERS in entries:
            raise document.error(child, f"'{key}' is outside '{_PARAMETERS}'; indent it further")


def _values(document: Document, node: yaml.Node, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield names and values, with nested names joined by dots as ROS does."""
    for key, child in document.entries(node, _PARAMETERS).items():
        if isinstance(child, yaml.MappingNode):
            yield from _values(document, child, f'{prefix}{key}.')
        elif isinstance(child, yaml.ScalarNode) and UNDECODED in child.value:
            raise document.error(child, f"'{key}' {UNDECODED_MEND}")
        elif key != _PARAMETERS:
            try:
                yield prefix + key, yaml.SafeLoader('').construct_object(child, deep=True)
            except (yaml.YAMLError, ValueError):
                raise document.error(child, f"cannot read '{key}'; quote its value") from None
