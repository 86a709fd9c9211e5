"""What all benchmarks share: where results go, tables, and timing."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors

ROOT = Path(__file__).resolve().parents[1]
# The squared Mahalanobis distances that hold 95 %, in the plane and in space.
ELLIPSE, ELLIPSOID = 5.991, 7.815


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


def warehouse() -> Anchors:
    """Return 200 anchors that hang 8 m apart and 4 to 6 m high, and look down and around."""
    rng = np.random.default_rng(0)
    places = np.column_stack([np.indices((20, 10)).reshape(2, -1).T * 8, rng.uniform(4, 6, 200)])
    rpy = np.column_stack([np.zeros(200), rng.uniform(0.5, 1.5, 200), rng.uniform(-3, 3, 200)])
    return Anchors.create([f'A{row}' for row in range(200)], places, rpy)
