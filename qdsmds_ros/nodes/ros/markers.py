"""What RViz draws: anchors, tags with labels, ellipsoids and trails, measured rays, truth."""

import itertools
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rclpy.duration import Duration
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.nodes.ros.messages import points, pose, vector

DETAILED_TAGS = 30  # the rest of a large fleet is drawn as dots only
MAX_RAYS = 300

_TRAIL_POINTS = 40
_RADIUS_95 = 2.796  # of the ellipsoid that holds 95 % of a 3D Gaussian, in deviations
_ABOVE = np.array([0.0, 0.0, 0.5])
_ANCHOR = ColorRGBA(r=1.0, g=0.6, b=0.1, a=1.0)
_TAG = ColorRGBA(r=0.2, g=0.6, b=1.0, a=1.0)
_ELLIPSOID = ColorRGBA(r=0.2, g=0.6, b=1.0, a=0.25)
_RAY = ColorRGBA(r=1.0, g=0.8, b=0.4, a=0.2)
_TRUTH = ColorRGBA(r=0.2, g=0.9, b=0.3, a=0.9)
_TEXT = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)


class _Pen:
    """Makes markers in one frame that last for one lifetime; zero is for ever."""

    def __init__(self, frame_id: str, lifetime: float, suffix: str = '') -> None:
        self._suffix = suffix  # of every namespace
        self._common = {
            'header': Header(frame_id=frame_id),
            'lifetime': Duration(nanoseconds=int(lifetime * 1e9)).to_msg(),
        }

    def draw(
        self, ns: str, number: int, shape: int, color: ColorRGBA, size: ArrayLike, **rest: Any
    ) -> Marker:
        ns, scale = ns + self._suffix, vector(np.broadcast_to(size, 3))
        return Marker(
            ns=ns, id=number, type=shape, color=color, scale=scale, **self._common, **rest
        )

    def points(self, ns: str, shape: int, color: ColorRGBA, size: float, at: Floats) -> Marker:
        if not len(at):
            return self.erase(ns, 0)
        return self.draw(ns, 0, shape, color, size, points=points(at))

    def label(self, ns: str, number: int, text: str, position: Floats) -> Marker:
        above = pose(position + _ABOVE)
        return self.draw(ns, number, Marker.TEXT_VIEW_FACING, _TEXT, 0.5, text=text, pose=above)

    def erase(self, ns: str, number: int) -> Marker:
        return Marker(ns=ns + self._suffix, id=number, action=Marker.DELETE, **self._common)


def truth_markers(truth: Positions, frame_id: str, lifetime: float) -> MarkerArray:
    """Draw the true positions."""
    cubes = _Pen(frame_id, lifetime).points('truth', Marker.CUBE_LIST, _TRUTH, 0.2, truth.position)
    return MarkerArray(markers=[cubes])


def anchor_markers(anchors: Anchors, frame_id: str, lifetime: float) -> MarkerArray:
    """Draw each anchor as a labelled plate, with an arrow along its boresight."""
    pen = _Pen(frame_id, lifetime)
    markers = []
    for number, name in enumerate(anchors.id):
        at = pose(anchors.position[number], anchors.rotation[number])
        markers += [
            pen.draw('anchors', number, Marker.CUBE, _ANCHOR, (0.08, 0.4, 0.4), pose=at),
            pen.draw('boresights', number, Marker.ARROW, _ANCHOR, (1.2, 0.08, 0.08), pose=at),
            pen.label('anchor_labels', number, name, anchors.position[number]),
        ]
    return MarkerArray(markers=markers)


@dataclass
class _Detail:
    number: int
    trail: deque[Any] = field(default_factory=lambda: deque(maxlen=_TRAIL_POINTS))


class TagMarkers:
    """Draws the located tags, and erases the markers of those that are gone."""

    def __init__(self, frame_id: str, suffix: str) -> None:
        """Start with nothing drawn. `suffix` sets our namespaces apart from another node's."""
        self._frame_id, self._suffix = frame_id, suffix
        self._details: dict[str, _Detail] = {}
        self._numbers = itertools.count()

    def draw(self, tags: Estimates, rays: Floats, lifetime: float) -> MarkerArray:
        """Draw all `tags`, and `rays` given as start and end points of shape (n, 2, 3)."""
        pen = _Pen(self._frame_id, lifetime, self._suffix)
        markers = [
            pen.points('tags', Marker.SPHERE_LIST, _TAG, 0.3, tags.position),
            pen.points('rays', Marker.LINE_LIST, _RAY, 0.02, rays[:MAX_RAYS]),
        ]
        shown = tags[:DETAILED_TAGS]
        for name in self._details.keys() - set(shown.target):
            number = self._details.pop(name).number
            markers += [pen.erase(ns, number) for ns in ('labels', 'ellipsoids', 'trails')]
        for row, name in enumerate(shown.target):
            markers += self._detail(pen, name, shown.position[row], shown.covariance[row])
        return MarkerArray(markers=markers)

    def _detail(self, pen: _Pen, name: str, position: Floats, covariance: Floats) -> list[Marker]:
        if name not in self._details:
            self._details[name] = _Detail(next(self._numbers))
        number, trail = self._details[name].number, self._details[name].trail
        trail.extend(points(position) * (1 if trail else 2))  # a line needs two points
        variances, axes = np.linalg.eigh(covariance)
        at = pose(position, axes * np.sign(np.linalg.det(axes)))
        diameters = 2 * _RADIUS_95 * np.sqrt(variances)
        return [
            pen.label('labels', number, name, position),
            pen.draw('ellipsoids', number, Marker.SPHERE, _ELLIPSOID, diameters, pose=at),
            pen.draw('trails', number, Marker.LINE_STRIP, _TAG, 0.04, points=list(trail)),
        ]
