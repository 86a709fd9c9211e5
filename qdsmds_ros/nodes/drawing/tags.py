"""What moves: tags with their labels, ellipsoids and trails, measured rays, and the truth."""

import itertools
import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from visualization_msgs.msg import Marker

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.findings.residuals import PeerLinks, Residuals
from qdsmds_ros.nodes.drawing.pen import ANCHOR, DISTRUSTED, ESTIMATE, PEER, TEXT, TRUTH, Pen
from qdsmds_ros.nodes.ros.geometry_messages import pose

DETAILED_TAGS = 30  # the rest of a large fleet is drawn as dots only
_MOST_RAYS = 150
_MOST_PEERS = 1500  # links between tags; of more, an even sample is drawn
_FAINTEST = 0.35  # the least opacity of those
_HEADING = 3.0  # units, the length of the line that shows where an array points

_TRAIL_POINTS = 40
_RADIUS_95 = 2.796  # of the ellipsoid that holds 95 % of a 3D Gaussian, in deviations


def truth_markers(pen: Pen, truth: Positions, error: float | None) -> list[Marker]:
    """Draw each true position as a glass cube, which its estimate shows through."""
    size = 1.5 * _dot_size(len(truth))
    markers = [
        pen.points('truth', Marker.CUBE_LIST, (*TRUTH, 0.45), size, truth.position),
        pen.caption(3, 'truth', TRUTH),
    ]
    if error is not None:
        stage = pen.stage
        level = max(stage.centre[2] + 32 * stage.unit, stage.high[2] + 16 * stage.unit)
        above = np.append(stage.centre[:2], level)
        markers.append(pen.label('error', 0, f'RMS error {error:.2f} m', above))
    return markers


def link_markers(pen: Pen, anchors: Anchors, links: Residuals) -> list[Marker]:
    """Draw a line from each anchor to where its measurement puts the tag."""
    links = links[np.isfinite(links.end[:, 0])]
    lines = np.hstack([anchors.position[links.anchor], links.end])
    distrusted = links.rejected | links.obstructed | links.stale
    used, others = (lines[rows][:_MOST_RAYS] for rows in (~distrusted, distrusted))
    return [
        pen.points('rays', Marker.LINE_LIST, (*ANCHOR, 0.8 * _fade(used)), 0.14, used),
        pen.points('distrusted', Marker.LINE_LIST, (*DISTRUSTED, _fade(others)), 0.3, others),
    ]


def peer_markers(pen: Pen, links: PeerLinks, tags: Estimates) -> list[Marker]:
    """Draw a line between each two tags that have a link, and the heading of each tag's array."""
    used, others = (links.ends[rows] for rows in (~links.rejected, links.rejected))
    used, others = used[:: len(used) // _MOST_PEERS + 1], others[:_MOST_RAYS]
    tags = tags[np.isfinite(tags.yaw_std)][:_MOST_RAYS]
    ahead = direction_from_angles(tags.rpy[:, 2], 0 * tags.yaw_std) * _HEADING * pen.stage.unit
    opacity = max(_fade(used), _FAINTEST)
    return [
        pen.points('peers', Marker.LINE_LIST, (*PEER, opacity), 0.14, used),
        pen.points(
            'distrusted_peers', Marker.LINE_LIST, (*DISTRUSTED, _fade(others)), 0.3, others
        ),
        pen.points(
            'headings',
            Marker.LINE_LIST,
            TEXT,
            0.4,
            np.hstack([tags.position, tags.position + ahead]),
        ),
    ]


@dataclass
class _Detail:
    number: int
    trail: deque[Floats] = field(default_factory=lambda: deque(maxlen=_TRAIL_POINTS))


class TagMarkers:
    """Draws the located tags, and erases the markers of those that are gone."""

    def __init__(self) -> None:
        """Start with nothing drawn."""
        self._details: dict[str, _Detail] = {}
        self._numbers = itertools.count()

    def draw(self, pen: Pen, tags: Estimates) -> list[Marker]:
        """Draw all `tags`."""
        shown = tags[:DETAILED_TAGS]
        markers = [
            pen.points('tags', Marker.SPHERE_LIST, ESTIMATE, _dot_size(len(tags)), tags.position),
            pen.drops('drop_lines', ESTIMATE, shown.position),
        ]
        for name in self._details.keys() - set(shown.target):
            number = self._details.pop(name).number
            markers += [pen.erase(ns, number) for ns in ('labels', 'ellipsoids', 'trails')]
        for row, name in enumerate(shown.target):
            markers += self._detail(pen, name, shown.position[row], shown.covariance[row])
        return markers

    def _detail(self, pen: Pen, name: str, position: Floats, covariance: Floats) -> list[Marker]:
        if name not in self._details:
            self._details[name] = _Detail(next(self._numbers))
        number, trail = self._details[name].number, self._details[name].trail
        trail.extend([position.copy()] * (1 if trail else 2))  # a line needs two points
        variances, axes = np.linalg.eigh(covariance)
        at = pose(position, axes * np.sign(np.linalg.det(axes)))
        diameters = 2 * _RADIUS_95 * np.sqrt(variances) / pen.stage.unit
        return [
            pen.label('labels', number, name, position),
            pen.shape('ellipsoids', number, Marker.SPHERE, (*ESTIMATE, 0.2), diameters, pose=at),
            pen.points('trails', Marker.LINE_STRIP, ESTIMATE, 0.25, list(trail), number),
        ]


def _fade(lines: Floats) -> float:
    """Return an opacity that falls beyond five lines, so that many do not hide the tags."""
    return math.sqrt(5 / max(len(lines), 5))


def _dot_size(count: int) -> float:
    return 1.7 if count <= DETAILED_TAGS else 0.8
