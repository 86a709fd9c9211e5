"""What stands still: the floor, the site's outline, its anchors and the legend."""

import itertools

import numpy as np
from visualization_msgs.msg import Marker

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.nodes.drawing.pen import ANCHOR, DISTRUSTED, ESTIMATE, WALL, Pen
from qdsmds_ros.nodes.drawing.stage import Stage
from qdsmds_ros.nodes.ros.geometry_messages import pose

_FEW_ANCHORS = 12  # more are drawn smaller, and with no labels


def site_markers(pen: Pen, anchors: Anchors) -> list[Marker]:
    """Draw each placed anchor as a plate, with an arrow along its boresight, on the stage."""
    stage, anchors = pen.stage, anchors[anchors.placed]
    cell, grid = _grid(stage)
    corners = np.array(list(itertools.product(*zip(stage.low, stage.high, strict=True))))
    edges = [corners[[a, b]] for a, b in itertools.combinations(range(8), 2) if a ^ b in (1, 2, 4)]
    floor = pose(np.append(stage.centre[:2], stage.low[2] - 0.2 * stage.unit))
    sides = np.append((stage.high - stage.low)[:2] / stage.unit, 0.05)
    markers = [
        pen.shape('floor', 0, Marker.CUBE, (*WALL, 0.12), sides, pose=floor),
        pen.points('floor', Marker.LINE_LIST, (*WALL, 0.3), 0.1, grid, number=1),
        pen.points('outline', Marker.LINE_LIST, (*WALL, 0.6), 0.14, edges),
        pen.caption(0, f'anchor ({cell:g} m grid)', ANCHOR),
        pen.caption(1, 'estimate', ESTIMATE),
        pen.caption(2, 'distrusted link', DISTRUSTED),
    ]
    if len(anchors) > _FEW_ANCHORS:
        return markers + _many_anchors(pen, anchors)
    for number, name in enumerate(anchors.id):
        position = anchors.position[number]
        at = pose(position, anchors.rotation[number])
        text = f'anchor {name}' if len(name) < 3 else name  # a tag may have the same short id
        markers += [
            pen.shape('anchors', number, Marker.CUBE, ANCHOR, (0.6, 2.4, 2.4), pose=at),
            pen.shape('boresights', number, Marker.ARROW, ANCHOR, (5, 0.4, 0.4), pose=at),
            pen.label('anchor_labels', number, text, position, ANCHOR),
        ]
    return markers


def _many_anchors(pen: Pen, anchors: Anchors) -> list[Marker]:
    """Draw cubes and lines in two markers. Two for each of 200 anchors would take a whole tick."""
    ahead = anchors.position + 2.5 * pen.stage.unit * anchors.rotation[:, :, 0]
    boresights = np.hstack([anchors.position, ahead])
    return [
        pen.points('anchors', Marker.CUBE_LIST, ANCHOR, 0.9, anchors.position),
        pen.points('boresights', Marker.LINE_LIST, ANCHOR, 0.2, boresights),
    ]


def _grid(stage: Stage) -> tuple[float, Floats]:
    """Return a round size of cell, and the ends of the lines that divide the floor by it."""
    longest = (stage.high - stage.low)[:2].max()
    sizes = np.multiply([1, 2, 5, 10], 10 ** np.floor(np.log10(longest / 12)))
    cell, lines = float(sizes[sizes >= longest / 12][0]), []
    for axis in (0, 1):
        for value in np.arange(np.ceil(stage.low[axis] / cell) * cell, stage.high[axis], cell):
            ends = np.array([stage.low, np.append(stage.high[:2], stage.low[2])])
            ends[:, axis] = value
            lines.append(ends)
    return cell, np.array(lines)
