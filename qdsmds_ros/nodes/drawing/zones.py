"""The zones of a site: their outlines on their floors, and their names."""

from collections.abc import Sequence

import numpy as np
from visualization_msgs.msg import Marker

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.zones.zones import Zone, name_places
from qdsmds_ros.nodes.drawing.pen import ZONE, Pen
from qdsmds_ros.nodes.ros.geometry_messages import pose

_MOST_NAMES = 300  # of the largest zones; RViz slows down with each text
_LETTERS = (0.8, 1.8)  # units, the least and the most height of a name
_LETTER_WIDTH = 0.6  # of that height


def zone_markers(pen: Pen, zones: Sequence[Zone], floors: Sequence[float]) -> list[Marker]:
    """Draw each storey's zones in a namespace of its own, so that RViz can hide a storey."""
    markers, floors = [], floors or [pen.stage.low[2]]
    for storey, z in enumerate(floors):
        ns, own = f'zones_{storey}' if len(floors) > 1 else 'zones', name_places(zones, storey)
        for number, (zone, place, width) in enumerate(own[: _MOST_NAMES // len(floors)], 1):
            markers.append(_name(pen, ns, number, zone.name, np.append(place, z), width))
        if rings := [np.insert(zone.corners, 2, z, axis=1) for zone, _, _ in own]:
            edges = np.vstack([np.hstack([ring, np.roll(ring, -1, 0)]) for ring in rings])
            markers.append(pen.points(ns, Marker.LINE_LIST, (*ZONE, 0.8), 0.2, edges))
    return markers


def _name(pen: Pen, ns: str, number: int, name: str, place: Floats, width: float) -> Marker:
    """Return text that stands on a `place`, and is about as wide as its zone at most."""
    height = np.clip(width / pen.stage.unit / (_LETTER_WIDTH * len(name)), *_LETTERS)
    above = pose(np.add(place, [0, 0, height * pen.stage.unit]))
    size = (height / 2, height, height)  # x is the width of a space
    return pen.shape(ns, number, Marker.TEXT_VIEW_FACING, ZONE, size, text=name, pose=above)
