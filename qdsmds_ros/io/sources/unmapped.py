"""The columns of a table that its mapping passes over, although they could change the result."""

import re
from collections.abc import Mapping, Sequence

from qdsmds_ros.core.base.errors import warn
from qdsmds_ros.io.recordings import MEASUREMENT_COLUMNS
from qdsmds_ros.io.sources.mappings import KINDS, SPHERICAL, FieldMapping
from qdsmds_ros.io.text.columns import Kind, plain, recognise

_MAYBE_TAG = re.compile(r'(device|dev|node|name|mac|address|addr|uid|id)(id|name|address)?')


def may_name_tags(heading: str) -> bool:
    """Say whether a heading may be that of the tags' ids, or as well that of a row's number."""
    return bool(_MAYBE_TAG.fullmatch(plain(heading)))


def are_recurring_ids(cells: Sequence[str]) -> bool:
    """Say whether a column holds a few values again and again, as one of several tags does."""
    filled = [cell for cell in cells if cell.strip()]
    return 1 < len(set(filled)) <= len(filled) / 2


def name_unmapped(place: str, mapping: FieldMapping, columns: Mapping[str, Sequence[str]]) -> None:
    """Warn of each of these unused columns that holds what the mapping says nothing about."""
    settled = {*mapping.fields, *mapping.mentioned, mapping.slotted}
    settled.update(SPHERICAL if 'x' in mapping.fields else ())
    headings = {text: recognise(text, MEASUREMENT_COLUMNS) for text in columns}
    names = {heading.column.name for heading in headings.values() if heading}
    for text, cells in columns.items():
        if (heading := headings[text]) and heading.column.is_alone(names):
            continue
        key = heading.column.name if heading else 'target' if may_name_tags(text) else None
        if key and key not in settled and (KINDS[key] is not Kind.ID or are_recurring_ids(cells)):
            warn(
                f"{place}: column {text!r} is ignored; add '{key}: {text}' to {mapping.name}, "
                f"or '{key}: null'"
            )
