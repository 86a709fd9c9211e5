"""Between the text of cells and their values: in bulk, and one by one only where that fails."""

import contextlib
import functools
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdsmds_ros.core.base.arrays import Floats, Ids
from qdsmds_ros.io.text.encodings import UNDECODED, UNDECODED_MEND
from qdsmds_ros.io.text.times_of_day import seconds_since_midnight

NO_NUMBER = 'is not a number; write it like 1234.5, with no unit'
NO_HEXADECIMAL = 'is not a hexadecimal number'
NO_TIME = 'is not a time; write seconds, 13:00:05.25 or 2025-04-24T13:00:05.25Z'

_NOT_MEASURED = {'', '-', '\u2013', '\u2014', 'na', 'n/a', '#n/a', 'null', 'none', '~', '.nan'}
_LARGEST_EXACT = 1e30
_HEXADECIMAL = re.compile(r'-?(0x)?[\da-f]{1,16}', re.IGNORECASE)
_FORMULA = re.compile(r"(?![-+][\d.]+$)'*[-+=@]")  # a spreadsheet would run it
_ISO_DATE = re.compile(
    r'(\d{4})[-/](\d\d)[-/](\d\d)(?:[T ](\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?'
    r' ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?',
    re.IGNORECASE,
)


class CellError(ValueError):
    """The cell in `row` cannot be read. The message continues a sentence that quotes it."""

    def __init__(self, row: int, complaint: str) -> None:
        """Keep the row, from which the caller knows the line."""
        super().__init__(complaint)
        self.row = row


def ids_from_cells(cells: Sequence[str], required: bool = True) -> Ids:
    """Return ids as typed, without surrounding spaces or the guard of `cell_from_id`."""
    names, numbers = [], defaultdict[str, int](itertools.count().__next__)
    rows = np.fromiter(map(numbers.__getitem__, cells), int, len(cells))
    for cell in numbers:
        name = cell.strip().rstrip('\0')  # fixed-width exports pad with zeros
        if (required and not name) or UNDECODED in name:
            raise CellError(cells.index(cell), UNDECODED_MEND if name else 'is empty; give an id')
        names.append(name[1:] if name[:1] == "'" and _FORMULA.match(name) else name)
    return np.array(names, object)[rows]


@functools.lru_cache(maxsize=1 << 15)
def cell_from_id(name: str) -> str:
    """Return an id as a CSV cell that a spreadsheet does not take for a formula."""
    if _FORMULA.match(name):
        name = "'" + name
    return '"{}"'.format(name.replace('"', '""')) if re.search('[",;\r\n]|^#', name) else name


def numbers_from_cells(cells: Sequence[str]) -> Floats:
    """Return numbers, with NaN for cells that say that nothing was measured."""
    return _convert(cells, number_from_text, NO_NUMBER)


def hexadecimals_from_cells(cells: Sequence[str]) -> Floats:
    """Return the numbers in cells that are written in base 16."""
    return _convert_each(cells, hexadecimal_from_text, NO_HEXADECIMAL)


def exact_from_cells(cells: Sequence[str], hexadecimal: bool) -> NDArray[Any]:
    """Return the numbers in cells as `Decimal` objects, which keep every digit."""
    parse = functools.partial(exact_from_text, hexadecimal=hexadecimal)
    return _convert_each(cells, parse, NO_HEXADECIMAL if hexadecimal else NO_NUMBER, object)


def times_from_cells(cells: Sequence[str]) -> Floats:
    """Return numbers, with seconds since 1970 for ISO dates. A date with no zone is in UTC."""
    return _convert(cells, time_from_text, NO_TIME)


def _convert(cells: Sequence[str], parse: Callable[[str], float], complaint: str) -> Floats:
    """Try the quickest ways first: one value throughout, plain numbers, those with gaps."""
    if cells and cells[0] == cells[-1] and cells.count(cells[0]) == len(cells):
        return _convert_each(cells[:1], parse, complaint).repeat(len(cells))
    with contextlib.suppress(ValueError):
        return np.fromiter(map(float, cells), float, len(cells))
    with contextlib.suppress(ValueError):
        return np.fromiter([float(cell or 'nan') for cell in cells], float, len(cells))
    return _convert_each(cells, parse, complaint)


def _convert_each(
    cells: Sequence[str], parse: Callable[[str], Any], complaint: str, dtype: type = float
) -> NDArray[Any]:
    values = {}
    for cell in dict.fromkeys(cells):
        try:
            values[cell] = parse(cell.strip())
        except ValueError:
            raise CellError(cells.index(cell), complaint_about(cell, complaint)) from None
    return np.array(list(map(values.__getitem__, cells)), dtype)


def complaint_about(text: str, usual: str) -> str:
    """Return the `usual` complaint about text that cannot be read, or one that fits it better."""
    if usual != NO_HEXADECIMAL and is_hexadecimal(text) and re.search(r'\d', text):
        return "is not a number; if it is hexadecimal, give its field 'base: 16' in a mapping"
    return usual


def is_number(cell: str) -> bool:
    """Say whether a cell holds a number or a date, with either decimal mark."""
    try:
        return math.isfinite(time_from_text(cell.strip().replace(',', '.')))
    except ValueError:
        return False


def is_hexadecimal(cell: str) -> bool:
    """Say whether a cell holds a number in base 16."""
    return _HEXADECIMAL.fullmatch(cell.strip()) is not None


def number_from_text(text: str) -> float:
    """Return a number, or NaN for the ways to say that there is none, or raise a `ValueError`."""
    return math.nan if text.lower() in _NOT_MEASURED else float(text.replace('\u2212', '-'))


def hexadecimal_from_text(text: str) -> float:
    """Return a number that is written in base 16, or NaN if the text means not measured."""
    if is_hexadecimal(text):
        return float(int(text, 16))
    if not math.isnan(number_from_text(text)):
        raise ValueError(text)
    return math.nan


def exact_from_text(text: str, hexadecimal: bool = False) -> Decimal:
    """Return a number with every digit, which a float would not keep."""
    rounded = hexadecimal_from_text(text) if hexadecimal else number_from_text(text)
    if not abs(rounded) < _LARGEST_EXACT:
        return Decimal('NaN')
    if hexadecimal or not rounded:
        return Decimal(int(text, 16) if hexadecimal else 0)
    return Decimal(text.replace('\u2212', '-'))


def time_from_text(text: str) -> float:
    """Return a number, or the seconds of a time of day or of an ISO date."""
    if (of_day := seconds_since_midnight(text)) is not None:
        return of_day
    date = _ISO_DATE.fullmatch(text)
    if not date:
        return number_from_text(text)
    year, month, day, hour, minute, second, sign, zone_hours, zone_minutes = date.groups('0')
    start = datetime(int(year), int(month), int(day), int(hour), int(minute), tzinfo=timezone.utc)
    zone = (int(zone_hours) * 3600 + int(zone_minutes) * 60) * (-1 if sign == '-' else 1)
    return start.timestamp() - zone + float(second.replace(',', '.'))
