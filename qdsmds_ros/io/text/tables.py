"""The one reader of tables: it finds the header, and gives columns in SI units, block by block."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import InputError, warn
from qdsmds_ros.io.text.cells import (
    CellError,
    exact_from_cells,
    hexadecimals_from_cells,
    ids_from_cells,
    is_number,
    numbers_from_cells,
    times_from_cells,
)
from qdsmds_ros.io.text.columns import Column, Heading, Kind, plain, recognise
from qdsmds_ros.io.text.encodings import FilePath, Progress, read_chunks
from qdsmds_ros.io.text.headers import (
    LINES_ABOVE_HEADER,
    find_header,
    match_header,
    name_ignored_columns,
    numeric_columns,
    with_units,
)
from qdsmds_ros.io.text.rows import Cells, Layout, for_short_rows, split_chunks, split_line
from qdsmds_ros.io.text.strays import Strays
from qdsmds_ros.io.text.times_of_day import Days, seconds_since_midnight

_SUMMARY = re.compile('(grand|sub)?totals?|sum|average|mean|summe|gesamt|somme|suma')
_THOUSANDS = re.compile(r'\s*[-+]?[1-9]\d{0,2}(,\d{3})+\s*')


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a table: the values of the columns that it has, and each row's line."""

    values: Mapping[str, NDArray[Any]]
    lines: Sequence[int]

    def stack(self, *names: str) -> Floats:
        """Return columns side by side, with NaN for one that the table lacks."""
        absent = np.full(len(self.lines), np.nan)
        return np.column_stack([self.values.get(name, absent) for name in names])


def with_later_columns(
    read: Callable[[Sequence[Column]], Iterator[Block]],
    columns: Sequence[Column],
    later: Sequence[Column],
) -> list[Block]:
    """Read all blocks, and leave out the `later` columns if those alone cannot be read.

    A file may be older than these columns, and use their names for something else.
    """
    try:
        return list(read([*columns, *later]))
    except InputError as error:
        try:
            blocks = list(read(columns))
        except InputError:
            raise error from None
        warn(f'{error}; so {", ".join(column.name for column in later)} are ignored')
        return blocks


def read_table(
    path: FilePath,
    columns: Sequence[Column],
    progress: Progress | None = None,
    *,
    example: str,
    strays: Strays | None = None,
    name_all_numbers: bool = False,
) -> Iterator[Block]:
    """Yield one or more blocks of the wanted `columns`.

    `example` shows the layout to a user whose file has another. Any other column gets a warning
    if it resembles one that is absent, or with `name_all_numbers` if it holds numbers.
    """
    chunks = read_chunks(path, progress)
    top = next(chunks, '').split('\n', LINES_ABOVE_HEADER)
    line, layout = find_header(path, top[:LINES_ABOVE_HEADER], columns, example)
    place = f'{path}, line {line}'
    headings = match_header(place, layout.header, columns, example)
    numeric = numeric_columns(top[line:LINES_ABOVE_HEADER], layout.delimiter)
    ignored = {
        text.strip(): name_all_numbers and index in numeric and not _is_id(text, columns)
        for index, text in enumerate(layout.header)
        if index not in headings and text.strip()
    }
    found = [heading.column for heading in headings.values()]
    absent = [column for column in columns if column not in found]
    name_ignored_columns(place, ignored, absent, ['meant to be read'])
    body = itertools.chain(['\n'.join(top[line:])], chunks)
    for values, lines in read_columns(body, replace(layout, strays=strays), line + 1, headings):
        yield Block({headings[index].column.name: values[index] for index in values}, lines)


def _is_id(text: str, columns: Sequence[Column]) -> bool:
    return (heading := recognise(text, columns)) is not None and heading.column.kind is Kind.ID


def read_columns(
    chunks: Iterator[str], layout: Layout, line: int, headings: Mapping[int, Heading]
) -> Iterator[tuple[dict[int, NDArray[Any]], Sequence[int]]]:
    """Yield the values under `headings` of text that starts on `line`, and each row's line.

    The text may begin with a row of units.
    """
    top = next(chunks, '').split('\n', LINES_ABOVE_HEADER)
    first = next((index for index, text in enumerate(top) if text.strip()), 0)
    row = split_line(top[first], layout.delimiter)
    if united := with_units(f'{layout.path}, line {line + first}', headings, row):
        headings, top[first] = united, ''
    layout = for_short_rows(layout, top[:LINES_ABOVE_HEADER], max(headings) + 1)
    chunks = itertools.chain(['\n'.join(top)], chunks)
    days = Days()

    def converted(cells: Cells) -> dict[int, NDArray[Any]]:
        cells = _with_decimal_points(cells, headings, layout)
        return {
            index: convert(layout.path, heading, cells.columns[index], cells.lines)
            for index, heading in headings.items()
        }

    count = 0
    for cells in split_chunks(chunks, layout, line):
        try:
            values = converted(cells)
        except InputError:
            if not len((cells := _without_remarks(cells, layout)).lines):
                continue
            values = converted(cells)
        for index, heading in headings.items():
            of_day = seconds_since_midnight(cells.columns[index][0]) is not None
            if heading.column.kind is Kind.TIME and of_day:
                values[index] = days.since_first_midnight(values[index])
        count += len(cells.lines)
        yield values, cells.lines
    if layout.strays:
        layout.strays.conclude(count)
    if not count:
        raise InputError(f'{layout.path}: there are no rows below the header on line {line - 1}')


def _without_remarks(cells: Cells, layout: Layout) -> Cells:
    """Skip a spreadsheet's rows of totals, and a log's rows that have no number in any cell."""
    remarks = set()
    for row, texts in enumerate(zip(*cells.columns, strict=True)):
        if is_summary(label := next(filter(str.strip, texts), '')):
            warn_of_summary(layout.path, cells.lines[row], label)
            remarks.add(row)
        elif layout.strays and not any(map(is_number, texts)):
            layout.strays.add(cells.lines[row], layout.delimiter.join(texts), 'it has no number')
            remarks.add(row)
    return cells.without(remarks)


def is_summary(label: str) -> bool:
    """Say whether a cell names a row of sums or means."""
    return bool(_SUMMARY.fullmatch(plain(label)))


def warn_of_summary(path: FilePath, line: int, label: str) -> None:
    """Say that such a row is left out."""
    warn(f'{path}, line {line}: {label!r} sums up the rows above it, and is left out')


def convert(
    path: FilePath, heading: Heading, cells: Sequence[str], lines: Sequence[int]
) -> NDArray[Any]:
    """Return the values of one column, or raise an error that names the line of a bad cell."""
    try:
        if heading.column.kind is Kind.ID:
            return ids_from_cells(cells, heading.column.required)
        if heading.column.kind is Kind.ARRIVAL:
            return exact_from_cells(cells, heading.hexadecimal)
        parse = times_from_cells if heading.column.kind is Kind.TIME else numbers_from_cells
        parse = hexadecimals_from_cells if heading.hexadecimal else parse
        values = parse(cells) / heading.per_unit
        if heading.column.kind is Kind.TIME and not np.isfinite(values).all():
            raise CellError(
                int(np.isfinite(values).argmin()), 'is not a time; every row needs one'
            )
        return values
    except CellError as error:
        cell = cells[error.row].strip()[:40]
        place = f'{path}, line {lines[error.row]}'
        raise InputError(f'{place}: {heading.text} {cell!r} {error}') from None


def _with_decimal_points(cells: Cells, headings: Mapping[int, Heading], layout: Layout) -> Cells:
    """Turn decimal commas into points, unless a comma or a point may group thousands."""
    texts = {
        index: '\0'.join(cells.columns[index])
        for index, heading in headings.items()
        if heading.column.kind is not Kind.ID and ':' not in cells.columns[index][0]
    }
    commas = [index for index, text in texts.items() if ',' in text]
    if not commas:
        return cells
    with_comma = (cell for index in commas for cell in cells.columns[index] if ',' in cell)
    points = [index for index, text in texts.items() if '.' in text]
    if points or (layout.delimiter != ';' and all(map(_THOUSANDS.fullmatch, with_comma))):
        index, mark = (points[0], '.') if points and layout.delimiter == ';' else (commas[0], ',')
        row = next(row for row, cell in enumerate(cells.columns[index]) if mark in cell)
        raise InputError(
            f'{layout.path}, line {cells.lines[row]}: in {headings[index].text} '
            f"{cells.columns[index][row]!r}, '{mark}' may mark decimals or thousands; "
            'write all numbers like 1234.5'
        )
    columns = list(cells.columns)
    for index in commas:
        columns[index] = [cell.replace(',', '.') for cell in columns[index]]
    return Cells(columns, cells.lines)
