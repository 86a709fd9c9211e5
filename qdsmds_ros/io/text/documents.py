"""YAML as a tree of nodes, which keep their text as typed and know their line."""

from dataclasses import dataclass
from typing import Any

import yaml

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.text.encodings import FilePath, read_chunks

MAX_CHARACTERS = 2_000_000
MAX_DEPTH = 40  # counting through aliases
MAX_VALUES = 200_000  # counting each alias as all that it stands for

_MERGE = 'tag:yaml.org,2002:merge'


class _Loader(yaml.SafeLoader):
    """Refuses a tree that would take too long to walk."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._deepest = self._values = 0
        self._sizes: dict[int, tuple[int, int]] = {}  # the values and depth of each anchored node

    def compose_node(self, parent: yaml.Node | None, index: yaml.Node | int | None) -> yaml.Node:
        event: Any = self.peek_event()  # type: ignore[no-untyped-call]
        before, outer = self._values, self._deepest
        self._values += 1
        self._depth = self._deepest = self._depth + 1
        self._check(event)
        node = super().compose_node(parent, index)
        if isinstance(event, yaml.AliasEvent):
            # A node with no size yet is unfinished, so it holds itself.
            values, depth = self._sizes.get(id(node), (0, MAX_DEPTH))
            self._values, self._deepest = before + values, self._depth + depth
            self._check(event)
        elif event.anchor:
            self._sizes[id(node)] = self._values - before, self._deepest - self._depth
        self._depth, self._deepest = self._depth - 1, max(outer, self._deepest)
        return node

    def _check(self, event: Any) -> None:
        for figure, limit, what in (
            (self._deepest, MAX_DEPTH, 'levels'),
            (self._values, MAX_VALUES, 'values'),
        ):
            if figure > limit:
                problem = f'more than the limit of {limit} {what}, with aliases written out'
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)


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
            documents = list(yaml.compose_all(text, _Loader))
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
