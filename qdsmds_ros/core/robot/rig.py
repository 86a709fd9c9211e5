"""A robot's measurements as links to the middle of its tags, under any belief about its pose.

A measurement was taken by another tag, and at another time. To move its anchor back by as much
is the same, and the odometry says by how much. An array on the robot gives a ray that begins at
the robot. Turned round, it is that of an anchor which turns as the robot does. So all of them go
through the one measurement model, and QD-SMDS can locate the robot from them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.geometry import direction_from_angles, rotation_from_rpy
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.robot.beliefs import ANGLES, POSITION, STRETCH, YAW
from qdsmds_ros.core.robot.odometry import OdometryHistory, turned
from qdsmds_ros.core.robot.rigid_bodies import Body

_MOMENT = 0.1  # s, over which the odometry gives a velocity


@dataclass(eq=False)
class Sightings(Samples):
    """Samples of a body, whose `slot` is the number of the tag on it."""

    onboard: Bools  # the tag has measured the anchor, with angles in its own array's frame

    def by_link(self) -> 'Sightings':
        """Return them sorted by link, and then by time."""
        return self[np.lexsort((self.time, self.onboard, self.link_keys()))]


class Rig(NamedTuple):
    """Where a body's tags are on it."""

    offsets: Floats  # (tags, 3)
    mounts: Floats  # (tags, 3, 3), from each one's array to the body
    middle: Floats  # of the tags
    free: Floats  # one for each entry of the pose that is estimated, and zero for the others

    @classmethod
    def of(cls, body: Body, *, flat: bool) -> 'Rig':
        """Take a body's tags. On a `flat` site, all of the robot lies in the anchors' plane."""
        offsets = np.array(list(body.offsets.values())) * [1, 1, not flat]
        mounts = np.array([body.mounts.get(tag, np.eye(3)) for tag in body.offsets])
        tilts = body.tilts and not flat
        return cls(offsets, mounts, offsets.mean(0), np.array([1.0, 1, 1, tilts, tilts, 1]))


class Carried:
    """Some sightings, with the odometry that carries each of them to one time."""

    def __init__(
        self, seen: Sightings, anchors: Anchors, rig: Rig, odometry: OdometryHistory, time: float
    ) -> None:
        """Take sightings that are sorted by link."""
        self.seen, self.time, self._rig = seen, time, rig
        self.links = Links(Links.from_samples(seen, anchors)[0].rays, np.array([len(seen)]))
        poses = odometry.at(np.concatenate([seen.time, seen.time - _MOMENT, [time]]))
        (then, earlier), self.odometry = np.hsplit(poses[:, :-1], 2), poses[:, -1]
        self.since = then - self.odometry[:, None]  # (6, n), in the odometry's frame
        self.velocity = (then - earlier) / _MOMENT

    def placed(self, mean: Floats) -> tuple[Links, Floats]:
        """Return the links of each state, (h, size), as one target's; and the arms of the rays.

        An arm, (3, rays), reaches from the middle of the tags now to where its tag was.
        """
        seen, rig, count = self.seen, self._rig, len(mean)
        angles = mean[:, None, ANGLES] + self.since[ANGLES].T
        angles = np.concatenate([angles, mean[:, None, ANGLES]], 1)
        rotations = rotation_from_rpy(angles).reshape(count, -1, 3, 3)
        then, now = rotations[:, :-1], rotations[:, -1]
        way = self.in_world(self.since[POSITION], mean) * (1 + mean[:, STRETCH, None])
        arm = np.einsum('hnij,nj->ihn', then, rig.offsets[seen.slot])
        arm = (way + arm - (now @ rig.middle).T[..., None]).reshape(3, -1)
        links = self.links.repeated(count)
        columns = {'origin': links.rays.origin - arm}
        if np.count_nonzero(seen.onboard):
            array = (then @ rig.mounts[seen.slot]).reshape(-1, 3, 3)
            own = direction_from_angles(*np.nan_to_num([seen.azimuth, seen.elevation]))
            reversed_rays = {
                'direction': -np.einsum('nij,nj->in', array, np.tile(own, (count, 1))),
                'boresight': -array[..., 0].T,
                'up': array[..., 2].T,
            }
            onboard = np.tile(seen.onboard, count)
            for name, column in reversed_rays.items():
                columns[name] = np.where(onboard, column, getattr(links.rays, name))
        return links.changed(**columns), arm

    def in_world(self, vectors: Floats, mean: Floats) -> Floats:
        """Turn vectors, (3, n), from the odometry's frame into each state's world, (3, h, n)."""
        return turned(vectors[:, None], mean[:, YAW, None] - self.odometry[YAW])
