"""The keys of a mapping's file as they were typed, over those of its preset."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import yaml

from qdsmds_ros.core.base.errors import ConfigurationError, warn
from qdsmds_ros.io.sources.frame_files import read_frames
from qdsmds_ros.io.sources.frames import Frame
from qdsmds_ros.io.sources.mappings import KINDS
from qdsmds_ros.io.text.columns import Kind
from qdsmds_ros.io.text.documents import Document, line_of
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.standalone.share import config_path

_KEYS = (
    *['preset', 'type', 'topic', 'angles', 'speed', 'sync', 'ignore', 'where'],
    *['pattern', 'prefer', 'frame', 'rate', 'round'],
    *['baud', 'start', 'poll', 'quiet', 'greeting'],
    *KINDS,
)
_PARTS = {
    Kind.ID: ['field', 'value'],
    Kind.TIME: ['field', 'unit', 'sign', 'base', 'clock'],
    Kind.LENGTH: ['field', 'unit', 'sign', 'base', 'speed'],
    Kind.PATH: ['field', 'unit', 'sign', 'base', 'speed'],
    Kind.ANGLE: ['field', 'unit', 'sign', 'base'],
    Kind.ARRIVAL: ['field', 'unit', 'base', 'wrap', 'speed', 'sync'],
    Kind.NUMBER: ['field', 'base'],
}


@dataclass(frozen=True)
class Value:
    """What one key holds, and where."""

    items: tuple[str, ...]  # one, unless it is a list
    place: str
    is_list: bool = False
    inherited: bool = False  # from a preset
    frames: tuple[Frame, ...] = ()

    @property
    def text(self) -> str:
        """Return all of it as one text."""
        return ', '.join(self.items)

    def check(self, what: str, choices: Collection[str]) -> str:
        """Return the text, or raise an error if it is none of the `choices`."""
        if self.text not in choices:
            raise self.error(f'is not known as {what}; use one of {", ".join(choices)}')
        return self.text

    def error(self, complaint: str) -> ConfigurationError:
        """Return an error that quotes it."""
        return ConfigurationError(f'{self.place}: {self.text!r:.200} {complaint}')


Given = dict[str, Value]  # by keys such as 'azimuth.sign'
UNSET = Value((), '')


def presets() -> dict[str, Path]:
    """Return the file of each preset, by name."""
    return {path.stem: path for path in sorted(config_path('mappings').glob('*.yaml'))}


def read_preset(path: FilePath) -> Given:
    """Return the values of a preset, marked as such."""
    return {key: replace(value, inherited=True) for key, value in read_values(path).items()}


def read_values(path: FilePath) -> Given:
    """Return a file's values over those of its preset."""
    document = Document.read(path)
    entries = document.entries(document.root, 'the file') if document.root else {}

    def value(node: yaml.Node, key: str | None = None, raw: bool = False) -> Value:
        is_list = isinstance(node, yaml.SequenceNode) and key is None
        nodes = node.value if is_list else [node]
        items = [key] if key is not None else [document.text(n, 'this') for n in nodes]
        items = items if raw else [item.strip() for item in items]
        return Value(tuple(items), f'{path}, line {line_of(node)}', is_list)

    given = {}
    if preset := entries.pop('preset', None):
        given = read_preset(presets()[value(preset).check('a preset', presets())])
    for key, node in entries.items():
        value(node, key).check('a key', _KEYS)
        if node.tag.endswith(':null'):
            given = {name: old for name, old in given.items() if name.split('.')[0] != key}
            given |= {key: UNSET} if key == 'where' else {f'{key}.null': UNSET}
        elif key == 'frame':
            given[key] = replace(value(node, key), frames=read_frames(document, node))
        elif key not in KINDS:
            given[key] = value(node, raw=key in ('start', 'poll'))
        else:
            short = not isinstance(node, yaml.MappingNode)
            parts = {'field': node} if short else document.entries(node, key)
            if parts.keys() >= {'field', 'value'}:
                warn(f"{path}, line {line_of(node)}: {key} has both 'field' and 'value'; keep one")
            for part, item in parts.items():
                value(item, part).check(f'a key of {key}', _PARTS[KINDS[key]])
                if part in ('field', 'value'):  # each replaces whatever named it before
                    given = {k: v for k, v in given.items() if k not in sources_of(key)}
                listed_ids = KINDS[key] is Kind.ID and short and value(item).is_list
                given[f'{key}.{"ids" if listed_ids else part}'] = value(item)
    return given


def sources_of(key: str) -> list[str]:
    """Return the keys that may say where a quantity comes from."""
    return [f'{key}.{part}' for part in ('field', 'value', 'ids')]
