"""Tables that were written as JSON: a list with an object for each row."""

import json
import os
from collections.abc import Iterator, Sequence

from qdsmds_ros.core.base.errors import InputError
from qdsmds_ros.io.text.columns import Column
from qdsmds_ros.io.text.encodings import FilePath, read_chunks
from qdsmds_ros.io.text.headers import match_header
from qdsmds_ros.io.text.tables import Block, convert
from qdsmds_ros.io.text.writing import is_json


def is_json_table(path: FilePath) -> bool:
    """Say whether a file is JSON by name and by content. Earlier releases wrote CSV to any."""
    regular = os.path.isfile(os.path.expanduser(path))  # a pipe can be read only once
    return is_json(path) and regular and next(read_chunks(path), '').lstrip().startswith('[')


def read_json_table(path: FilePath, columns: Sequence[Column], *, example: str) -> Iterator[Block]:
    """Yield the wanted `columns` as one block. Errors count a line for each row, as we write."""
    try:
        rows = json.loads(''.join(read_chunks(path)), parse_int=str, parse_float=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f'{path}: this is not JSON: {error}') from None
    if not rows or not all(isinstance(row, dict) for row in rows):
        raise InputError(f'{path}: give a list of objects, each with the keys {example}')
    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines = range(2, len(rows) + 2)
    values = {}
    for index, heading in match_header(str(path), keys, columns, example).items():
        cells = ['' if (cell := row.get(keys[index])) is None else str(cell) for row in rows]
        values[heading.column.name] = convert(path, heading, cells, lines)
    yield Block(values, lines)
