"""A log that is a table, whose columns a mapping names by heading or by number."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.sources.mappings import Field, FieldMapping, slot_bits
from qdsmds_ros.io.sources.unmapped import name_unmapped
from qdsmds_ros.io.text.cells import is_hexadecimal, is_number
from qdsmds_ros.io.text.columns import LIGHT, Column, Heading, Kind, plain
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.headers import LINES_ABOVE_HEADER, column_of
from qdsmds_ros.io.text.rows import LOG_DELIMITERS, Layout, split_line
from qdsmds_ros.io.text.strays import Strays
from qdsmds_ros.io.text.tables import read_columns

_CONVINCING = 20  # rows of a device's table that fit, which chatter may then outnumber


def rows_of_table(
    path: FilePath, mapping: FieldMapping, top: list[str], chunks: Iterable[str], name: str
) -> Iterator[tuple[Measurements, Ints]]:
    """Yield blocks of rows, with the number of the table's row that each is from.

    `top` is the first chunk, split into lines.
    """
    numbered = all(field.numbered or field.optional for field in mapping.fields.values())
    find = _find_first_row if numbered else _find_header
    skipped, delimiter, header = find(path, top[:LINES_ABOVE_HEADER], mapping)
    index = {key: _indices(path, key, field, header) for key, field in mapping.fields.items()}
    headings: dict[int, Heading] = {}
    # A column that serves twice is read as the first of its fields, but always as an arrival.
    for key in [*reversed(index), *index.keys() & {'arrival'}]:
        field, columns = mapping.fields[key], index[key]
        unit = abs(field.per_unit) * field.has_unit * (field.speed / LIGHT or 1)
        column = Column(key, field.kind, required=key != 'reference')
        heading = Heading(column, key, 1.0, unit, field.hexadecimal)
        headings |= dict.fromkeys(columns, heading)
    below = top[skipped:LINES_ABOVE_HEADER]
    unused = {
        text.strip(): column_of(below, delimiter, number)
        for number, text in enumerate(header)
        if number not in headings
    }
    name_unmapped(f'{path}, line {skipped}', mapping, unused)
    starts_with_id = 0 in headings and headings[0].column.kind is Kind.ID
    strays = Strays(path, _CONVINCING if numbered else math.inf)
    layout = Layout(path, delimiter, header, starts_with_id, strays)
    slots, ids = max(map(len, index.values())), mapping.ids_from(name)
    body = itertools.chain(['\n'.join(top[skipped:])], chunks)
    done = 0
    for table, lines in read_columns(body, layout, skipped + 1, headings):
        values = {
            key: np.column_stack([table[n] for n in columns * (slots // len(columns))]).ravel()
            for key, columns in index.items()
            if columns
        }
        for key, names in mapping.ids_of_slots(slots).items():
            values[key] = np.array(names * len(lines), object)
        if 'mask' in values:
            values['mask'] = slot_bits(table[index['mask'][0]], slots).ravel()
        record, done = np.arange(done, done + len(lines)).repeat(slots), done + len(lines)
        try:
            found = mapping.measurements(values | ids, record)
        except ValueError:
            raise ConfigurationError(
                f'{mapping.name}: a condition compares ids with a number; quote it'
            ) from None
        yield found


def _find_header(
    path: FilePath, lines: Sequence[str], mapping: FieldMapping
) -> tuple[int, str, list[str]]:
    """Return the number, delimiter and cells of the line that has most of the headings."""
    wanted = {
        plain(p) for field in mapping.fields.values() if not field.numbered for p in field.paths
    }
    candidates = [
        (number, delimiter, split_line(line.lstrip('#'), delimiter))
        for number, line in enumerate(lines, 1)
        for delimiter in LOG_DELIMITERS
    ]

    def merit(candidate: tuple[int, str, list[str]]) -> tuple[int, int]:
        names = list(filter(None, map(plain, candidate[2])))  # spaces also split off lone commas
        return len(wanted.intersection(names)), len(names)

    return max(candidates, key=merit)


def _find_first_row(
    path: FilePath, lines: Sequence[str], mapping: FieldMapping
) -> tuple[int, str, list[str]]:
    """Return how many lines are above the rows, their delimiter, and names for their columns."""
    fields = [field for field in mapping.fields.values() if field.numbered]
    widest = max(int(number) for field in fields for number in field.paths)
    numeric = {
        int(number): is_hexadecimal if field.hexadecimal else is_number
        for field in fields
        if field.kind is not Kind.ID
        for number in field.paths
    }
    for delimiter in LOG_DELIMITERS:
        rows = {}
        for skipped, line in enumerate(lines):
            row = split_line(line, delimiter)
            if len(row) < max(widest, 1) or line.startswith('# '):
                continue
            if 2 * sum(fits(row[number - 1]) for number, fits in numeric.items()) >= len(numeric):
                rows[skipped] = len(row)
        if rows:  # a capture may begin in the middle of a line, so take the usual width
            [(width, _)] = Counter(rows.values()).most_common(1)
            skipped = next(number for number, cells in rows.items() if cells == width)
            named = max(
                len(split_line(lines[skipped].rstrip().rstrip(delimiter), delimiter)), widest
            )
            names = [f'column {number + 1}' for number in range(named)]
            return skipped, delimiter, names + [''] * (width - named)
    raise InputError(
        f'{path}: found no row of {widest} or more cells with numbers in columns '
        f'{", ".join(map(str, numeric))}, as {mapping.name} expects; if they are hexadecimal, '
        "give their fields 'base: 16'"
    )


def _indices(path: FilePath, key: str, field: Field, header: Sequence[str]) -> list[int]:
    """Return the columns of a field; none if it is optional, and missing."""
    indices, by_text, by_plain = (
        [],
        _positions(map(str.strip, header)),
        _positions(map(plain, header)),
    )
    for wanted in field.paths:
        if field.numbered:
            found = [int(wanted) - 1] if 0 < int(wanted) <= len(header) else []
        else:
            found = by_text.get(wanted) or by_plain.get(plain(wanted), [])
        if len(found) != 1 and not field.optional:
            raise ConfigurationError(
                f"{field.place}: {key} is '{wanted}', but {path} has {len(found) or 'no'} such "
                f'columns; counting from 1, it has {", ".join(header)[:300] or "none"}'
            )
        indices += found[:1]
    return indices


def _positions(texts: Iterable[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for index, text in enumerate(texts):
        positions.setdefault(text, []).append(index)
    return positions
