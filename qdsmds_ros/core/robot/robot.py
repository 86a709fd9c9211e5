"""A robot's pose from its odometry and its raw measurements. docs/method.md explains the steps."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import rigid, rotation_from_rpy
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.models.loss import HALF
from qdsmds_ros.core.robot.beliefs import (
    ANGLES,
    POSE,
    POSITION,
    STRETCH,
    YAW,
    Beliefs,
    StateLayout,
)
from qdsmds_ros.core.robot.correction import Verdict, corrected
from qdsmds_ros.core.robot.measuring import Values
from qdsmds_ros.core.robot.mixture import on_the_floor, reduced, summed_up, with_twin
from qdsmds_ros.core.robot.noise import Noise
from qdsmds_ros.core.robot.odometry import LONGEST_GAP, OdometryHistory
from qdsmds_ros.core.robot.rig import Carried, Rig, Sightings
from qdsmds_ros.core.robot.rigid_bodies import Body, BodyPose, Twist
from qdsmds_ros.core.robot.starting import among, candidates, level_settings, level_z
from qdsmds_ros.core.robot.wheels import moved

_STEP = 0.25  # s, the longest over which the odometry is taken as one move
_MOST_STEPS = 40  # into which a longer time is cut
_LATENCY = 0.5  # s; the filter stays so far behind the odometry while no measurement comes
_BATCH = 40  # sightings that are taken in at once, since the cost grows with their cube
_WINDOW = 10.0  # s, for which a link's newest sighting may help to locate the robot afresh

_HEADING_FOUND, _HEADING_LOST = 0.2, 0.8  # rad, deviations at which it becomes known, and unknown
_OUTLIER_MEMORY = 4  # rays, in the running share of those that do not fit; tuned
_LOST = 0.3  # that share, from which other places are tried; tuned
_RETRY = 0.3  # s, between two such tries
_JUMP = 22.0  # the cost of having been carried elsewhere: the most that an outlier costs
_UNCONFIRMED = 4.0  # the least that it costs at the first try: odds of seven to one
_CARRIED = 1.0  # m; after a longer jump, all headings are alike
_TURNED = 20.0  # the cost of another heading than the one that is expected; tuned
_GUESSED = (math.radians(15), math.radians(30))  # the deviation of a guess; RViz gives the least
_TWIST_STD = 0.05  # m/s and rad/s, of what rolling wheels give


class _Guess(NamedTuple):
    time: float
    yaw: float
    std: float


@dataclass(frozen=True, eq=False)
class Correction:
    """The transform from the odometry's frame to the world, and the odometry at its time."""

    time: float
    transform: Floats
    odometry: Floats


class Robot:
    """A body with odometry or an array. Sightings wait for the odometry of their time."""

    def __init__(self, body: Body, anchors: Anchors, settings: Settings) -> None:
        """Start with no odometry, and no pose."""
        self.body, self.odometry = body, OdometryHistory()
        self.pose: BodyPose | None = None  # the newest
        self.has_heading = self.has_sightings = False
        self.heard = -math.inf  # the time of the last measurement that fitted
        self._anchors, self._settings = anchors, settings
        self._rig = Rig.of(body, flat=bool(anchors.flat.all()))
        self._layout, self._noise = StateLayout(), Noise()
        self._beliefs: Beliefs | None = None
        self._time = -math.inf  # of the beliefs
        self._waiting: list[Sightings] = []
        self._recent: deque[Sightings] = deque()
        self._sees = False  # it has measured an anchor itself
        self._guess: _Guess | None = None
        self._misfit = 0.0  # the running share of the rays that do not fit
        self._fitted = self._tried = -math.inf  # when all last did; when QD-SMDS last ran
        self._links = 0  # from which the beliefs began

    def configure(self, anchors: Anchors, settings: Settings) -> None:
        """Use other anchors or settings. What was learnt under the old ones is forgotten."""
        old_anchors, old, self._anchors, self._settings = (
            self._anchors,
            self._settings,
            anchors,
            settings,
        )
        if (settings.range_std, settings.angle_std) != (old.range_std, old.angle_std):
            self._noise = Noise()
        if anchors is not old_anchors:
            self._rig = Rig.of(self.body, flat=bool(anchors.flat.all()))
            self._waiting, self._recent, self._layout = [], deque(), StateLayout()
            if self._beliefs is not None:
                self._beliefs = among(self._beliefs, self._layout, old_anchors, anchors)
        if self._beliefs is not None and not settings.confines_like(old):
            if self.has_heading:
                self._guess = _Guess(self._time, self._beliefs.mean[0, YAW], _GUESSED[0])
            self._beliefs, self._layout, self._links = None, StateLayout(), 0
            self.has_heading = False

    def assume_heading(self, yaw: float, variance: float) -> None:
        """Take the robot to face this way now, until its measurements show otherwise."""
        std = float(np.clip(math.sqrt(max(variance, 0)), *_GUESSED))
        self._guess = _Guess(self.odometry.latest if len(self.odometry) else 0, yaw, std)

    def is_followed(self, now: float) -> bool:
        """Say whether the filter can follow the robot: by its odometry, or else by its array."""
        return now < self.odometry.latest + 2 * LONGEST_GAP if len(self.odometry) else self._sees

    def add(self, seen: Sightings) -> None:
        """Keep sightings for the next update."""
        self._waiting.append(seen)
        self.has_sightings = True
        self._sees |= bool(seen.onboard.any())

    def update(self, now: float) -> BodyPose | None:
        """Take in what can be. Return the pose at the newest odometry, if there is a new one."""
        wheels = bool(len(self.odometry))
        end = min(now, self.odometry.latest) if wheels else now
        if (seen := self._ready(end, now)) is not None:
            for start in range(0, len(seen), _BATCH):
                self._take(seen[start : start + _BATCH].by_link())
            self._look_elsewhere()
            end = end if wheels else self._time
        elif not wheels:
            return None
        if self._beliefs is None or (self.pose and end <= self.pose.time):
            return None
        self._advance(end - _LATENCY)
        self.pose = summed_up(self._at(end), self._rig, self.odometry, max(end, self._time))
        limit = _HEADING_LOST if self.has_heading else _HEADING_FOUND
        self.has_heading = bool(self.pose.covariance[YAW, YAW] < limit**2)
        return self.pose

    def correction(self, pose: BodyPose) -> Correction:
        """Return the transform that puts the odometry at a `pose`."""
        [own] = self.odometry.at(np.array([pose.time])).T
        odometry = rigid(own[POSITION], rotation_from_rpy(own[ANGLES])[0])
        transform = rigid(pose.position, pose.rotation) @ np.linalg.inv(odometry)
        return Correction(pose.time, transform, odometry)

    def twist(self, pose: BodyPose) -> Twist:
        """Return the twist that the odometry gives just before a `pose`."""
        assert self._beliefs is not None
        ends = self.odometry.at(np.array([pose.time - _STEP, pose.time]))
        first, middle, last = rotation_from_rpy(np.linspace(ends[ANGLES, 0], ends[ANGLES, 1], 3))
        linear = middle.T @ np.diff(ends[POSITION])[:, 0] * (1 + self._beliefs.mean[0, STRETCH])
        turn = first.T @ last
        angular = (turn - turn.T)[[2, 0, 1], [1, 2, 0]] / 2
        rates = np.append(linear, angular) / _STEP
        variance = _TWIST_STD**2 + self._beliefs.slipping[0] * rates**2 + (not len(self.odometry))
        return Twist(rates[:3], rates[3:], np.diag(variance))

    def _ready(self, end: float, now: float) -> Sightings | None:
        """Return the sightings up to `end` that the odometry can place, in time order."""
        if not self._waiting:
            return None
        seen = Sightings.concatenate(self._waiting)
        due = seen.time <= end + 1e-6
        later = ~due & (seen.time > now - _WINDOW)
        self._waiting = [seen[later]] if later.any() else []
        due &= self.odometry.covers(seen.time) if len(self.odometry) else self._sees
        rows = due.nonzero()[0]
        return seen[rows[seen.time[rows].argsort(kind='stable')]] if len(rows) else None

    def _take(self, seen: Sightings) -> None:
        """Predict and correct all beliefs, and learn the noise from the best."""
        time = float(seen.time.max())
        self._recent.append(seen)
        while self._recent[0].time.max() < time - _WINDOW:
            self._recent.popleft()
        if self._beliefs is None:
            self._time = max(self._time, time)
            return
        self._advance(time)
        values = Values(self._carried(seen), self._layout)
        prior = self._layout.extended(self._beliefs)
        outcome = corrected(prior, values, noise := values.covariance(self._noise.white))
        best = np.nanargmin(outcome.beliefs.cost)
        verdict = Verdict(*[each[best] for each in outcome.first])
        self._noise.of_links(values, self._layout, verdict, noise.diagonal())
        self._noise.of_wheels(prior[best : best + 1], outcome.beliefs[best : best + 1])
        self._keep(outcome.beliefs)

        fits = outcome.last.weight[best] > HALF
        self.heard = time if fits.any() else self.heard
        misfit = 1 if outcome.beliefs.slipping[best] else 1 - fits.mean()
        self._misfit += (misfit - self._misfit) * len(seen) / (len(seen) + _OUTLIER_MEMORY)
        self._fitted = self._fitted if misfit else time

    def _look_elsewhere(self) -> None:
        """Let QD-SMDS propose poses: at the start, and while the measurements do not fit."""
        lost = self._misfit > _LOST and self._time >= self._tried + _RETRY
        if self.has_heading and not lost and not self._guess:
            return
        seen = _newest(Sightings.concatenate(self._recent))
        # Until the heading is known, there is little to lose by a start from more links.
        if self._guess or (not self.has_heading and len(seen) > self._links):
            self._begin(seen)
        elif lost and self._beliefs is not None and len(seen := seen[seen.time > self._fitted]):
            self._add_rivals(seen, self._beliefs, again=self._fitted < self._tried)
            self._tried = self._time

    def _begin(self, seen: Sightings) -> None:
        """Replace all beliefs, if the sightings locate the robot."""
        values, guess = Values(self._carried(seen), self._layout), self._guess
        like, self._links = self._layout.blank(), len(seen)
        if guess:
            turn = np.diff(self.odometry.at(np.array([guess.time, self._time]))[YAW])
            like.mean[:, YAW] = guess.yaw + turn
        if (new := self._candidates(values, like)) is None:
            return
        if guess:
            expected = new.mean[:, YAW] == like.mean[:, YAW]
            new.covariance[expected, YAW, YAW], new.cost[~expected] = (
                guess.std**2,
                new.cost[~expected] + _TURNED,
            )
        self._keep(corrected(new, values, values.covariance(self._noise.white)).beliefs)
        self.has_heading, self._guess, self.heard = bool(guess), None, self._time

    def _add_rivals(self, seen: Sightings, old: Beliefs, *, again: bool) -> None:
        """Add beliefs at the places that explain the sightings, at the price of a jump.

        One round may be spoilt as a whole, so they win at once only when this is tried `again`.
        """
        values = Values(self._carried(seen), self._layout)
        old, noise = self._layout.extended(old), values.covariance(self._noise.white)
        if (new := self._candidates(values, best := old[np.zeros(1, int)])) is None:
            return
        best.blocked[:] = 0  # so that both pay for their links that read long
        outcome, turned = corrected(new, values, noise), new.mean[:, YAW] != best.mean[:, YAW]
        born = outcome.beliefs
        gain = corrected(best, values, noise).last.cost[0] - outcome.last.cost[born.cost.argmin()]
        near = np.linalg.norm((born.mean - best.mean)[:, POSITION], axis=1) < _CARRIED
        price = _JUMP - gain if again else max(_JUMP - gain, _UNCONFIRMED)
        born.cost += price - born.cost.min() + _TURNED * (near & turned)
        if gain > _JUMP:  # earlier sightings may be of another place
            self._recent = deque([seen])
        self._keep(Beliefs.concatenate([old, born]))

    def _candidates(self, values: Values, like: Beliefs) -> Beliefs | None:
        rig, planar = self._rig, self.odometry.planar
        return candidates(values.carried, like, rig, self._noise, self._settings, planar=planar)

    def _keep(self, beliefs: Beliefs) -> None:
        if math.isnan(self._settings.height):
            if level := level_settings(self._settings, self._rig, planar=self.odometry.planar):
                on_the_floor(beliefs, level_z(level))
            else:
                beliefs.grounded[:] = False
        beliefs = self._layout.trimmed(reduced(beliefs), self._time)
        self._beliefs = with_twin(beliefs) if len(self.odometry) else beliefs

    def _carried(self, seen: Sightings) -> Carried:
        return Carried(seen, self._anchors, self._rig, self.odometry, self._time)

    def _advance(self, time: float) -> None:
        if time > self._time:
            self._beliefs, self._time = self._at(time), time

    def _at(self, time: float) -> Beliefs:
        """Return the beliefs at a later time, having followed the odometry in short steps."""
        assert self._beliefs is not None
        beliefs, wheels = self._layout.extended(self._beliefs), bool(len(self.odometry))
        steps = min(math.ceil(max(time - self._time - 1e-6, 0) / _STEP), _MOST_STEPS)
        if not steps:
            return beliefs
        poses = self.odometry.at(np.linspace(self._time, time, steps + 1))
        for step in range(steps):
            ends, duration = poses[POSE, step : step + 2], (time - self._time) / steps
            beliefs = moved(
                beliefs, self._layout, self._rig, self._noise, ends, duration, wheels=wheels
            )
        return beliefs


def _newest(seen: Sightings) -> Sightings:
    """Return the newest sighting of each link."""
    seen = seen.by_link()
    keys = 2 * seen.link_keys() + seen.onboard
    return seen[np.append(keys[1:] != keys[:-1], True)]
