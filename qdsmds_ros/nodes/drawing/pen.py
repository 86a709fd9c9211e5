"""Making markers, and the colours that they share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rclpy.duration import Duration
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.nodes.drawing.stage import Stage
from qdsmds_ros.nodes.ros.geometry_messages import points, pose, vector

ANCHOR = (1.0, 0.62, 0.15)
ESTIMATE = (0.3, 0.68, 1.0)
PEER = (0.3, 0.95, 0.95)
TRUTH = (0.35, 0.95, 0.45)
ODOMETRY = (0.85, 0.55, 1.0)
DISTRUSTED = (1.0, 0.15, 0.15)
ZONE = (0.95, 0.88, 0.5)
TEXT = (1.0, 1.0, 1.0)
WALL = (0.6, 0.65, 0.75)

Colour = tuple[float, ...]  # red, green, blue, and perhaps opacity

_LETTERS = 2.6  # units


class Pen:
    """Makes markers on one stage that last for one lifetime; zero is for ever."""

    def __init__(self, stage: Stage, frame_id: str, lifetime: float, suffix: str = '') -> None:
        """Take a `suffix` that sets the namespaces apart from another node's."""
        self.stage, self._suffix = stage, suffix
        self._common = {
            'header': Header(frame_id=frame_id),
            'lifetime': Duration(nanoseconds=int(lifetime * 1e9)).to_msg(),
        }
        self._origin = pose(stage.centre)

    def shape(
        self, ns: str, number: int, kind: int, colour: Colour, size: ArrayLike, **rest: Any
    ) -> Marker:
        """Return any marker. Its `size` is in the stage's units."""
        red, green, blue, opacity = (*colour, 1.0)[:4]
        return Marker(
            ns=ns + self._suffix,
            id=number,
            type=kind,
            color=ColorRGBA(r=red, g=green, b=blue, a=opacity),
            scale=vector(np.broadcast_to(size, 3) * self.stage.unit),
            **self._common,
            **rest,
        )

    def points(
        self, ns: str, kind: int, colour: Colour, size: float, at: ArrayLike, number: int = 0
    ) -> Marker:
        """Return a list of shapes, or lines. RViz holds points as floats, so they are relative."""
        relative = np.reshape(at, (-1, 3)) - self.stage.centre
        if len(relative) < (2 if kind == Marker.LINE_STRIP else 1):
            return self.erase(ns, number)
        return self.shape(
            ns, number, kind, colour, size, points=points(relative), pose=self._origin
        )

    def label(
        self, ns: str, number: int, text: str, position: Floats, colour: Colour = TEXT
    ) -> Marker:
        """Return text that stands above `position`."""
        above = pose(np.add(position, [0, 0, 1.2 * _LETTERS * self.stage.unit]))
        size = (_LETTERS / 2, _LETTERS, _LETTERS)  # x is the width of a space
        return self.shape(ns, number, Marker.TEXT_VIEW_FACING, colour, size, text=text, pose=above)

    def caption(self, place: int, text: str, colour: Colour) -> Marker:
        """Return one entry of the legend."""
        below = self.stage.caption(place) - [0, 0, 2 * _LETTERS * self.stage.unit]
        return self.label('legend', place, text, below, colour)

    def drops(self, ns: str, colour: Colour, positions: Floats) -> Marker:
        """Return a line from each position down to the floor."""
        feet = np.where([True, True, False], positions, self.stage.floor_under(positions[:, 2:]))
        return self.points(
            ns, Marker.LINE_LIST, (*colour, 0.8), 0.14, np.hstack([positions, feet])
        )

    def erase(self, ns: str, number: int) -> Marker:
        """Return what removes a marker."""
        return Marker(ns=ns + self._suffix, id=number, action=Marker.DELETE, **self._common)
