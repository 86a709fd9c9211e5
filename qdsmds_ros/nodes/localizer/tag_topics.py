"""The topics `target_<id>/pose` and `target_<id>/odometry` of each tag."""

import math
from collections.abc import Collection
from functools import partial

import numpy as np
from rclpy.node import Node

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.geometry import rotation_from_rpy
from qdsmds_ros.core.base.names import target_frame
from qdsmds_ros.core.base.settings import NodeSettings
from qdsmds_ros.core.robot.rigid_bodies import Twist
from qdsmds_ros.nodes.localizer.pose_topics import KINDS, PoseTopics
from qdsmds_ros.nodes.ros.topics import Topics

ADVERTISED = 100  # past this many tags, one gets its topics when somebody subscribes to them
ADVERTISED_EVER = 1000  # and past this many ids, since DDS keeps about 260 bytes for each topic

_OPENED_AT_ONCE = 50  # on demand; each takes about two milliseconds
_TILT_STD = 0.05  # rad, of an array on a tag, which is taken to be level and not measured


class TagTopics:
    """Opens a tag's topics as it appears, and frees them when it is forgotten."""

    def __init__(self, node: Node, topics: Topics, wiring: NodeSettings) -> None:
        """Start with no topics."""
        self._node, self._topics, self._wiring = node, topics, wiring
        self._open: dict[str, PoseTopics] = {}
        self._advertised: set[str] = set()

    def publish(self, estimates: Estimates) -> None:
        """Publish each estimate that somebody listens to."""
        for row, tag in enumerate(estimates.target.tolist()):
            topics = self._open.get(tag)
            if topics is None and len(self._open) < ADVERTISED and self._may_advertise(tag):
                topics = self._advertise(tag)
            if topics is not None and topics.has_subscriber():
                time, position = float(estimates.time[row]), estimates.position[row]
                rotation, covariance = _orientation(estimates, row)
                twist = partial(_twist, estimates, row, rotation)
                topics.publish(time, position, rotation, covariance, twist)

    def keep(self, remembered: Collection[str], located: Collection[str]) -> None:
        """Close the topics of forgotten tags, and open those that are asked for."""
        for tag in [tag for tag in self._open if tag not in remembered]:
            self._open.pop(tag).close()
        closed = [tag for tag in located if tag not in self._open]
        if closed and (asked := self._names_in_use() - set(map(target_frame, self._open))):
            wanted = [tag for tag in closed if target_frame(tag) in asked]
            for tag in wanted[:_OPENED_AT_ONCE]:
                self._advertise(tag)

    def _names_in_use(self) -> set[str]:
        """Return each `target_<id>` in our namespace that has a topic in the graph."""
        prefix = f'{self._node.get_namespace().rstrip("/")}/'
        topics = [name.rpartition('/') for name, _ in self._node.get_topic_names_and_types()]
        return {
            name.removeprefix(prefix)
            for name, _, kind in topics
            if kind in KINDS and name.startswith(f'{prefix}target_')
        }

    def _may_advertise(self, tag: str) -> bool:
        if len(self._advertised) < ADVERTISED_EVER:
            self._advertised.add(tag)
        return tag in self._advertised

    def _advertise(self, tag: str) -> PoseTopics:
        self._open[tag] = PoseTopics(self._topics, target_frame(tag), self._wiring)
        return self._open[tag]


def _orientation(estimates: Estimates, row: int) -> tuple[Floats | None, Floats]:
    """Return a tag's rotation if it carries an array whose yaw is known, and its covariance."""
    if math.isnan(std := estimates.yaw_std[row]):
        return None, estimates.covariance[row]
    covariance = np.diag([0, 0, 0, _TILT_STD**2, _TILT_STD**2, std**2])
    covariance[:3, :3] = estimates.covariance[row]
    return rotation_from_rpy(estimates.rpy[row])[0], covariance


def _twist(estimates: Estimates, row: int, rotation: Floats | None) -> Twist:
    """Return a tag's twist in its own frame. With no `rotation`, that has the world's axes."""
    velocity, covariance = estimates.velocity[row], estimates.velocity_covariance[row]
    if rotation is not None:
        velocity, covariance = rotation.T @ velocity, rotation.T @ covariance @ rotation
    return Twist(velocity, np.zeros(3), covariance)
