"""YAML as a tree of nodes, which keep their text as typed and know their line."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import yaml

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.text.encodings import FilePath, read_chunks

MAX_CHARACTERS = 2_000_000
MAX_DEPTH = 40  # counting through aliases
MAX_VALUES = 200_000  # counting each alias as all that it stands for

_MERGE = 'tag:yaml.org,2002:merge'


def _check_limits(events: Iterable[Any]) -> None:
    """Refuse a tree that would take too long to walk, before any of it is built."""
    values = 0
    sizes: dict[str | None, tuple[int, int]] = {}  # the values and levels of each anchored node
    unfinished: list[
        tuple[str | None, int]
    ] = []  # each collection's anchor, and the values before it
    levels = [0]  # that have been seen below the top, and below each of those
    for event in events:
        size, height = 1, 1
        if isinstance(event, yaml.CollectionStartEvent):
            sizes[event.anchor] = 0, MAX_DEPTH  # an alias within it would never end
            unfinished.append((event.anchor, values))
            levels.append(height := 0)
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), size, height = unfinished.pop(), 0, levels.pop() + 1
            sizes[anchor] = values - before, height
        elif isinstance(event, yaml.AliasEvent):
            size, height = sizes.get(event.anchor, (1, 1))
        elif not isinstance(event, yaml.ScalarEvent):
            continue
        values, levels[-1] = values + size, max(levels[-1], height)
        if values > MAX_VALUES or len(unfinished) + height > MAX_DEPTH:
            limit = f'{MAX_VALUES} values' if values > MAX_VALUES else f'{MAX_DEPTH} levels'
            problem = f'more than the limit of {limit}, with aliases written out'
            raise _LimitError(problem=problem, problem_mark=event.start_mark)


class _LimitError(yaml.MarkedYAMLError):
    """The syntax is sound, but the tree is too large."""


def _composed(text: str) -> list[yaml.Node]:
    """Return the documents. libyaml counts far faster, but PyYAML words a mistake better."""
    try:
        _check_limits(yaml.parse(text, getattr(yaml, 'CSafeLoader', yaml.SafeLoader)))
    except _LimitError:
        raise
    except yaml.YAMLError:
        _check_limits(yaml.parse(text, yaml.SafeLoader))
    return list(yaml.compose_all(text, yaml.SafeLoader))


@dataclass(frozen=True)
class Document:
    """One YAML file."""

    path: FilePath
    root: yaml.Node | None  # None if it holds nothing

    @classmethod
    def read(cls, path: FilePath) -> 'Document':
        """Parse a file, or raise an error that names the line of bad syntax."""
        text = ''
        for chunk in read_chunks(path):
            if len(text := text + chunk) > MAX_CHARACTERS:
                raise InputError(f'{path}: over the limit of {MAX_CHARACTERS} characters for YAML')
        text = '\n'.join(line.rstrip(' \t') for line in text.split('\n'))
        try:
            documents = _composed(text)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            mend = 'use spaces, not tabs' if r"'\t'" in str(error.problem) else 'mend the YAML'
            raise InputError(f'{path}, line {line}: {error.problem}; {mend}') from None
        except (yaml.YAMLError, ValueError, OverflowError):
            raise InputError(f'{path}: this is not YAML text; check the path') from None
        roots = [root for root in documents if root.value]
        document = cls(path, roots[0] if roots else None)
        if len(roots) > 1:
            raise document.error(roots[1], "a second document starts here; remove the '---'")
        return document

    def error(self, node: yaml.Node, message: str) -> InputError:
        """Return an error at the line of `node`."""
        return InputError(f'{self.path}, line {line_of(node)}: {message}')

    def text(self, node: yaml.Node, what: str) -> str:
        """Return a single value as typed."""
        if not isinstance(node, yaml.ScalarNode):
            raise self.error(node, f'{what} must be a single value')
        return str(node.value)

    def entries(self, node: yaml.Node, what: str) -> dict[str, yaml.Node]:
        """Return a mapping's values by key, with `<<` merged in. A repeated key is an error."""
        if not isinstance(node, yaml.MappingNode):
            raise self.error(node, f"{what} must be a mapping; write it as 'name: value'")
        merged: dict[str, yaml.Node] = {}
        own: dict[str, yaml.Node] = {}
        for key, value in node.value:
            name = self.text(key, 'a key')
            if key.tag == _MERGE:
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    merged = self.entries(source, "what follows '<<'") | merged
            elif name in own:
                raise self.error(key, f"'{name}' is given twice; keep one")
            else:
                own[name] = value
        return merged | own


def line_of(node: yaml.Node) -> int:
    """Return the line on which `node` starts, counting from one."""
    return int(node.start_mark.line) + 1
