"""Poses between ticks: the last ones, carried on by the motion model. No filter is changed."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.pipeline.bodies import Bodies
from qdsmds_ros.core.robot.rigid_bodies import Body, BodyPose, Twist
from qdsmds_ros.core.tracking.roster import Roster

_TICKS = 2  # for which a pose is carried; across a longer gap, it could end metres off
_RISE = 1e-6  # s, the least by which a stamp follows the one before


class Coasting:
    """Remembers how far each tag and body has been carried, so that its times only rise."""

    def __init__(self, bodies: Bodies) -> None:
        """Start with nothing carried."""
        self._bodies = bodies
        self._of_slots = np.empty(0)
        self._of_bodies: dict[Body, float] = {}
        self._twists: dict[Body, tuple[BodyPose, Twist]] = {}

    def tags(
        self,
        roster: Roster,
        now: float,
        settings: Settings,
        estimates_of: Callable[[Ints], Estimates],
    ) -> Estimates:
        """Return the tags that got a pose on their last tick, as near to `now` as they may go."""
        tags, tracks = roster.tags, roster.tracks.best
        if len(tags) != len(self._of_slots):
            self._of_slots = np.append(self._of_slots, np.full(len(tags), -np.inf))[: len(tags)]
        delay = (now - tracks.time).clip(0, _TICKS / settings.rate)
        slots = (roster.with_pose() & (tracks.time + delay > self._of_slots + _RISE)).nonzero()[0]
        last, delay = estimates_of(slots), delay[slots]
        self._of_slots[slots] = time = last.time + delay
        position = last.position + delay[:, None] * last.velocity
        position = position.clip(settings.bounds[:3], settings.bounds[3:])
        covariance = last.covariance + tracks.growth(slots, delay).transpose(2, 0, 1)
        return replace(last, time=time, position=position, covariance=covariance)

    def bodies(self, now: float, settings: Settings) -> dict[Body, BodyPose]:
        """Return the bodies' poses likewise. A robot's comes from its odometry instead."""
        poses = {}
        for body, pose in self._bodies.poses.items():
            longest = 0 if self._bodies.is_driven(body) else _TICKS / settings.rate
            delay = min(max(now - pose.time, 0), longest)
            if (time := pose.time + delay) > self._of_bodies.get(body, -math.inf) + _RISE:
                self._of_bodies[body] = time
                poses[body] = pose.carried(self._twist(body, pose), delay) if delay else pose
        return poses

    def _twist(self, body: Body, pose: BodyPose) -> Twist:
        if body not in self._twists or self._twists[body][0] is not pose:
            self._twists[body] = pose, self._bodies.twist(body)
        return self._twists[body][1]
