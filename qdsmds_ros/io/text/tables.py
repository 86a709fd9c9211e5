"""The one reader of tables: it finds the header, and gives columns in SI units, block by block."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import InputError, warn
from qdsmds_ros.io.text.cells import (
    CellError,
    ids_from_cells,
    is_number,
    numbers_from_cells,
    times_from_cells,
)
from qdsmds_ros.io.text.columns import Column, Heading, Kind, plain, recognise, resembled
from qdsmds_ros.io.text.encodings import FilePath, Progress, read_chunks
from qdsmds_ros.io.text.rows import Cells, Layout, split_chunks, split_line
from qdsmds_ros.io.text.strays import Strays

_DELIMITERS = ',;\t| '
LINES_ABOVE_HEADER = 200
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


def read_table(
    path: FilePath,
    columns: Sequence[Column],
    progress: Progress | None = None,
    *,
    example: str,
    strays: Strays | None = None,
) -> Iterator[Block]:
    """Yield one or more blocks of the wanted `columns`. Other columns are passed over.

    `example` shows the layout to a user whose file has another.
    """
    chunks = read_chunks(path, progress)
    top = next(chunks, '').split('\n', LINES_ABOVE_HEADER)
    line, layout = _find_header(path, top[:LINES_ABOVE_HEADER], columns, example)
    headings = _match_header(f'{path}, line {line}', layout.header, columns, example)
    if line < len(top) and (with_units := _with_units(headings, top[line], layout)):
        headings, line = with_units, line + 1
    body = itertools.chain(['\n'.join(top[line:])], chunks)
    for values, lines in read_columns(body, replace(layout, strays=strays), line + 1, headings):
        yield Block({headings[index].column.name: values[index] for index in values}, lines)


def read_columns(
    chunks: Iterable[str], layout: Layout, line: int, headings: Mapping[int, Heading]
) -> Iterator[tuple[dict[int, NDArray[Any]], Sequence[int]]]:
    """Yield the values under `headings` of text that starts on `line`, and each row's line."""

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
            if not len((cells := _without_chatter(cells, layout)).lines):
                continue
            values = converted(cells)
        count += len(cells.lines)
        yield values, cells.lines
    if layout.strays:
        layout.strays.conclude(count)
    if not count:
        raise InputError(f'{layout.path}: there are no rows below the header on line {line - 1}')


def _without_chatter(cells: Cells, layout: Layout) -> Cells:
    """Skip a log's rows that have a row's width, but no number in any of their cells."""
    chatter = set()
    for row, texts in enumerate(zip(*cells.columns, strict=True)):
        if layout.strays and not any(map(is_number, texts)):
            layout.strays.add(cells.lines[row], layout.delimiter.join(texts), 'it has no number')
            chatter.add(row)
    return cells.without(chatter)


def convert(
    path: FilePath, heading: Heading, cells: Sequence[str], lines: Sequence[int]
) -> NDArray[Any]:
    """Return the values of one column, or raise an error that names the line of a bad cell."""
    try:
        if heading.column.kind is Kind.ID:
            return ids_from_cells(cells)
        parse = times_from_cells if heading.column.kind is Kind.TIME else numbers_from_cells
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


def _find_header(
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


def _match_header(
    place: str, header: Sequence[str], columns: Sequence[Column], example: str
) -> dict[int, Heading]:
    """Return the heading at each index that holds a wanted column."""
    matches = {index: recognise(text, columns) for index, text in enumerate(header)}
    headings = {}
    for column in columns:
        named = {i: match for i, match in matches.items() if match and match.column is column}
        proper = {i: m for i, m in named.items() if m.text.lower().startswith(column.name)}
        named = proper or named  # beside `anchor`, a column `id` is something else
        if len(named) > 1:
            texts = ' and '.join(repr(match.text) for match in named.values())
            raise InputError(f'{place}: {texts} both give {column.name}; keep one')
        if not named and column.required:
            texts = ', '.join(text.strip() for text in header)[:200]
            raise InputError(f"{place}: no column '{column.name}' among {texts}; use {example}")
        headings.update(named)
    absent = [c for c in columns if all(match.column is not c for match in headings.values())]
    for index, text in enumerate(header):
        if not matches[index] and (meant := resembled(text, absent)):
            warn(
                f"{place}: column {text.strip()!r} is ignored; if it is '{meant.name}', rename it"
            )
    return headings


def _with_units(headings: Mapping[int, Heading], line: str, layout: Layout) -> dict[int, Heading]:
    """Return the headings joined with `line` if it is a row of units, and otherwise none."""
    units = dict(enumerate(split_line(line, layout.delimiter)))
    joined = {}
    for index, heading in headings.items():
        match = recognise(f'{heading.text} {units.get(index, "")}', [heading.column])
        if match is None:
            return {}
        joined[index] = match
    return joined if any(plain(units.get(index, '')) for index in headings) else {}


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
