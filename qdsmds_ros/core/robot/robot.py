"""Where a robot's odometry frame lies in the world (REP 105), from its tags and its odometry."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.geometry import UNKNOWN_ANGLE_VARIANCE
from qdsmds_ros.core.robot.heading import Alignment, HeadingSearch
from qdsmds_ros.core.robot.odometry import LONGEST_GAP, OdometryHistory
from qdsmds_ros.core.robot.pose_filter import PoseFilter
from qdsmds_ros.core.robot.rigid_bodies import LEVEL_STD, Body, BodyPose

COASTING = 5.0  # s without a tag, for which the odometry alone is believed

_GATE = 16.0  # the chi-square of four deviations
_CORRELATED = 1.0  # s over which a tracked tag's estimates are worth one measurement
_PATIENCE = 1.0  # s of tags that disagree, before they are believed and the filter is not
_CARRIED = 1.0  # m; after a longer jump the heading is not known
_SLIPPED = 0.3  # rad, by which a shorter one may have turned the robot
_GUESSED = math.radians(15)  # the least deviation of a heading that a user gives, as in RViz
_STEP = 0.25  # s, the longest over which the odometry is taken as one move
_WAITING = 100  # ticks


@dataclass(frozen=True, eq=False)
class Correction:
    """The transform from the odometry's frame to the world, and the odometry at its time."""

    time: float
    transform: Floats
    odometry: Floats


class Robot:
    """A body with odometry. Its tags' estimates wait until the odometry has reached their time."""

    def __init__(self, body: Body) -> None:
        """Start with no odometry, and no heading."""
        self._body = body
        self.reset()

    def reset(self) -> None:
        """Forget everything, as when a bag loops."""
        self.odometry, self._search = OdometryHistory(), HeadingSearch()
        self._waiting: deque[tuple[Estimates, BodyPose | None]] = deque(maxlen=_WAITING)
        self._filter: PoseFilter | None = None
        self._given: tuple[float, float] | None = None  # a user's yaw and its variance
        self._guess: Alignment | None = None  # the same, until driving has shown the real one
        self._used: dict[str, float] = {}  # the time of each tag's last estimate
        self._agreed = self._told = -math.inf  # when a tag last fitted; the last correction's time
        self._disagreeing = math.inf  # since when they have not

    @property
    def has_heading(self) -> bool:
        """Say whether the filter has started."""
        return self._filter is not None

    def assume_heading(self, yaw: float, variance: float) -> None:
        """Take the robot to face this way now, until it has driven far enough to tell."""
        self._given = yaw, min(max(variance, _GUESSED**2), UNKNOWN_ANGLE_VARIANCE)

    def add_tags(self, tags: Estimates, pose: BodyPose | None) -> None:
        """Keep new estimates of the body's tags, and the pose that they give alone, if any."""
        if self._waiting and tags.time.max() < self._waiting[-1][0].time.max() - LONGEST_GAP:
            self._waiting.clear()
        self._waiting.append((tags[tags.time.argsort()], pose))

    def correction(self) -> Correction | None:
        """Take in what can be, and return the transform if it is known and there is a new one."""
        latest = self.odometry.latest
        if self._given and self.odometry.covers(latest):
            self._start_guessing(*self._given)
        while self._waiting and self._waiting[0][0].time[-1] <= latest + 1e-6:
            self._take(*self._waiting.popleft())
        if not self._filter:
            return None
        # Estimates may be a second late. Beyond that, the filter goes on without them.
        self._filter = belief = self._moved(self._filter, latest - LONGEST_GAP)
        if (
            belief.time <= self._told
            and latest - max(self._agreed + _STEP, self._told) > _STEP / 2
        ):
            belief = self._moved(belief, latest - _STEP)
        if belief.time <= self._told or belief.time > self._agreed + COASTING:
            return None
        self._told = belief.time
        return Correction(belief.time, belief.correction(), belief.odometry)

    def pose(self) -> BodyPose | None:
        """Return the pose at the last estimate that was taken in, unless that one disagreed."""
        if not (belief := self._filter) or belief.time > self._agreed:
            return None
        covariance = belief.covariance[:6, :6] + np.diag(1 - belief.free[:6]) * LEVEL_STD**2
        return BodyPose(belief.time, belief.position, belief.rotation, covariance)

    def expected_rotation(self, time: float) -> Floats | None:
        """Return the body's rotation in the world, as the odometry has carried it on."""
        if not self.odometry.covers(time):
            return None
        odometry = self.odometry.at(min(time, self.odometry.latest))
        correction = self._filter.correction() if self._filter else np.eye(4)
        return None if odometry is None else (correction @ odometry)[:3, :3]

    def turn_rate(self, time: float) -> Floats | None:
        """Return the odometry's rate of turn just before `time`, about the body's own axes."""
        if not self.odometry.covers(time):
            return None
        end = min(time, self.odometry.latest)
        return self.odometry.turn_rate(end - _STEP, end)

    def _start_guessing(self, yaw: float, variance: float) -> None:
        if (odometry := self.odometry.at(self.odometry.latest)) is not None:
            self._guess = Alignment(yaw - math.atan2(odometry[1, 0], odometry[0, 0]), variance)
            self._given, self._filter, self._search = None, None, HeadingSearch()

    def _take(self, tags: Estimates, pose: BodyPose | None) -> None:
        for time, name, place, noise in zip(
            tags.time.tolist(), tags.target, tags.position, tags.covariance, strict=True
        ):
            if (odometry := self.odometry.at(time)) is None:
                continue
            offset = self._body.offsets[name]
            since, self._used[name] = time - self._used.get(name, -math.inf), time
            if self._guess:
                self._filter = None
            elif self._filter:
                belief = self._moved(self._filter, time)
                self._filter = self._checked(belief, offset, place, noise, since)
            if (
                not self._filter
                and not pose
                and (turn := self._align(odometry, offset, place, noise))
            ):
                self._start(turn.pose(time, odometry, offset, place, noise))
        if not self._filter and pose:
            self._search = HeadingSearch()
            self._start(pose)

    def _align(
        self, odometry: Floats, offset: Floats, place: Floats, noise: Floats
    ) -> Alignment | None:
        """Return the turn that the path shows, or until then a user's guess, if any.

        A filter would grow sure of a wrong guess, so it starts anew from each estimate meanwhile.
        """
        if not (found := self._search.add(odometry, offset, place, noise)):
            return self._guess
        guess, self._guess, self._search = self._guess, None, HeadingSearch()
        return found.fused(guess) if guess else found

    def _start(self, pose: BodyPose) -> None:
        if (odometry := self.odometry.at(pose.time)) is not None:
            self._filter = PoseFilter.start(pose, odometry, tilts=self._body.tilts)
            self._agreed, self._disagreeing = pose.time, math.inf

    def _checked(
        self, belief: PoseFilter, offset: Floats, place: Floats, noise: Floats, since: float
    ) -> PoseFilter | None:
        """Return the belief after one estimate; None if the robot has been carried elsewhere."""
        chi2, distance = belief.surprise(offset, place, noise)
        if chi2 > _GATE:
            self._disagreeing = min(self._disagreeing, belief.time)
            if belief.time - self._disagreeing < _PATIENCE:
                return belief
            if distance > _CARRIED:
                return None
            belief = belief.doubted(distance, _SLIPPED)
        self._agreed, self._disagreeing = belief.time, math.inf
        return belief.corrected(offset, place, noise * max(_CORRELATED / max(since, 1e-3), 1))

    def _moved(self, belief: PoseFilter, time: float) -> PoseFilter:
        """Follow the odometry in short steps. One that is in a gap is left out."""
        if time <= belief.time:
            return belief
        steps = min(math.ceil((time - belief.time) / _STEP), _WAITING)
        for at in np.linspace(belief.time, time, steps + 1)[1:].tolist():
            if (odometry := self.odometry.at(at)) is not None:
                belief = belief.moved(at, odometry)
        return belief
