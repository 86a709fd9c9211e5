"""The zones of a site: their outlines on their floors, and their names."""

from collections.abc import Sequence

import numpy as np
from visualization_msgs.msg import Marker

from qdsmds_ros.core.zones.polygons import inner_point
from qdsmds_ros.core.zones.zones import Zone
from qdsmds_ros.nodes.drawing.pen import ZONE, Pen
from qdsmds_ros.nodes.ros.geometry_messages import pose

_MOST_NAMES = 300  # of the largest zones; RViz slows down with each text
_LETTERS = (0.8, 1.8)  # units, the least and the most height of a name
_LETTER_WIDTH = 0.6  # of that height


def zone_markers(pen: Pen, zones: Sequence[Zone], floors: Sequence[float]) -> list[Marker]:
    """Draw each storey's zones in a namespace of its own, so that RViz can hide a storey."""
    markers = []
    named = set(sorted(zones, key=lambda zone: -np.ptp(zone.corners, axis=0).prod())[:_MOST_NAMES])
    for storey, z in enumerate(floors or [pen.stage.low[2]]):
        ns, edges = f'zones_{storey}' if len(floors) > 1 else 'zones', []
        for number, zone in enumerate(zones, 1):
            if zone.floor not in (None, storey):
                continue
            corners = np.insert(zone.corners, 2, z, axis=1)
            edges.append(np.hstack([corners, np.roll(corners, -1, 0)]))
            if zone in named:
                place, width = inner_point(zone.corners)
                height = np.clip(
                    width / pen.stage.unit / (_LETTER_WIDTH * len(zone.name)), *_LETTERS
                )
                at, size = (
                    pose(np.append(place, z + height * pen.stage.unit)),
                    (height / 2, height, height),
                )
                kind = Marker.TEXT_VIEW_FACING
                markers.append(pen.shape(ns, number, kind, ZONE, size, text=zone.name, pose=at))
        if edges:
            markers.append(pen.points(ns, Marker.LINE_LIST, (*ZONE, 0.8), 0.2, np.vstack(edges)))
    return markers
