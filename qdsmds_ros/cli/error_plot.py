"""The picture of `qdsmds evaluate`. Importing this module needs matplotlib."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qdsmds_ros.cli.figures import literal
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.findings.evaluation import Errors, rows_by_target, score

_MOST_LABELS = 20


def draw(estimates: Positions, truth: Positions, errors: Errors) -> Figure:
    """Draw the tracks from above, the error over time, and its distribution."""
    figure = Figure(figsize=(11, 5.5), constrained_layout=True)
    grid = figure.add_gridspec(2, 2)
    colours = {name: f'C{index}' for index, name in enumerate(rows_by_target(estimates.target))}
    _draw_tracks(figure.add_subplot(grid[:, 0]), estimates, truth, colours)
    _draw_history(figure.add_subplot(grid[0, 1]), errors, colours)
    _draw_distribution(figure.add_subplot(grid[1, 1]), errors)
    return figure


def _draw_tracks(
    axes: Axes, estimates: Positions, truth: Positions, colours: dict[str, str]
) -> None:
    for name, rows in rows_by_target(estimates.target).items():
        x, y, _ = estimates.position[rows].T
        axes.plot(x, y, '.', color=colours[name], markersize=3, rasterized=True)
        if len(colours) <= _MOST_LABELS:
            axes.annotate(literal(name), (x[-1], y[-1]), xytext=(4, 4), textcoords='offset points')
    for rows in rows_by_target(truth.target).values():
        x, y, _ = truth.position[rows].T
        axes.plot(x, y, 'k-+', linewidth=0.6, markevery=[0])
    axes.set(
        title='From above: estimates (dots) and truth (black)', xlabel='x (m)', ylabel='y (m)'
    )
    axes.set_aspect('equal', 'datalim')


def _draw_history(axes: Axes, errors: Errors, colours: dict[str, str]) -> None:
    elapsed = errors.time - errors.time.min()
    for name, rows in rows_by_target(errors.target).items():
        distance = errors.distance[rows]
        axes.plot(elapsed[rows], distance, '.', color=colours[name], markersize=3, rasterized=True)
    axes.set(title='Error over time', xlabel='time (s)', ylabel='error (m)', ylim=(0, None))


def _draw_distribution(axes: Axes, errors: Errors) -> None:
    result = score(errors)
    percent = np.linspace(0, 100, 501)
    axes.plot(np.percentile(errors.distance, percent), percent, 'k')
    axes.plot(result.median, 50, 'o', label=f'median {result.median:.3f} m')
    axes.plot(result.p95, 95, 's', label=f'p95 {result.p95:.3f} m')
    axes.set(title='Distribution', xlabel='error (m)', ylabel='estimates within (%)')
    axes.set_xlim(0, 2 * result.p95 or None)
    axes.grid(alpha=0.3)
    axes.legend(loc='lower right')
