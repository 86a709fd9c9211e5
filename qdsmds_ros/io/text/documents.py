"""YAML as a tree of nodes, which keep their text as typed and know their line."""

import re
from dataclasses import dataclass

import yaml

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.text.encodings import FilePath, read_chunks

_MERGE = 'tag:yaml.org,2002:merge'


@dataclass(frozen=True)
class Document:
    """One YAML file."""

    path: FilePath
    root: yaml.Node | None  # None if it holds nothing

    @classmethod
    def read(cls, path: FilePath) -> 'Document':
        """Parse a file, or raise an error that names the line of bad syntax."""
        text = ''.join(read_chunks(path))
        text = re.sub(r'[ \t]+$', '', text, flags=re.MULTILINE)
        try:
            documents = list(yaml.compose_all(text, yaml.SafeLoader))
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            mend = 'use spaces, not tabs' if r"'\t'" in str(error.problem) else 'mend the YAML'
            raise InputError(f'{path}, line {line}: {error.problem}; {mend}') from None
        except (yaml.YAMLError, RecursionError):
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
