"""The demo's 3D picture. Importing this module needs matplotlib."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qdsmds_ros.cli.demo_table import Scoreboard
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Positions

_DETAILED_TAGS = 30  # the rest of a large fleet is drawn as dots only
_ANCHOR, _ESTIMATE, _TRUTH = '#e8710a', '#1a6fdf', '#18324a'
_WALL, _TEXT = '#b6c0cc', '#3c4856'


def draw(board: Scoreboard) -> Figure:
    """Draw the room, the anchors, and the tags' last estimates over their true paths."""
    scene = board.scene
    low = np.array(scene.options.room_origin)
    high = low + scene.options.room
    figure = Figure(figsize=(10, 5.4), dpi=160)
    axes = figure.add_axes((0, -0.01, 1, 1.1), projection='3d', computed_zorder=False)
    _frame(axes, np.vstack([low, high, scene.anchors.position]))
    _draw_room(axes, low, high)
    _draw_anchors(axes, scene.anchors, 0.07 * float(np.linalg.norm(high - low)))
    _draw_tags(axes, board, floor=low[2])
    size = ' x '.join(f'{side:g}' for side in scene.options.room)
    figure.text(0.015, 0.03, f'{size} m\n{board.summary()}', color=_TEXT, linespacing=1.5)
    figure.legend(loc='upper left', frameon=False, labelcolor=_TEXT)
    for artist in axes.get_children():
        artist.set_clip_on(False)  # 3D axes are square, and the picture is wide
    return figure


def _frame(axes: Any, points: Floats) -> None:
    """Fit the view to `points`, with one scale on all axes."""
    low, high = points.min(axis=0) - 0.1, points.max(axis=0) + 0.1
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(high - low, zoom=1.32)
    axes.view_init(elev=22, azim=-66)
    axes.set_axis_off()


def _draw_room(axes: Any, low: Floats, high: Floats) -> None:
    corners = np.array(list(itertools.product(*zip(low, high, strict=True))))
    for first, second in itertools.combinations(corners, 2):
        if np.count_nonzero(first != second) == 1:
            axes.plot(*np.column_stack([first, second]), color=_WALL, linewidth=0.9)
    for x, y, _ in np.linspace(low, high, 7)[1:-1]:
        for line in ([x, x], [low[1], high[1]]), ([low[0], high[0]], [y, y]):
            axes.plot(*line, low[2], color=_WALL, linewidth=0.5, alpha=0.5)


def _draw_anchors(axes: Any, anchors: Anchors, arrow: float) -> None:
    boresight = arrow * anchors.rotation[:, :, 0]
    axes.quiver(*anchors.position.T, *boresight.T, color=_ANCHOR, linewidth=1.6)
    axes.plot(*anchors.position.T, 's', color=_ANCHOR, markersize=8, label='anchor, boresight')


def _draw_tags(axes: Any, board: Scoreboard, floor: float) -> None:
    scene, history = board.scene, Positions.concatenate(board.history)
    rows, located = scene.rows(history.target), np.flatnonzero(board.poses)
    times = np.linspace(history.time.min(), history.time.max(), 100)
    truth = np.stack([scene.truth(time).position[located[:_DETAILED_TAGS]] for time in times], 1)
    for row, path in zip(located, truth, strict=False):
        x, y, z = board.position[row]
        axes.plot([x, x], [y, y], [floor, z], ':', color=_WALL, linewidth=1)
        axes.plot(x, y, floor, '.', color=_WALL, markersize=5)
        trail = history.position[rows == row]
        axes.plot(*trail.T, '.', color=_ESTIMATE, markersize=3.5, alpha=0.35, markeredgewidth=0)
        axes.plot(*path.T, color=_TRUTH, linewidth=0.8)
        axes.text(x, y, z, f'  {scene.tags[row]}', color=_TEXT, size=9, va='bottom', zorder=5)
    latest = board.position[located]
    style = {'color': _ESTIMATE, 'markersize': 7.5, 'markeredgecolor': 'white'}
    axes.plot(*latest.T, 'o', **style, label='tag, earlier estimates')
    axes.plot([], [], [], color=_TRUTH, linewidth=0.8, label='true path')
