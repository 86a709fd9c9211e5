"""Frames and topics for ids of any spelling."""

import hashlib
import re
from collections.abc import Container, Iterable, Sequence

from qdsmds_ros.core.base.settings import Settings

_PLAIN = re.compile(r'[A-Za-z0-9]+(_[A-Za-z0-9]+)*')
_ESCAPED = re.compile(r'.*_x[0-9a-f]{12}')
_LONGEST = 64


def legal_name(identifier: str) -> str:
    """Return an id as a legal part of a ROS name, which no other id maps to.

    Letters, digits and single inner underscores stay as they are. Any other id keeps its
    letters and digits and gains a hash of the whole, so the name depends on the id alone.
    """
    plain = _PLAIN.fullmatch(identifier) and len(identifier) <= _LONGEST
    if plain and not is_escaped(identifier):
        return identifier
    readable = '_'.join(re.findall('[A-Za-z0-9]+', identifier[:_LONGEST])) or 'id'
    return f'{readable}_x{hashlib.sha256(identifier.encode()).hexdigest()[:12]}'


def is_escaped(name: str) -> bool:
    """Say whether a name looks like one that `legal_name` has made."""
    return bool(_ESCAPED.fullmatch(name))


def anchor_frame(anchor: str) -> str:
    """Return the TF frame of an anchor."""
    return f'anchor_{legal_name(anchor)}'


def anchor_topic(anchor: str) -> str:
    """Return the topic on which an anchor reports."""
    return f'{anchor_frame(anchor)}/measurements'


def body_frame(body: str) -> str:
    """Return the TF frame of a body."""
    return f'body_{legal_name(body)}'


def target_frame(target: str) -> str:
    """Return the TF frame of a target."""
    return f'target_{legal_name(target)}'


def shard_suffix(settings: Settings) -> str:
    """Return what tells a shard's markers and diagnostics from those of the others."""
    return f' (shard {settings.shard})' if settings.shards > 1 else ''


def anchor_spellings(anchors: Iterable[str], frame_prefix: str = '') -> dict[str, str]:
    """Return the anchor that each way to write one in a frame, a topic or a field stands for."""
    names = list(anchors)
    return {
        **{frame_prefix + anchor_frame(name): name for name in names},
        **{legal_name(name): name for name in names},
        **{f'anchor_{name}': name for name in names},
        **{name: name for name in names},
        **{anchor_frame(name): name for name in names},
    }


def tag_spellings(tags: Sequence[str], frame_prefix: str = '') -> dict[str, str]:
    """Return the same for tags that measure. They may also go by their own frames."""
    frames = {prefix + target_frame(tag): tag for tag in tags for prefix in ('', frame_prefix)}
    return frames | anchor_spellings(tags, frame_prefix)


def measuring_tag(frame: str, anchors: Container[str], frame_prefix: str = '') -> str:
    """Return the tag that a frame names, if it is none of the `anchors`' spellings.

    A tag with an anchor's id cannot measure, so its frame is returned as it is.
    """
    name = re.sub('^(anchor|target)_', '', frame.removeprefix(frame_prefix))
    return frame if name in anchors else name


def ids_in_topic(pattern: str, topic: str) -> dict[str, str] | None:
    """Return the ids in a topic that fits `pattern`, which is in any namespace if relative."""
    expression = re.sub(r'\{(anchor|target)\}', r'(?P<\1>[^/]+)', pattern)
    match = re.fullmatch(expression if pattern[:1] == '/' else f'(?:.*/)?{expression}', topic)
    return match.groupdict() if match else None
