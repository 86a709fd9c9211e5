"""The picture of `qdsmds locate`. Importing this module needs matplotlib."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from qdsmds_ros.cli.figures import dots, literal
from qdsmds_ros.cli.locate_history import History, Places
from qdsmds_ros.cli.residual_plot import draw_residuals
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.findings.residuals import PeerLinks

_FEW_TAGS, _FEW_ANCHORS = 10, 30  # that each get a name
_BAND_STEPS = 80
_HEADINGS = 40  # arrows
_ANCHOR = '#222222'


def draw(history: History) -> Figure:
    """Draw the site from above, height and uncertainty over time, and the anchors' residuals."""
    figure = Figure(figsize=(13, 8), constrained_layout=True)
    halves = figure.add_gridspec(1, 2, width_ratios=[5, 7])
    left = halves[0].subgridspec(3, 1, height_ratios=[3.2, 1, 1])
    plan, height, doubt = (figure.add_subplot(left[row]) for row in range(3))
    places, span = history.places(), (0.0, history.duration or 1.0)
    names, tag = np.unique(places.target.astype(str), return_inverse=True)
    fleet = len(names) > _FEW_TAGS
    colours = 'C0' if fleet else to_rgba_array([f'C{n}' for n in range(_FEW_TAGS)])[tag]
    shown = draw_residuals(figure, halves[1], history.residuals(), history.anchors, span)

    plan.scatter(places.position[:, 0], places.position[:, 1], c=colours, **dots(len(places)))
    _draw_peer_links(plan, history.peer_links)
    _draw_headings(plan, places)
    _draw_anchors(plan, history.anchors, shown)
    for number, name in enumerate([] if fleet else names.tolist()):
        _label(plan, name, places.position[tag == number][-1, :2], f'C{number}')
    title = f'From above: {len(names):,} {"tag" if len(names) == 1 else "tags"}'
    title = 'From above, with headings' if np.isfinite(places.yaw).any() else title
    plan.set(title=title, xlabel='x (m)', ylabel='y (m)')
    plan.set_aspect('equal', 'datalim')

    _draw_over_time(height, places.time, places.position[:, 2], colours, fleet)
    height.set(ylabel='height (m)', xlim=span, title='Median, and 90 % of the tags' * fleet)
    height.ticklabel_format(axis='y', useOffset=False)
    _draw_uncertainty(doubt, places, fleet)
    doubt.set(xlabel='time (s)', xlim=span)
    return figure


def _draw_peer_links(axes: Axes, links: PeerLinks) -> None:
    """Draw the last links between tags, under the tracks."""
    for rejected, colour, name in (
        (False, '0.6', 'last links between tags'),
        (True, 'r', 'rejected'),
    ):
        if len(lines := links.ends[links.rejected == rejected, :, :2]):
            style: dict[str, Any] = {'colors': colour, 'linewidths': 0.6, 'zorder': 0.5}
            axes.add_collection(LineCollection(list(lines), label=name, **style))
    if len(links):
        axes.margins(y=0.15)
        axes.legend(loc='upper center', ncol=2, fontsize=8)


def _draw_headings(axes: Axes, places: Places) -> None:
    """Draw some of the bodies' poses as arrows."""
    if len(rows := np.isfinite(places.yaw).nonzero()[0]):
        shown = places[rows[np.linspace(0, len(rows) - 1, _HEADINGS).astype(int)]]
        x, y, _ = shown.position.T
        axes.quiver(x, y, np.cos(shown.yaw), np.sin(shown.yaw), scale=18, width=0.004, zorder=3)


def _draw_anchors(axes: Axes, anchors: Anchors, shown: Ints) -> None:
    """Draw all anchors. Among many, only those whose residuals are `shown` get their names."""
    few = len(anchors) <= _FEW_ANCHORS
    axes.plot(*anchors.position[:, :2].T, '^', color=_ANCHOR, markersize=7 if few else 3)
    stacked = defaultdict(list)  # anchors that hang above each other share a label
    for row in range(len(anchors)) if few else shown.tolist():
        stacked[tuple(anchors.position[row, :2].round(1))].append(anchors.id[row])
    for place, names in stacked.items():
        _label(axes, ', '.join(names), np.array(place), _ANCHOR)


def _label(axes: Axes, name: str, place: Floats, colour: str) -> None:
    box = {'facecolor': 'white', 'alpha': 0.7, 'pad': 1, 'linewidth': 0}
    style: dict[str, Any] = {'color': colour, 'size': 9, 'bbox': box, 'in_layout': False}
    axes.annotate(literal(name[:20]), tuple(place), (5, 4), textcoords='offset points', **style)


def _draw_over_time(axes: Axes, time: Floats, values: Floats, colour: Any, fleet: bool) -> None:
    """Draw a dot for each value, or for a fleet the median and a band."""
    if not fleet:
        axes.scatter(time, values, c=colour, **dots(len(time)))
        return
    step = np.interp(time, [time.min(), time.max()], [0, _BAND_STEPS - 1]).round()
    steps = [step == number for number in np.unique(step)]
    times = [time[rows].mean() for rows in steps]
    low, median, high = np.transpose([np.percentile(values[rows], [5, 50, 95]) for rows in steps])
    axes.fill_between(times, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.plot(times, median, '.-', color=colour, markersize=3)


def _draw_uncertainty(axes: Axes, places: Places, fleet: bool) -> None:
    deviations = np.sqrt(places.variance).T
    level = len(places) > 1 and not np.ptp(places.position[:, 2])  # the height was given
    kinds = [('in plan', 'k'), ('in height', 'c')][: 1 if level else 2]
    for (name, colour), deviation in zip(kinds, deviations, strict=False):
        _draw_over_time(axes, places.time, deviation, colour, fleet)
        axes.plot([], [], 'o', color=colour, markersize=4, label=name)
    # The first estimates of a track can be far less certain than all the rest.
    axes.set(ylabel='deviation (m)', ylim=(0, 1.5 * np.percentile(deviations, 99)))
    axes.legend(loc='upper right', ncol=2, fontsize=8)
