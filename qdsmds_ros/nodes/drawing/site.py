"""What stands still: the floor, the site's outline, its anchors and the legend."""

import itertools

import numpy as np
from visualization_msgs.msg import Marker

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.nodes.drawing.pen import ANCHOR, ESTIMATE, WALL, Pen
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
    ]
    size = 1.0 if len(anchors) <= _FEW_ANCHORS else 0.5
    for number, name in enumerate(anchors.id):
        position = anchors.position[number]
        at = pose(position, anchors.rotation[number])
        markers += [
            pen.shape(
                'anchors', number, Marker.CUBE, ANCHOR, np.multiply(size, (0.6, 2.4, 2.4)), pose=at
            ),
            pen.shape(
                'boresights',
                number,
                Marker.ARROW,
                ANCHOR,
                np.multiply(size, (5, 0.4, 0.4)),
                pose=at,
            ),
        ]
        if len(anchors) <= _FEW_ANCHORS:
            text = f'anchor {name}' if len(name) < 3 else name  # a tag may have the same short id
            markers.append(pen.label('anchor_labels', number, text, position, ANCHOR))
    return markers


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
