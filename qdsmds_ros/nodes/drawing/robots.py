"""Rigid bodies with their heading, and a robot's track beside that of its odometry."""

from collections import deque

import numpy as np
from visualization_msgs.msg import Marker

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.robot.rigid_bodies import Body, BodyPose
from qdsmds_ros.nodes.drawing.pen import ESTIMATE, ODOMETRY, TEXT, Pen
from qdsmds_ros.nodes.ros.geometry_messages import pose

_TRACK_POINTS = 200
_BOX = np.array([5.0, 3.2, 0.8])  # units, unless the body's tags need a larger one


def body_markers(pen: Pen, number: int, body: Body, at: BodyPose) -> list[Marker]:
    """Draw a body as a box around its tags, with an arrow along its x axis."""
    reach = abs(np.array(list(body.offsets.values()))).max(0) / pen.stage.unit
    size, placed = np.maximum(_BOX, reach * [2, 2, 0]), pose(at.position, at.rotation)
    above = at.position + np.array([0, 0, (reach[2] + 4) * pen.stage.unit])
    return [
        pen.shape('bodies', number, Marker.CUBE, (*TEXT, 0.85), size, pose=placed),
        pen.shape(
            'headings', number, Marker.ARROW, TEXT, (size[0] / 2 + 6, 0.7, 0.7), pose=placed
        ),
        pen.label('body_labels', number, body.name, above),
    ]


class TrackMarkers:
    """Draws where a robot has been, and where its odometry would put it from the same start."""

    def __init__(self) -> None:
        """Start with no track."""
        self._first: Floats | None = None
        self._track: deque[Floats] = deque(maxlen=_TRACK_POINTS)

    def draw(self, pen: Pen, correction: Floats, odometry: Floats) -> list[Marker]:
        """Add a pose, given the transforms from odometry to world and from body to odometry."""
        self._first = correction if self._first is None else self._first
        corrected, drifted = correction @ odometry, self._first @ odometry
        now = np.array([corrected[:3, 3], drifted[:3, 3]])
        if not self._track or np.linalg.norm(now - self._track[-1]) > pen.stage.unit:
            self._track.append(now)
        tracks, ghost = np.array([*self._track, now]), pose(drifted[:3, 3], drifted[:3, :3])
        return [
            pen.points('tracks', Marker.LINE_STRIP, ESTIMATE, 0.4, tracks[:, 0]),
            pen.points('odometry', Marker.LINE_STRIP, ODOMETRY, 0.4, tracks[:, 1]),
            pen.shape('odometry', 1, Marker.CUBE, (*ODOMETRY, 0.6), _BOX, pose=ghost),
            pen.caption(4, 'odometry alone', ODOMETRY),
        ]
