"""The one writer of tables."""

import contextlib
import itertools
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdsmds_ros.core.base.arrays import Table
from qdsmds_ros.io.text.cells import cell_from_id
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.output import atomic_output

TEXT = '%s'  # an id, or a number with all of its digits
_ROWS_AT_ONCE = 10_000


@contextlib.contextmanager
def table_writer(
    path: FilePath,
    formats: Mapping[str, str],
    columns_of: Callable[[Table], Sequence[NDArray[Any]]],
) -> Iterator[Callable[[Table], None]]:
    """Yield a function that appends a table to a file, which appears when the block ends.

    The file is CSV, or JSON if it is so named.
    `formats` gives each column's name and printf format, in the order of `columns_of(table)`.
    """
    as_json, separator = is_json(path), '\n'
    with atomic_output(path) as stream:

        def write(table: Table) -> None:
            nonlocal separator
            for start in range(0, len(table), _ROWS_AT_ONCE):
                columns = columns_of(table[start : start + _ROWS_AT_ONCE])
                if as_json:
                    stream.write(separator + _objects(columns, list(formats)))
                    separator = ',\n'
                else:
                    stream.write(_lines(columns, list(formats.values())))

        stream.write('[' if as_json else ','.join(formats) + '\n')
        yield write
        stream.write('\n]\n' if as_json else '')


def is_json(path: FilePath) -> bool:
    """Say whether a file's name asks for JSON."""
    return Path(path).suffix.lower() == '.json'


def number_text(value: float) -> str:
    """Return the shortest text that gives `value` to nine decimals, or none for NaN."""
    return '' if value != value else repr(round(value, 9) + 0.0)


def _lines(columns: Sequence[NDArray[Any]], formats: Sequence[str]) -> str:
    cells, used = [], []
    for column, form in zip(columns, formats, strict=True):
        if form == TEXT:
            values = column.tolist()
            text_of = _cell if column.dtype == object else number_text
            texts = {value: text_of(value) for value in set(values)}
            cells.append(list(map(texts.__getitem__, values)))
        elif np.isnan(column).all():
            form = ''
        else:
            cells.append(column.tolist())
        used.append(form)
    row = ','.join(used) + '\n'
    return (row * len(columns[0])) % tuple(itertools.chain.from_iterable(zip(*cells, strict=True)))


def _cell(value: object) -> str:
    return cell_from_id(value) if isinstance(value, str) else '' if value is None else str(value)


def records(columns: Sequence[NDArray[Any]], names: Sequence[str]) -> list[dict[str, Any]]:
    """Return each row as JSON has it, with None for a number that is not finite."""
    cells = [
        [
            None if isinstance(value, float) and not math.isfinite(value) else value
            for value in values
        ]
        for values in (column.tolist() for column in columns)
    ]
    return [dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True)]


def _objects(columns: Sequence[NDArray[Any]], names: Sequence[str]) -> str:
    return ',\n'.join(json.dumps(row, ensure_ascii=False) for row in records(columns, names))
