"""Each anchor's residuals over time. Importing this module needs matplotlib."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D

from qdsmds_ros.cli.figures import dots, literal
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Columns, Floats, Ints
from qdsmds_ros.core.findings.residuals import Residuals

_MOST_ANCHORS = 10
_MOST_STRETCHES, _STRETCH_SAMPLES = 150, 8  # along the time axis, and the fewest values in each
_TROUBLED = 0.3  # the share of a stretch's values at which it is shaded
_COLOURS = {
    'used': '#3d78b8',
    'reads long, corrected': '#e69f00',
    'rejected': '#d62728',
    'stale': '#7b3fa0',
}


@dataclass(eq=False)
class _Values(Columns):
    """The residuals of one column of the picture."""

    time: Floats
    anchor: Ints
    value: Floats
    verdict: Ints  # in the order of the colours


def draw_residuals(
    figure: Figure,
    area: SubplotSpec,
    residuals: Residuals,
    anchors: Anchors,
    span: tuple[float, float],
) -> Ints:
    """Fill the right `area` with a row for each anchor, or for the worst of many. Return those."""
    columns = {title: values for title, values in _columns(residuals).items() if len(values)}
    every = _Values.concatenate(list(columns.values()))
    counts = np.bincount(every.anchor, minlength=len(anchors))
    trouble = np.bincount(every.anchor, every.verdict > 0, len(anchors)) / (counts + 10)
    trouble[counts == 0] = -1
    shown = np.sort(np.argsort(-trouble, kind='stable')[:_MOST_ANCHORS])
    layout = area.subgridspec(len(shown), len(columns))
    grid = layout.subplots(sharex=True, sharey='col', squeeze=False)
    for strips, (title, values) in zip(grid.T, columns.items(), strict=True):
        limit = _limit(values)
        for axes, anchor in zip(strips, shown.tolist(), strict=True):
            _draw_strip(axes, values[values.anchor == anchor], limit, span)
        strips[0].set(title=title, xlim=span, ylim=(-1.1 * limit, 1.1 * limit))
        strips[-1].set_xlabel('time (s)')
    for axes, name in zip(grid[:, 0], anchors.id[shown], strict=True):
        axes.set_ylabel(literal(name[:20]), rotation=0, ha='right', va='center', weight='bold')
    which = f'the {len(shown)} least trusted of {len(anchors)} anchors'
    which = which if len(shown) < len(anchors) else 'each anchor'
    figure.suptitle(f'Measured less expected, for {which}', x=0.72)
    marks = [Line2D([], [], color=colour, marker='o', ls='') for colour in _COLOURS.values()]
    figure.supxlabel(' ', size=16)  # leaves room for the legend
    figure.legend(marks, list(_COLOURS), loc='lower right', ncol=len(marks), frameon=False)
    return shown


def _columns(rows: Residuals) -> dict[str, _Values]:
    """Return the values by their kind. A difference counts for its reference too, negated."""
    verdict = np.select([rows.stale, rows.rejected, rows.obstructed], [3, 2, 1], 0)

    def values(quantity: int, anchor: Ints, factor: float, among: Any = True) -> _Values:
        every = _Values(rows.time, anchor, rows.value[:, quantity] * factor, verdict)
        return every[rows.measured[:, quantity] & among]

    paired = rows.reference >= 0
    ends = [values(0, rows.anchor, 1, paired), values(0, rows.reference, -1, paired)]
    return {
        'range (m)': values(0, rows.anchor, 1, ~paired),
        'range difference (m)': _Values.concatenate(ends),
        'azimuth (deg)': values(1, rows.anchor, np.degrees(1)),
        'elevation (deg)': values(2, rows.anchor, np.degrees(1)),
    }


def _limit(values: _Values) -> float:
    """Return a scale that shows the noise and most faults. Larger ones lie on its edge."""
    sizes = abs(values.value[np.isfinite(values.value)])
    median, most = np.percentile(sizes, [50, 99]) if len(sizes) else (0, 1)
    return float(max(min(1.2 * most, 40 * median), 8 * median, 0.01))


def _draw_strip(axes: Axes, values: _Values, limit: float, span: tuple[float, float]) -> None:
    axes.axhline(0, color='k', linewidth=0.5)
    axes.tick_params(labelsize=8)
    if not len(values):
        axes.text(0.5, 0.7, 'none', transform=axes.transAxes, ha='center', color='grey')
        return
    colours = to_rgba_array(list(_COLOURS.values()))
    possible = min(len(values) // _STRETCH_SAMPLES, len(np.unique(values.time)) // 2)
    stretches = min(max(possible, 1), _MOST_STRETCHES)
    stretch = np.interp(values.time, span, [0, stretches - 1e-6]).astype(int)
    counts = np.zeros((stretches, len(colours)))
    np.add.at(counts, (stretch, values.verdict), 1)
    shares = counts[:, 1:] / np.maximum(counts.sum(1, keepdims=True), 1)
    shade = colours[1 + shares.argmax(1)]
    shade[:, 3] = np.where(shares.sum(1) >= _TROUBLED, 0.35 * shares.sum(1), 0)
    box = (*span, -1.1 * limit, 1.1 * limit)
    axes.imshow(shade[None], extent=box, aspect='auto', interpolation='nearest')
    clipped = values.value.clip(-limit, limit)
    axes.scatter(values.time, clipped, c=colours[values.verdict], **dots(4 * len(values)))
