"""Finding a table's header, matching it to the wanted columns, and naming those passed over."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from qdsmds_ros.core.base.errors import InputError, warn
from qdsmds_ros.io.text.cells import is_number
from qdsmds_ros.io.text.columns import UNITS, Column, Heading, Kind, plain, recognise, resembled
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.rows import Layout, split_line

LINES_ABOVE_HEADER = 200

_DELIMITERS = ',;\t| '
_DASHES = re.compile(r'[][()\s]*[-\u2013\u2014][][()\s\u2013\u2014-]*')
_WITH_UNITS = (Kind.TIME, Kind.LENGTH, Kind.ANGLE, Kind.PATH, Kind.ARRIVAL)


def find_header(
    path: FilePath, lines: Sequence[str], columns: Sequence[Column], example: str
) -> tuple[int, Layout]:
    """Return the first line that names the required columns, or else the closest one."""
    required = [column for column in columns if column.required]
    best, most = None, 0
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            header = split_line(line.lstrip('#'), delimiter)
            found = {match.column for text in header if (match := recognise(text, required))}
            if len(found) > most and not (delimiter == ' ' and _is_prose(line, header, columns)):
                first = recognise(header[0], columns)
                starts_with_id = first is not None and first.column.kind is Kind.ID
                best, most = (number, Layout(path, delimiter, header, starts_with_id)), len(found)
        if most == len(required):
            break
    if best is None:
        cause = 'found no header' if ''.join(lines).strip() else 'the file is empty'
        raise InputError(f'{path}: {cause}; start it with {example}')
    return best


def _is_prose(line: str, words: Sequence[str], columns: Sequence[Column]) -> bool:
    """Tell a title that mentions the columns from a header that is divided by spaces."""
    known = sum(recognise(word, columns) is not None for word in words)
    return known <= len(words) / 2 or any(mark in line for mark in ',;:')


def match_header(
    place: str, header: Sequence[str], columns: Sequence[Column], example: str
) -> dict[int, Heading]:
    """Return the heading at each index that holds a wanted column."""
    matches = {index: recognise(text, columns) for index, text in enumerate(header)}
    names = {match.column.name for match in matches.values() if match}
    headings = {}
    for column in columns:
        named = {i: match for i, match in matches.items() if match and match.column is column}
        proper = {i: m for i, m in named.items() if m.text.lower().startswith(column.name)}
        if column.is_alone(names):
            if named and column.kind is not Kind.ID:
                text = next(iter(named.values())).text
                warn(f"{place}: column {text!r} is ignored, as there is no '{column.partner}'")
            continue
        if len(named) > 1 and not proper and not column.required:
            continue  # such as `height` beside `altitude`; both are named as ignored
        named = proper or named  # beside `anchor`, a column `id` is something else
        if len(named) > 1:
            texts = ' and '.join(repr(match.text) for match in named.values())
            raise InputError(f'{place}: {texts} both give {column.name}; keep one')
        if not named and column.required:
            texts = ', '.join(text.strip() for text in header)[:200]
            raise InputError(f"{place}: no column '{column.name}' among {texts}; use {example}")
        headings.update(named)
    return headings


def name_ignored_columns(
    place: str, ignored: Mapping[str, bool], absent: Sequence[Column], meanings: Sequence[str]
) -> None:
    """Warn of each ignored heading that is marked True, or that resembles an `absent` column."""
    paired = [column for column in absent if column.partner]
    # A heading such as `ref` is pointed out only if another may be the rest of its pair.
    hinted = {meant.name for text in ignored if (meant := resembled(text, paired))}
    absent = [column for column in absent if not column.is_alone(hinted)]
    for text, matters in ignored.items():
        if recognise(text, [column for column in paired if not column.is_alone(hinted)]):
            continue  # it is its partner that needs another name
        if meant := resembled(text, [c for c in paired if c in absent]) or resembled(text, absent):
            warn(f"{place}: column {text!r} is ignored; if it is '{meant.name}', rename it")
        elif matters:
            meaning = ' or '.join(meanings)
            warn(f'{place}: column {text!r} is ignored; if it is {meaning}, rename it')


def numeric_columns(lines: Sequence[str], delimiter: str) -> set[int]:
    """Return the index of each column that has a number in one of the lines."""
    rows = (split_line(line, delimiter) for line in lines)
    return {index for row in rows for index, cell in enumerate(row) if is_number(cell)}


def column_of(lines: Sequence[str], delimiter: str, index: int) -> list[str]:
    """Return the cell at `index` of each line that has one."""
    rows = (split_line(line, delimiter) for line in lines)
    return [row[index] for row in rows if index < len(row)]


def with_units(
    place: str, headings: Mapping[int, Heading], row: Sequence[str]
) -> dict[int, Heading]:
    """Return the headings with the units in `row`, or none if it is no row of units."""
    units = {
        index: unit
        for index, heading in headings.items()
        if index < len(row) and heading.column.kind in _WITH_UNITS and (unit := plain(row[index]))
    }
    if not units:  # dashes stand for no unit
        return dict(headings) if _DASHES.fullmatch(''.join(row)) else {}
    if any(unit not in UNITS[headings[i].column.kind] for i, unit in units.items()):
        return {}
    joined = dict(headings)
    for index, unit in units.items():
        heading = headings[index]
        per_unit = UNITS[heading.column.kind][unit]
        if not heading.stated_unit:
            joined[index] = replace(heading, per_unit=per_unit)
        elif not math.isclose(per_unit, heading.stated_unit):
            warn(f'{place}: the unit {row[index]!r} is ignored, as {heading.text} has another')
    return joined
