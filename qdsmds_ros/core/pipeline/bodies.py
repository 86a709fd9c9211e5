"""The bodies of a pipeline: which measurements are theirs, and their poses after each tick."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Ids, Ints, look_up
from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.geometry import rpy_from_rotation
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.names import tag_spellings
from qdsmds_ros.core.base.samples import FUTURE_TOLERANCE, LONGEST_WAIT, Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.faults import Fault, listed
from qdsmds_ros.core.findings.health import Health
from qdsmds_ros.core.models.storeys import Building
from qdsmds_ros.core.pipeline.robot_storeys import RobotStorey
from qdsmds_ros.core.pipeline.screening import screen
from qdsmds_ros.core.robot.odometry import LONGEST_GAP, Odometry
from qdsmds_ros.core.robot.rig import Sightings
from qdsmds_ros.core.robot.rigid_bodies import Body, BodyPose, Twist
from qdsmds_ros.core.robot.robot import Robot

_SAME_HEIGHT = 0.02  # m
_PATIENCE = 3.0  # s, that it may take for odometry to begin
_OLDEST = 60.0  # s; older odometry is from another clock, and not merely late
_FARTHEST = 1e9  # m or rad; a larger value is no pose


def check_bodies(bodies: Sequence[Body], settings: Settings) -> None:
    """Refuse settings that the bodies cannot be located with."""
    if bodies and settings.shards > 1:
        raise ConfigurationError(
            f"parameter 'shards' is {settings.shards}; use 1, so that each body of "
            "'bodies_file' has all its tags in one localizer"
        )
    for body in bodies if math.isfinite(settings.height) else ():
        if np.ptp([offset[2] for offset in body.offsets.values()]) > _SAME_HEIGHT:
            raise ConfigurationError(
                f"parameter 'height' is {settings.height}, but the tags of body "
                f"'{body.name}' differ in z; use 'bounds' instead"
            )


class Bodies:
    """A body with odometry or an array has a robot's filter. Any other is fitted to its tags."""

    def __init__(
        self, bodies: Sequence[Body], anchors: Anchors, settings: Settings, health: Health
    ) -> None:
        """Start with no poses."""
        self.all, self._health = copy.deepcopy(list(bodies)), health  # they remember their angles
        self.tags = tags = [tag for body in bodies for tag in body.offsets]
        self._numbers = {tag: number for number, tag in enumerate(tags)}
        self._spellings = {key: self._numbers[tag] for key, tag in tag_spellings(tags).items()}
        self._robots: dict[Body, Robot] = {}
        self._storeys: dict[Body, RobotStorey] = {}
        self._anchors, self._settings = anchors, settings
        self.configure(anchors, settings)
        self.reset()

    def configure(self, anchors: Anchors, settings: Settings) -> None:
        """Use other anchors or settings from the next tick on."""
        old_anchors, old = self._anchors, self._settings
        self._anchors, self._settings = anchors, settings
        self._rows = {name: row for row, name in enumerate(anchors.id)}
        if not settings.confines_like(old) or anchors is not old_anchors:
            self._storeys = {}
        self._building = Building(anchors, settings) if self.all and settings.floors else None
        for body, robot in self._robots.items():
            robot.configure(anchors, self._settings_of(body))

    def reset(self) -> None:
        """Forget all poses and all odometry."""
        driven = [body for body in self.all if body.has_odometry]
        self._robots = {body: Robot(body, self._anchors, self._settings) for body in driven}
        self.robot = next(iter(self._robots.values()), None)  # the one that has the odometry
        self._storeys = {}
        self.poses: dict[Body, BodyPose] = {}  # the last of each
        self._tags: dict[Body, Estimates] = {}  # that those were fitted to
        self._odometry: list[Odometry] = []
        self._first_heard = math.inf
        for body in self.all:
            body.reset()

    def take_over(self, other: 'Bodies') -> None:
        """Go on with the robot of `other` bodies, if it is the same."""
        if self.robot and (old := other.robot) and self.robot.body.is_like(old.body):
            same = self._settings.confines_like(other._settings)
            if same and (storey := other._storeys.get(old.body)):
                self._storeys[self.robot.body] = storey
            old.body = self.robot.body
            self.robot = self._robots[old.body] = old
            old.configure(self._anchors, self._settings_of(old.body))

    def add_odometry(self, rows: Odometry) -> None:
        """Keep the robot's odometry for the next tick. A lone body is the robot."""
        if not self.robot:
            if len(self.all) != 1:
                raise ConfigurationError(
                    f'there are {len(self.all)} bodies; name the one that this odometry is of'
                )
            [body] = self.all
            body.has_odometry = True
            self.robot = self._robots.setdefault(body, Robot(body, self._anchors, self._settings))
        self._odometry.append(rows)

    def without_onboard(self, given: Measurements, now: float) -> Measurements:
        """Take the rows in which a body's tag has measured an anchor, and return the others."""
        tag = look_up(self._spellings, given.anchor)
        if not len(rows := (tag >= 0).nonzero()[0]):
            return given
        own = given[rows]
        onboard = (look_up(self._rows, own.anchor) < 0) & (look_up(self._rows, own.target) >= 0)
        if not len(rows := rows[onboard]):
            return given
        own = replace(own, anchor=own.target, target=own.anchor)[onboard]
        samples, usable = screen(own, now, self._anchors, self._settings, self._health)
        samples.slot = tag[rows]
        self._deal(samples[usable], np.full(usable.sum(), -1), onboard=True)
        return given[np.delete(np.arange(len(given)), rows)]

    def add_samples(self, samples: Samples, ids: Ids, storeys: Ints) -> None:
        """Give the robots their tags' samples. `ids` and `storeys` are those of all slots."""
        if self._robots:
            tag = look_up(self._numbers, ids[samples.slot])
            own = tag >= 0
            self._deal(replace(samples, slot=tag)[own], storeys[samples.slot[own]], onboard=False)

    def update(
        self, now: float, moved: Estimates, located: Callable[[], Estimates]
    ) -> dict[Body, BodyPose]:
        """Return the new poses, after a tick that has `moved` some of the `located` tags."""
        self._take_odometry(now)
        poses, unseen, new = {}, [], set(moved.target)
        located = functools.cache(located)
        for body in self.all:
            robot, heard = self._robots.get(body), not new.isdisjoint(body.offsets)
            followed = robot and robot.has_sightings and robot.is_followed(now)
            if pose := self._of_robot(robot, now) if robot else None:
                self._tags.pop(body, None)
            elif heard and body.has_yaw and not followed:
                own = [tag in body.offsets for tag in located().target]
                self._tags[body] = located()[np.array(own, bool)]
                pose = body.locate(self._tags[body])
            if pose and (body not in self.poses or pose.time > self.poses[body].time):
                poses[body] = self.poses[body] = pose
            if new and body not in self.poses and not (robot and robot.has_sightings):
                unseen.append(body.name)
        if unseen:
            self._health.note(
                Fault.BODY,
                '',
                detail=f'{listed(unseen)}; the tags heard are {listed(sorted(new))}',
            )
        return poses

    def has_heading(self, body: Body) -> bool:
        """Say whether the yaw of a body's last pose is known."""
        return body in self._tags or self._robots[body].has_heading

    def is_driven(self, body: Body) -> bool:
        """Say whether a body's last pose follows its odometry."""
        return body not in self._tags and bool(len(self._robots[body].odometry))

    def twist(self, body: Body) -> Twist:
        """Return a body's twist at its last pose."""
        if body in self._tags:
            return body.twist(self.poses[body], self._tags[body])
        return self._robots[body].twist(self.poses[body])

    def as_estimates(self, body: Body) -> Estimates:
        """Return a body's last pose as a row of estimates."""
        pose, twist = self.poses[body], self.twist(body)
        return Estimates(
            np.array([pose.time]),
            np.array([body.target], object),
            pose.position[None],
            pose.covariance[None, :3, :3],
            (pose.rotation @ twist.linear)[None],
            (pose.rotation @ twist.covariance[:3, :3] @ pose.rotation.T)[None],
            rpy_from_rotation(pose.rotation[None]),
            np.sqrt(pose.covariance[5:, 5]),
        )

    def _deal(self, samples: Samples, storeys: Ints, *, onboard: bool) -> None:
        """Give each robot the samples of its tags, whose slots are their numbers here."""
        first = 0
        for body in self.all:
            rows = (samples.slot >= first) & (samples.slot < first + len(body.offsets))
            own = samples[rows]
            own.slot, first = own.slot - first, first + len(body.offsets)
            if len(own) and onboard and body not in self._robots:
                self._robots[body] = Robot(body, self._anchors, self._settings)
            if len(own) and body in self._robots and self._building:
                own = self._on_its_storey(body, own, storeys[rows], self._building)
            if len(own) and body in self._robots:
                self._robots[body].add(Sightings(**vars(own), onboard=np.full(len(own), onboard)))
                if body.has_odometry:
                    self._first_heard = min(self._first_heard, own.time.min())

    def _on_its_storey(
        self, body: Body, own: Samples, storeys: Ints, building: Building
    ) -> Samples:
        """Put a robot on the storey that its `own` samples show, and return those from there."""
        kept = self._storeys.setdefault(body, RobotStorey(building)).vote(own, storeys)
        self._robots[body].configure(self._anchors, self._settings_of(body))
        return own[kept]

    def _settings_of(self, body: Body) -> Settings:
        storey = self._storeys.get(body)
        return storey.settings(self._settings) if storey else self._settings

    def _take_odometry(self, now: float) -> None:
        """Give the robot its odometry up to `now`, and count what cannot be used."""
        if not self._odometry or not self.robot:
            return
        rows, history = Odometry.concatenate(self._odometry), self.robot.odometry

        def drop(marked: Bools, cause: str) -> Odometry:
            if count := int(marked.sum()):
                self._health.note(Fault.BAD_ODOMETRY, count=count, detail=cause)
            return rows[~marked] if count else rows

        rows = drop(~(abs(rows.pose).max(1) < _FARTHEST), 'its pose is not finite')
        # After a long tick, old poses are only late, if they come with one that is not.
        ahead = rows.time - now
        timely = abs(ahead) <= LONGEST_WAIT
        timely |= timely.any() & (ahead < 0) & (ahead > -_OLDEST)
        off = f'{ahead[timely.argmin()]:+.1f}' if len(rows) else ''
        rows = drop(~timely, f'its stamp is {off} s off the clock')
        rows = drop(rows.time < history.latest - LONGEST_GAP, 'it is older than the one before')
        early = rows.time > now + FUTURE_TOLERANCE
        self._odometry = [rows[early]] if early.any() else []
        rows = rows[~early & (rows.time > history.latest)]
        if len(rows := rows[np.unique(rows.time, return_index=True)[1]]):
            gaps = np.diff(rows.time, prepend=history.latest if len(history) else rows.time[0])
            if gaps.max() > 2 * LONGEST_GAP:
                self._health.note(Fault.ODOMETRY_GAP, detail=f'{gaps.max():.1f} s')
            if jumps := history.add(rows):
                self._health.note(Fault.ODOMETRY_JUMP, count=jumps)

    def _of_robot(self, robot: Robot, now: float) -> BodyPose | None:
        """Update a robot, and say what it lacks. Return its new pose if that is sure enough."""
        pose, health = robot.update(now), self._health
        if robot is self.robot and now > self._first_heard + _PATIENCE:
            if len(robot.odometry) and (late := now - robot.odometry.latest) > 2 * LONGEST_GAP:
                health.note(Fault.ODOMETRY_GAP, detail=f'{late:.1f} s')
            elif not len(robot.odometry) and not health.has(Fault.BAD_ODOMETRY):
                health.note(Fault.ODOMETRY, detail="nothing on 'odom' is stamped near now")
        if not pose:
            return None
        deviation = math.sqrt(np.linalg.eigvalsh(pose.covariance[:2, :2])[1])
        if not deviation <= self._settings.max_robot_std:
            health.note(Fault.ROBOT_LOST, detail=f'{deviation:.1f} m')
            return None
        if not robot.has_heading:
            health.note(Fault.HEADING)
        if (silence := pose.time - robot.heard) > self._settings.timeout:
            health.note(Fault.WHEELS_ALONE, detail=f'{silence:.0f} s')
        return pose
