"""The picture of `qdsmds calibrate`. Importing this module needs matplotlib."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qdsmds_ros.cli.figures import literal
from qdsmds_ros.core.calibration.procedure import Calibration

_PANELS = (('range (m)', 1.0), ('leftwards (deg)', 180 / np.pi), ('upwards (deg)', 180 / np.pi))


def draw(result: Calibration) -> Figure:
    """Draw the site, and each anchor's residuals before and after."""
    figure = Figure(figsize=(12, 6), constrained_layout=True)
    names = list(map(literal, result.anchors.id))
    measured = np.flatnonzero(np.isfinite(result.residuals[1]).any(0)).tolist()
    grid = figure.add_gridspec(max(len(measured), 1), 2)
    _draw_site(figure.add_subplot(grid[:, 0]), result, names)
    for index, column in enumerate(measured):
        axes = figure.add_subplot(grid[index, 1])
        _draw_residuals(axes, result, column, names)
        if not index:
            axes.set_title('Residuals where not fitted: median, 10th to 90th percentile')
            axes.legend()
    return figure


def _draw_site(axes: Axes, result: Calibration, names: list[str]) -> None:
    x, y, _ = result.walk.position.T
    axes.scatter(x, y, 4, result.walk.region, cmap='Dark2', rasterized=True)
    x, y, _ = result.anchors.position.T
    axes.plot(x, y, 'k^')
    for name, *point in zip(names, x, y, strict=True):
        axes.annotate(name, (point[0], point[1]), xytext=(4, 4), textcoords='offset points')
    title = 'From above: anchors, and the regions left out in turn'
    axes.set(title=title, xlabel='x (m)', ylabel='y (m)')
    axes.set_aspect('equal', 'datalim')


def _draw_residuals(axes: Axes, result: Calibration, column: int, names: list[str]) -> None:
    label, scale = _PANELS[column]
    for stage, shift, table in zip(('before', 'after'), (-1, 1), result.residuals, strict=True):
        values, anchor = scale * table[:, column], result.walk.anchor
        given = np.isfinite(values)
        rows = np.unique(anchor[given])
        spans = [np.percentile(values[given & (anchor == row)], [10, 50, 90]) for row in rows]
        low, middle, high = np.reshape(spans, (-1, 3)).T
        bars = [middle - low, high - middle]
        axes.errorbar(rows + 0.12 * shift, middle, bars, fmt='o', label=stage)
    axes.axhline(0, color='k', linewidth=0.6)
    axes.set_xticks(range(len(names)))
    axes.set_xticklabels(names, rotation=90 if len(names) > 10 else 0)
    axes.set_ylabel(label)
