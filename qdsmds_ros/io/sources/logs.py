"""Applying a mapping to a foreign log: a table, or lines of text or JSON."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.errors import ConfigurationError, InputError, warn
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.io.recordings import sorted_recording
from qdsmds_ros.io.sources.lines import LineDecoder, whole_lines
from qdsmds_ros.io.sources.mappings import Field, FieldMapping
from qdsmds_ros.io.sources.timing import ASSUMED_RATE, OwnClocks, Rounds
from qdsmds_ros.io.text.cells import is_number
from qdsmds_ros.io.text.columns import Column, Heading, Kind, plain
from qdsmds_ros.io.text.encodings import FilePath, Progress, read_chunks
from qdsmds_ros.io.text.rows import LOG_DELIMITERS, Layout, split_line
from qdsmds_ros.io.text.strays import Strays
from qdsmds_ros.io.text.tables import LINES_ABOVE_HEADER, read_columns

_LATEST = 1e11  # s, thousands of years after 1970
_LINES_AT_ONCE = 2000
_JSON_LINE = re.compile(r'[^#,;{]*\{\s*("[^"]*"\s*:|$)')

_Rows = Iterator[tuple[Measurements, Ints]]  # with a number that tells their lines apart


def read_log(
    path: FilePath, mapping: FieldMapping, progress: Progress | None = None
) -> Iterator[Measurements]:
    """Yield a log in blocks, in time order. The whole file is checked before the first."""
    for key in ('anchor', 'target'):
        if f'{{{key}}}' in mapping.topic and key not in {*mapping.fields, *mapping.fixed}:
            raise ConfigurationError(
                f"{mapping.name}: to read the log {path}, add '{key}: COLUMN'"
            )
    return sorted_recording(partial(_blocks, path, mapping), progress)


def _blocks(path: FilePath, mapping: FieldMapping, progress: Progress) -> Iterator[Measurements]:
    chunks = read_chunks(path, progress)
    first = next(chunks, '')
    top = first.split('\n', LINES_ABOVE_HEADER)
    by_number = all(field.numbered for field in mapping.fields.values())
    if mapping.patterns or (
        not by_number and any(map(_JSON_LINE.match, top[:LINES_ABOVE_HEADER]))
    ):
        blocks = _from_lines(path, mapping, itertools.chain([first], chunks))
    else:
        blocks = _from_table(path, mapping, top, chunks)
    timed = 'time' in mapping.fields
    clock = OwnClocks() if timed else Rounds(mapping.rate or ASSUMED_RATE)
    for rows, lines in blocks:
        if len(rows) and rows.time[0] > _LATEST:
            raise ConfigurationError(
                f'{mapping.fields["time"].place}: time {rows.time[0]:g} s in {path} looks like '
                'milliseconds or finer; give it the unit ms, us or ns'
            )
        if not mapping.stamped:
            clock.stamp(rows, lines)
        yield rows
    if not timed and not mapping.rate:
        warn(
            f'{path}: it has no time, so {ASSUMED_RATE:g} rounds a second are assumed; '
            "if that is wrong, give a mapping with 'rate: N'"
        )


def _from_lines(path: FilePath, mapping: FieldMapping, chunks: Iterable[str]) -> _Rows:
    decode, strays, sound = LineDecoder(mapping), Strays(path), 0
    lines = whole_lines(line for chunk in chunks for line in chunk.removesuffix('\n').split('\n'))
    while batch := list(itertools.islice(lines, _LINES_AT_ONCE)):
        found = []
        for number, line in batch:
            if detections := decode(line, {}):
                found.append(detections)
            elif not line.startswith('#'):
                strays.add(number, line, f'this is not what {mapping.name} describes')
        if found:
            sound += len(found)
            yield mapping.joined(found)
    strays.conclude(sound)
    if not sound:
        raise InputError(f'{path}: the file is empty')


def _from_table(
    path: FilePath, mapping: FieldMapping, top: list[str], chunks: Iterable[str]
) -> _Rows:
    numbered = all(field.numbered or field.optional for field in mapping.fields.values())
    find = _find_first_row if numbered else _find_header
    skipped, delimiter, header = find(path, top[:LINES_ABOVE_HEADER], mapping)
    index = {key: _indices(path, key, field, header) for key, field in mapping.fields.items()}
    headings: dict[int, Heading] = {}
    for key, columns in reversed(index.items()):  # where a condition shares a quantity's column
        heading = Heading(Column(key, mapping.fields[key].kind), key, 1.0)
        headings |= dict.fromkeys(columns, heading)
    starts_with_id = 0 in headings and headings[0].column.kind is Kind.ID
    layout = Layout(path, delimiter, header, starts_with_id, Strays(path))
    slots = max(map(len, index.values()))
    body = itertools.chain(['\n'.join(top[skipped:])], chunks)
    for table, lines in read_columns(body, layout, skipped + 1, headings):
        values = {
            key: np.column_stack([table[n] for n in columns * (slots // len(columns))]).ravel()
            for key, columns in index.items()
            if columns
        }
        if mapping.slotted:
            values[mapping.slotted] = np.array(mapping.ids_of_slots(slots) * len(lines), object)
        try:
            rows, kept = mapping.measurements(values)
        except ValueError:
            raise ConfigurationError(
                f'{mapping.name}: a condition compares ids with a number; quote it'
            ) from None
        yield rows[kept], np.repeat(lines, slots)[kept]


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
    numeric = [int(n) for field in fields if field.kind is not Kind.ID for n in field.paths]
    for delimiter in LOG_DELIMITERS:
        rows = {}
        for skipped, line in enumerate(lines):
            row = split_line(line, delimiter)
            if len(row) < max(widest, 1) or line.startswith('# '):
                continue
            if 2 * sum(is_number(row[number - 1]) for number in numeric) >= len(numeric):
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
        f'{", ".join(map(str, numeric))}, as {mapping.name} expects'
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
