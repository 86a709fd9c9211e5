"""A storey from above: its floor plan, its zones, and labels that keep clear of each other."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D, Bbox

from qdsmds_ros.cli.figures import literal
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.zones.zones import Zone, name_places
from qdsmds_ros.io.floor_plans import FloorPlan

_ZONE = '#8a5a00'
_MOST_LABELS = 300  # that are tried in one panel
_LONGEST_LABEL = 24  # letters
# Where a label may stand, best first: its offset in points, and the side of it that lies there.
_BESIDE = [(5, 4, 'left', 'bottom'), (-5, 4, 'right', 'bottom'), (5, -5, 'left', 'top')]
_BESIDE += [(-5, -5, 'right', 'top'), (0, 16, 'center', 'bottom'), (0, -17, 'center', 'top')]
_WITHIN = [(0, rise, 'center', 'center') for rise in (0, -12, 12, -24, 24)]


class Label(NamedTuple):
    """Text for a place. That of a zone stands on its place, and any other beside it."""

    text: str
    place: Floats
    colour: str
    of_zone: bool = False


def draw_floor_plan(axes: Axes, plan: FloorPlan) -> None:
    """Lay a plan under all else, in pale grey. The view stays that of what lies on it."""
    x, y, yaw = plan.origin
    placed = Affine2D().rotate(yaw).translate(x, y)
    limits = axes.dataLim.frozen()
    extent = (0, plan.size[0], 0, plan.size[1])
    style: dict[str, Any] = {'cmap': 'gray', 'vmin': -200, 'vmax': 255, 'zorder': 0}
    image = axes.imshow(plan.grey, extent=extent, transform=placed + axes.transData, **style)
    image.sticky_edges.x[:], image.sticky_edges.y[:] = [], []
    axes.dataLim.set(limits)
    axes.autoscale()


def draw_zones(axes: Axes, zones: Sequence[Zone], storey: int) -> list[Label]:
    """Draw the outlines of a storey's zones, and return their labels, the largest zone's first."""
    if not (own := name_places(zones, storey)):
        return []
    style: dict[str, Any] = {'edgecolors': _ZONE, 'linewidths': 0.8, 'zorder': 0.4}
    outlines = [zone.corners for zone, _, _ in own]
    axes.add_collection(PolyCollection(outlines, facecolors=(1, 0.8, 0.3, 0.08), **style))
    return [Label(zone.name, place, _ZONE, of_zone=True) for zone, place, _ in own]


def place_labels(figure: Figure, labels: dict[Axes, list[Label]]) -> None:
    """Give each label in turn the first place that is free. One that finds none is left out."""
    canvas: Any = FigureCanvasAgg(figure)
    renderer = canvas.get_renderer()
    figure.draw(renderer)  # which settles the layout, and so the scale of each panel
    for axes, own in labels.items():
        marks = axes.transData.transform(
            [each.place for each in own if not each.of_zone] or [[0, 0]]
        )
        radius = 3 * figure.dpi / 72
        taken = [Bbox(np.array([mark - radius, mark + radius])) for mark in marks]
        for label in own[:_MOST_LABELS]:
            if box := _placed(axes, label, taken, renderer):
                taken.append(box)


def _placed(axes: Axes, label: Label, taken: list[Bbox], renderer: Any) -> Bbox | None:
    ground = {'facecolor': 'white', 'alpha': 0.7, 'pad': 0.5, 'linewidth': 0}
    style: dict[str, Any] = {'color': label.colour, 'size': 8, 'bbox': ground, 'in_layout': False}
    name = literal(label.text[:_LONGEST_LABEL])
    text = axes.annotate(name, tuple(label.place), (0, 0), textcoords='offset points', **style)
    for right, up, horizontal, vertical in _WITHIN if label.of_zone else _BESIDE:
        text.set(position=(right, up), ha=horizontal, va=vertical)
        box = text.get_window_extent(renderer).padded(1)
        inside = axes.bbox.contains(box.x0, box.y0) and axes.bbox.contains(box.x1, box.y1)
        if inside and not box.count_overlaps(taken):
            return box
    text.remove()
    return None
