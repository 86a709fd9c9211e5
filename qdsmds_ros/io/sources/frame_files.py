"""Reading the layouts of binary frames from the key `frame` of a mapping."""

import re
from collections.abc import Collection, Mapping

import yaml

from qdsmds_ros.io.sources.frames import CHECKSUMS, LONGEST_FRAME, ByteOrder, Frame, FrameField
from qdsmds_ros.io.text.documents import Document

_TYPES = [
    *[f'{kind}{bits}' for kind in ('uint', 'int') for bits in (8, 16, 24, 32, 40, 48, 64)],
    'float32',
    'float64',
]
_SIZE = re.compile(r'([A-Za-z_]\w*)(?: *\+ *([0-9]{1,4}))?')


def read_frames(document: Document, node: yaml.Node) -> tuple[Frame, ...]:
    """Return the one frame, or the list of frames, that `node` describes."""
    listed = isinstance(node, yaml.SequenceNode) and node.value
    frames = tuple(_frame(document, each) for each in listed or [node])
    if sum(a.header.startswith(b.header) for a in frames for b in frames) > len(frames):
        raise document.error(node, 'two frames begin alike; give each a header of its own')
    return frames


class _Keys:
    """The entries of one YAML mapping, read with errors that name their line."""

    def __init__(
        self, document: Document, node: yaml.Node, what: str, required: str, optional: str
    ) -> None:
        self._document, self.nodes = document, document.entries(node, what)
        known = [*required.split(), *optional.split()]
        for key in self.nodes.keys() - known:
            raise self.error(key, f'is not a key of {what}; use {", ".join(known)}')
        for key in required.split():
            if key not in self.nodes:
                raise document.error(node, f"{what} has no '{key}'; add one")

    def error(self, key: str, complaint: str) -> Exception:
        return self._document.error(self.nodes[key], f"'{key}' {complaint}")

    def text(self, key: str, default: str = '') -> str:
        return self._document.text(self.nodes[key], key).strip() if key in self.nodes else default

    def choice(self, key: str, choices: Collection[str], default: str = '') -> str:
        if (text := self.text(key, default)) not in choices:
            raise self.error(key, f'is {text!r:.40}; use one of {", ".join(choices)}')
        return text

    def number(self, key: str, least: int, default: int = 0) -> int:
        if key not in self.nodes:
            return default
        text = self.text(key)
        if not (re.fullmatch('[0-9]{1,5}', text) and least <= int(text) <= LONGEST_FRAME):
            raise self.error(key, f'is {text!r:.40}; use a number from {least} to {LONGEST_FRAME}')
        return int(text)

    def counting_field(self, key: str, name: str, fields: Mapping[str, FrameField]) -> FrameField:
        field = fields.get(name)
        if not field or field.count or field.kind != 'uint':
            raise self.error(key, f'is {name!r:.40}; use a number, or an earlier unsigned field')
        return field


def _frame(document: Document, node: yaml.Node) -> Frame:
    keys = _Keys(document, node, 'a frame', 'header size checksum fields', 'order checked_from')
    digits = re.sub(r'0x|[\s,]', '', keys.text('header').lower())
    if not re.fullmatch('([0-9a-f]{2}){1,32}', digits):
        raise keys.error('header', 'is not a row of hexadecimal bytes; write it like 55 01')
    order: ByteOrder = (
        'big' if keys.choice('order', ['little', 'big'], 'little') == 'big' else 'little'
    )
    fields: dict[str, FrameField] = {}
    for name, entry in document.entries(keys.nodes['fields'], 'fields').items():
        fields[name] = _field(_Keys(document, entry, name, 'at type', 'count step'), order, fields)
    checksum = keys.choice('checksum', CHECKSUMS)
    if variable := _SIZE.fullmatch(keys.text('size')):
        size, length = int(variable[2] or 0), keys.counting_field('size', variable[1], fields)
    else:
        size, length = keys.number('size', len(digits) // 2 + 1), None
        for name, field in fields.items():
            repeats = max(field.count - 1, 0) if isinstance(field.count, int) else 0
            if field.at + repeats * field.step + field.size > size - CHECKSUMS[checksum][0]:
                raise keys.error('size', f'leaves no room for {name!r} and the checksum')
    first = keys.number('checked_from', 0)
    return Frame(bytes.fromhex(digits), size, length, checksum, first, order, fields)


def _field(keys: _Keys, order: ByteOrder, earlier: Mapping[str, FrameField]) -> FrameField:
    name = keys.choice('type', _TYPES)
    kind = name.rstrip('0123456789')
    size = int(name.removeprefix(kind)) // 8
    count: int | str = keys.text('count')
    if str(count).isidentifier():
        keys.counting_field('count', str(count), earlier)
    else:
        count = keys.number('count', 1)
    if 'step' in keys.nodes and not count:
        raise keys.error('step', "is for an array; add its 'count'")
    return FrameField(keys.number('at', 0), size, kind, order, count, keys.number('step', 1, size))
