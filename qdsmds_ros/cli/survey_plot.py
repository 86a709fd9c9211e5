"""The picture of `qdsmds survey`. Importing this module needs matplotlib."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from qdsmds_ros.cli.figures import literal
from qdsmds_ros.core.survey.procedure import Survey

_MOST_LABELS = 60


def draw(result: Survey) -> Figure:
    """Draw the anchors, where they face and the walk, from above and from the side."""
    figure = Figure(figsize=(9, 9), constrained_layout=True)
    anchors, walk = result.anchors, result.fit.walk
    aims = np.isfinite(result.turn_std[result.determined])
    views = figure.subplots(2, gridspec_kw={'height_ratios': [3, 1]})
    for axes, second in zip(views, (1, 2), strict=True):
        plane = [0, second]
        places = anchors.position[:, plane]
        axes.plot(*walk.position[walk.other < 0][:, plane].T, '.', markersize=1, rasterized=True)
        axes.plot(*places.T, 'k^')
        if aims.any():
            ahead = anchors.rotation[aims][:, plane, 0].T
            axes.quiver(*places[aims].T, *ahead, color='C1', scale=20, width=0.003)
        stds = result.position_std[result.determined]
        for name, place, std in zip(anchors.id, places, stds, strict=True):
            axes.add_patch(Circle(place, 3 * std, color='C3', alpha=0.3))
            if len(anchors) <= _MOST_LABELS:
                axes.annotate(literal(name), place, xytext=(5, 5), textcoords='offset points')
        axes.set(xlabel='x (m)', ylabel=f'{"xyz"[second]} (m)')
        axes.set_aspect('equal', 'datalim')
    views[0].set_title('Anchors with their boresights and three deviations, and the walk')
    return figure
