"""The picture of `qdsmds locate`. Importing this module needs matplotlib."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from qdsmds_ros.cli.figures import dots
from qdsmds_ros.cli.locate_history import History, Places
from qdsmds_ros.cli.plan_plot import Label, draw_floor_plan, draw_zones, place_labels
from qdsmds_ros.cli.residual_plot import draw_residuals
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.findings.residuals import PeerLinks
from qdsmds_ros.core.models.storeys import storey_at
from qdsmds_ros.io.floor_plans import FloorPlan

_FEW_TAGS, _FEW_ANCHORS = 10, 30  # that each get a name
_MOST_PANELS, _PANELS_IN_A_COLUMN = 12, 4  # for storeys
_BAND_STEPS = 80
_HEADINGS = 40  # arrows
_ANCHOR = '#222222'


def draw(history: History, floor_plans: Sequence[FloorPlan] = ()) -> Figure:
    """Draw each storey from above, height and uncertainty over time, and the residuals."""
    places, span = history.places(), (0.0, history.duration or 1.0)
    storeys = _storeys_shown(history, places)
    figure, panels, height, doubt, rest = _laid_out(len(storeys), bool(history.zones))
    names, tag = np.unique(places.target.astype(str), return_inverse=True)
    fleet = len(names) > _FEW_TAGS
    colours = 'C0' if fleet else to_rgba_array([f'C{n}' for n in range(_FEW_TAGS)])[tag]
    shown = draw_residuals(figure, rest, history.residuals(), history.anchors, span)

    floors, labels, links = history.floors or (0.0,), {}, history.peer_links
    last = len(tag) - 1 - np.unique(tag[::-1], return_index=True)[1]  # each tag's last place
    for storey, plan in zip(storeys, panels, strict=True):
        here = np.maximum(places.floor, 0) == storey
        x, y, _ = places.position[here].T
        plan.scatter(x, y, c=colours if fleet else colours[here], **dots(len(places)))
        _draw_peer_links(plan, links[(storey_at(floors, links.ends[..., 2]) == storey).any(1)])
        _draw_headings(plan, places[here])
        labels[plan] = [
            Label(name, places.position[row, :2], f'C{number}')
            for number, (name, row) in enumerate(zip(names.tolist(), last, strict=True))
            if here[row] and not fleet
        ]
        labels[plan] += draw_zones(plan, history.zones, storey)
        own = storey_at(floors, history.anchors.position[:, 2]) == storey
        labels[plan] += _draw_anchors(plan, history.anchors, own, shown)
        if floor_plans:
            draw_floor_plan(plan, floor_plans[storey])
        plan.set(
            title=_title(places[last[here[last]]], history.floors, storey),
            xlabel='x (m)',
            ylabel='y (m)',
        )
    _frame_alike(panels)

    z = places.position[:, 2] - np.take(floors, places.floor, mode='clip')
    _draw_over_time(height, places.time, z, colours, fleet)
    quantity = 'above floor (m)' if history.floors else 'height (m)'
    height.set(ylabel=quantity, xlim=span, title='Median, and 90 % of the tags' * fleet)
    height.ticklabel_format(axis='y', useOffset=False)
    _draw_uncertainty(doubt, places, fleet)
    doubt.set(xlabel='time (s)', xlim=span)
    place_labels(figure, labels)
    return figure


def _storeys_shown(history: History, places: Places) -> list[int]:
    """Return all storeys from the top down; of a tall building, those with the most estimates."""
    counts = np.bincount(np.maximum(places.floor, 0), minlength=len(history.floors))
    return sorted((-counts).argsort(kind='stable')[:_MOST_PANELS].tolist(), reverse=True)


def _laid_out(count: int, zoned: bool) -> tuple[Figure, list[Axes], Axes, Axes, SubplotSpec]:
    """Return a figure, its `count` plans, its two plots over time, and the room that is left."""
    if count == 1 and not zoned:
        figure = Figure(figsize=(13, 8), constrained_layout=True)
        halves = figure.add_gridspec(1, 2, width_ratios=[5, 7])
        left = halves[0].subgridspec(3, 1, height_ratios=[3.2, 1, 1])
        plan, height, doubt = (figure.add_subplot(left[row]) for row in range(3))
        return figure, [plan], height, doubt, halves[1]
    columns = math.ceil(count / _PANELS_IN_A_COLUMN)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(7 + 8 * columns, max(8, 4 * rows + 2.5)), constrained_layout=True)
    halves = figure.add_gridspec(1, 2, width_ratios=[8 * columns, 7])
    left = halves[0].subgridspec(rows + 1, columns, height_ratios=[*[3] * rows, 1.7])
    under = left[rows, :].subgridspec(1, 2)
    panels = [figure.add_subplot(left[number % rows, number // rows]) for number in range(count)]
    return (
        figure,
        panels,
        figure.add_subplot(under[0], xlabel='time (s)'),
        figure.add_subplot(under[1]),
        halves[1],
    )


def _frame_alike(panels: list[Axes]) -> None:
    """Show the same ground in all panels, at true scale."""
    corners = np.vstack([panel.dataLim.get_points() for panel in panels])
    for panel in panels:
        panel.update_datalim(corners[np.isfinite(corners).all(1)])
        panel.margins(0.08, 0.15 if panel.get_legend() else 0.08)
        panel.set_aspect('equal', 'datalim')


def _title(last: Places, floors: Sequence[float], storey: int) -> str:
    count = len(last)
    view = f'Storey {storey}, at z = {floors[storey]:g} m' if len(floors) > 1 else 'From above'
    if np.isfinite(last.yaw).any():
        return f'{view}, with headings'
    return f'{view}: {count:,} {"tag" if count == 1 else "tags"}' + ' at the end' * (
        len(floors) > 1
    )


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
        axes.legend(loc='upper center', ncol=2, fontsize=8)


def _draw_headings(axes: Axes, places: Places) -> None:
    """Draw some of the bodies' poses as arrows."""
    if len(rows := np.isfinite(places.yaw).nonzero()[0]):
        shown = places[rows[np.linspace(0, len(rows) - 1, _HEADINGS).astype(int)]]
        x, y, _ = shown.position.T
        axes.quiver(x, y, np.cos(shown.yaw), np.sin(shown.yaw), scale=18, width=0.004, zorder=3)


def _draw_anchors(axes: Axes, anchors: Anchors, own: Bools, shown: Ints) -> list[Label]:
    """Draw a storey's `own` anchors. Among many, only those with residuals `shown` get labels."""
    few = own.sum() <= _FEW_ANCHORS
    axes.plot(*anchors.position[own, :2].T, '^', color=_ANCHOR, markersize=7 if few else 3)
    stacked = defaultdict(list)  # anchors that hang above each other share a label
    for row in own.nonzero()[0] if few else shown[own[shown]]:
        stacked[tuple(anchors.position[row, :2].round(1))].append(anchors.id[row])
    return [Label(', '.join(names), np.array(place), _ANCHOR) for place, names in stacked.items()]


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
