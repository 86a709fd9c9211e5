"""From the text of a delimited file to columns of cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from qdsmds_ros.core.base.errors import InputError, warn
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.strays import Strays

MAX_COLUMNS = 20_000
LOG_DELIMITERS = ';\t|, '  # commas and spaces come last, since they also occur inside cells

_ROWS_THAT_SET_A_FORMAT = 20
_SPREADSHEET_ERROR = re.compile(r'#N/A|#[A-Z/0]+[!?]|##+')


@dataclass(frozen=True)
class Layout:
    """How the lines of one file divide into cells."""

    path: FilePath
    delimiter: str  # a space stands for any run of spaces
    header: Sequence[str]
    starts_with_id: bool
    strays: Strays | None = None  # where the rows of a log go that do not fit; others are errors
    unfilled: int = 0  # how many of the header's last columns a row may lack

    @property
    def least_cells(self) -> int:
        """Return how many cells a row must have."""
        named = max(index for index, text in enumerate(self.header, 1) if text.strip())
        return named - self.unfilled


@dataclass(frozen=True)
class Cells:
    """Consecutive rows of a file, column by column, and the line that each row is on."""

    columns: Sequence[Sequence[str]]
    lines: Sequence[int]

    def without(self, rows: Collection[int]) -> 'Cells':
        """Return all rows but those."""
        kept = [row not in rows for row in range(len(self.lines))]
        columns = [list(itertools.compress(column, kept)) for column in self.columns]
        return Cells(columns, list(itertools.compress(self.lines, kept)))


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, or none if it is not delimited text."""
    if line.count(delimiter) >= MAX_COLUMNS and len(line.split()) >= MAX_COLUMNS * (
        delimiter == ' '
    ):
        return []
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def for_short_rows(layout: Layout, lines: Sequence[str], needed: int) -> Layout:
    """Accept rows that all lack the same last columns, if the first `needed` ones are there."""
    rows = (split_line(line, layout.delimiter) for line in lines if re.search(r'\d', line))
    widths = Counter(len(row) for row in rows if row != layout.header)
    usual = max(widths, key=widths.__getitem__, default=0)
    if usual < needed or max(widths) >= layout.least_cells:
        return layout
    lacking = ', '.join(text.strip() for text in layout.header[usual : layout.least_cells])
    warn(
        f'{layout.path}: the rows have {usual} cells where the header has {layout.least_cells}, '
        f'so they are taken to lack {lacking:.200}; if they lack others, mend the header'
    )
    return replace(layout, unfilled=layout.least_cells - usual)


def split_chunks(chunks: Iterable[str], layout: Layout, line: int) -> Iterator[Cells]:
    """Yield the cells of text that starts on `line`, leaving out empty rows and comments."""
    for chunk in chunks:
        if not chunk.endswith('\n'):
            chunk = _finish_last_line(chunk, layout, line)
        count = chunk.count('\n')
        cells = _split_regular(chunk, layout, range(line, line + count))
        cells = cells or _split_irregular(chunk, layout, line)
        line += count
        if cells.lines:
            yield cells


def _split_regular(chunk: str, layout: Layout, lines: range) -> Cells | None:
    """Split at one stroke, if every line is a plain row of the header's width."""
    delimiter, width = layout.delimiter, len(layout.header)
    if '"' in chunk or '#' in chunk or delimiter == ' ':
        return None
    cells = chunk.replace('\n', f'{delimiter}\n{delimiter}').split(delimiter)
    cells.pop()
    if cells[width :: width + 1] != ['\n'] * len(lines):
        return None
    columns = [cells[index :: width + 1] for index in range(width)]
    if layout.header[0] in columns[0] or not all(map(str.strip, columns[0])):
        return None  # perhaps a repeated header, or a row of empty cells
    return Cells(columns, lines)


def _split_irregular(chunk: str, layout: Layout, first_line: int) -> Cells:
    texts = ['' if _is_comment(text, layout) else text + '\n' for text in chunk.split('\n')]
    rows, lines, start = [], [], 0
    while start < len(texts):
        remaining = (texts[index] for index in range(start, len(texts)))
        reader = csv.reader(
            remaining, delimiter=layout.delimiter, skipinitialspace=True, strict=True
        )
        first = start
        try:
            for row in reader:
                if ''.join(row).strip() and row != layout.header:
                    if len(row) != len(layout.header):
                        _check_width(row, layout)
                    rows.append(row)
                    lines.append(first_line + start)
                start = first + reader.line_num
        except (csv.Error, InputError) as error:
            complaint = (
                f'{error}; check its quotes' if isinstance(error, csv.Error) else str(error)
            )
            if not layout.strays:
                raise InputError(
                    f'{layout.path}, line {first_line + start}: {complaint}'
                ) from None
            layout.strays.add(first_line + start, texts[start], complaint)
            start += 1  # a quote that it opened must not swallow the next lines
    columns = list(itertools.zip_longest(*rows, fillvalue=''))
    return Cells(columns + [[''] * len(rows)] * (len(layout.header) - len(columns)), lines)


def _is_comment(text: str, layout: Layout) -> bool:
    """Tell a comment from a row that starts with an id such as #1, or with #REF!."""
    if not text.lstrip().startswith('#'):
        return False
    row = split_line(text, layout.delimiter)
    if len(row) != len(layout.header) or row[1:] == layout.header[1:]:
        return True
    is_id = layout.starts_with_id and row[0][1:2].isalnum()
    return not (is_id or _SPREADSHEET_ERROR.fullmatch(row[0]))


def _check_width(row: Sequence[str], layout: Layout) -> None:
    width = layout.least_cells
    if len(row) < width or ''.join(row[len(layout.header) :]).strip():
        mend = 'give every column a cell' if len(row) < width else 'check for stray separators'
        raise InputError(f'{len(row)} cells where the header has {width}; {mend}')


def _finish_last_line(chunk: str, layout: Layout, first_line: int) -> str:
    """End the last line, or leave it out if whatever wrote it was stopped on the way."""
    *before, last = chunk.split('\n')
    row = split_line(last, layout.delimiter)
    if ''.join(row).strip() and not _is_comment(last, layout) and not last.count('"') % 2:
        recent = [split_line(text, layout.delimiter) for text in before[-_ROWS_THAT_SET_A_FORMAT:]]
        if len(row) < layout.least_cells or _ends_early(row, recent):
            line = first_line + len(before)
            warn(f'{layout.path}, line {line}: the last line is cut short, and is left out')
            return chunk.removesuffix(last)
    return chunk + '\n'


def _ends_early(row: Sequence[str], recent: Sequence[Sequence[str]]) -> bool:
    """Tell whether the last cell is a bare sign, or lacks decimals that all before it have."""
    decimals = [len(cells[-1].partition('.')[2]) for cells in (*recent, row) if cells]
    usual = set(decimals[:-1])
    fixed = len(recent) == _ROWS_THAT_SET_A_FORMAT and len(usual) == 1
    return row[-1] == '-' or (fixed and decimals[-1] < min(usual))
