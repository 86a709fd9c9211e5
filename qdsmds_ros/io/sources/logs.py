"""Applying a mapping to a foreign log, whose columns go by heading or by number."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.recordings import sorted_recording
from qdsmds_ros.io.sources.mappings import KINDS, FieldMapping
from qdsmds_ros.io.text.cells import CellError, times_from_cells
from qdsmds_ros.io.text.columns import Column, Heading, Kind, plain
from qdsmds_ros.io.text.encodings import FilePath, Progress, read_chunks
from qdsmds_ros.io.text.rows import Layout, split_chunks, split_line
from qdsmds_ros.io.text.tables import convert, with_decimal_points

_DELIMITERS = ';\t|, '  # commas and spaces come last, since they also occur inside cells
_LINES_ABOVE_ROWS = 200
_LATEST = 1e11  # s, thousands of years after 1970


def read_log(
    path: FilePath, mapping: FieldMapping, progress: Progress | None = None
) -> Iterator[Measurements]:
    """Yield a log in blocks, in time order. The whole file is checked before the first."""
    for key in ('time', 'anchor', 'target'):
        if key not in mapping.fields and key not in mapping.fixed:
            raise ConfigurationError(
                f"{mapping.name}: to read the log {path}, add '{key}: COLUMN'"
            )
    return sorted_recording(partial(_blocks, path, mapping), progress)


def _blocks(path: FilePath, mapping: FieldMapping, progress: Progress) -> Iterator[Measurements]:
    chunks = read_chunks(path, progress)
    top = next(chunks, '').split('\n', _LINES_ABOVE_ROWS)
    numbered = all(field.path.isdecimal() for field in mapping.fields.values())
    find = _find_first_row if numbered else _find_header
    skipped, delimiter, header = find(path, top[:_LINES_ABOVE_ROWS], mapping)
    index = {name: _index(path, mapping, name, header) for name in mapping.fields}
    layout = Layout(path, delimiter, header, 0 in (index.get('anchor'), index.get('target')))
    heading = {name: Heading(Column(name, KINDS[name]), name, 1.0) for name in index}
    body, cells = itertools.chain(['\n'.join(top[skipped:])], chunks), None
    for cells in split_chunks(body, layout, skipped + 1):
        table = with_decimal_points(cells, {index[name]: heading[name] for name in index}, layout)
        values = {
            name: convert(path, heading[name], table.columns[index[name]], table.lines)
            for name in index
        }
        rows = mapping.measurements(values)
        if len(rows) and rows.time[0] > _LATEST:
            raise ConfigurationError(
                f'{mapping.fields["time"].place}: time {rows.time[0]:g} s in {path} looks like '
                'milliseconds or finer; give it the unit ms, us or ns'
            )
        yield rows
    if cells is None:
        raise InputError(f'{path}: there are no rows below line {skipped}')


def _find_header(
    path: FilePath, lines: Sequence[str], mapping: FieldMapping
) -> tuple[int, str, list[str]]:
    """Return the number, delimiter and cells of the line that has most of the headings."""
    wanted = {plain(field.path) for field in mapping.fields.values() if not field.path.isdecimal()}
    candidates = [
        (number, delimiter, split_line(line.lstrip('#'), delimiter))
        for number, line in enumerate(lines, 1)
        for delimiter in _DELIMITERS
    ]
    return max(
        candidates, key=lambda found: (len(wanted & set(map(plain, found[2]))), len(found[2]))
    )


def _find_first_row(
    path: FilePath, lines: Sequence[str], mapping: FieldMapping
) -> tuple[int, str, list[str]]:
    """Return how many lines are above the rows, their delimiter, and names for their columns."""
    columns = {name: int(field.path) for name, field in mapping.fields.items()}
    numeric = [number for name, number in columns.items() if KINDS[name] is not Kind.ID]
    for delimiter in _DELIMITERS:
        for skipped, line in enumerate(lines):
            row = split_line(line.rstrip().rstrip(delimiter), delimiter)
            if len(row) < max(columns.values()) or line.startswith('# '):
                continue
            if 2 * sum(_is_number(row[number - 1]) for number in numeric) >= len(numeric):
                names = [f'column {number + 1}' for number in range(len(row))]
                unnamed = [''] * (len(split_line(line, delimiter)) - len(row))
                return skipped, delimiter, names + unnamed
    raise InputError(
        f'{path}: found no row of {max(columns.values())} or more cells with numbers in columns '
        f'{", ".join(map(str, numeric))}, as {mapping.name} expects'
    )


def _is_number(cell: str) -> bool:
    try:
        times_from_cells([cell.replace(',', '.')])
    except CellError:
        return False
    return any(map(str.isdigit, cell))


def _index(path: FilePath, mapping: FieldMapping, name: str, header: Sequence[str]) -> int:
    field = mapping.fields[name]
    if field.path.isdecimal():
        found = [index for index in range(len(header)) if index + 1 == int(field.path)]
    else:
        found = [index for index, text in enumerate(header) if plain(text) == plain(field.path)]
    if len(found) != 1:
        raise ConfigurationError(
            f"{field.place}: {name} is '{field.path}', but {path} has {len(found) or 'no'} such "
            f'columns; counting from 1, it has {", ".join(header)[:300] or "none"}'
        )
    return found[0]
