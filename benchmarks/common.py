"""What all benchmarks share: where results go, tables, and timing."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def output_path(name: str) -> Path:
    """Return the path of a result in the `build` folder."""
    (ROOT / 'build').mkdir(exist_ok=True)
    return ROOT / 'build' / name


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, with aligned columns."""
    cells = [list(header), *([_text(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ['-' * width for width in widths])
    print(f'\n{title}\n')
    for row in cells:
        print('| ' + ' | '.join(map(str.ljust, row, widths)) + ' |', flush=True)


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the median processor time of `work`."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return statistics.median(times)


def _text(cell: object) -> str:
    return f'{cell:.3f}' if isinstance(cell, float) else str(cell)
