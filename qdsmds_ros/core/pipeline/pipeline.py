"""Measurements in, estimates out: what the node and `qdsmds locate` both run."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats, Ints, as_numbers
from qdsmds_ros.core.base.errors import ConfigurationError, InputError, QdsmdsError
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.linalg import diagonal, trace
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import FUTURE_TOLERANCE, LONGEST_WAIT, Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.findings.lag import lag_findings
from qdsmds_ros.core.findings.residuals import PeerLinks, Residuals
from qdsmds_ros.core.pipeline.bodies import Bodies, check_bodies
from qdsmds_ros.core.pipeline.buffer import MAX_SAMPLES, SlidingBuffer
from qdsmds_ros.core.pipeline.coasting import Coasting
from qdsmds_ros.core.pipeline.estimator import Estimator
from qdsmds_ros.core.pipeline.intake import admit
from qdsmds_ros.core.pipeline.rooms import Rooms
from qdsmds_ros.core.robot.odometry import Odometry
from qdsmds_ros.core.robot.rigid_bodies import Body, BodyPose
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tags import Status
from qdsmds_ros.core.zones.presence import ZoneEvents
from qdsmds_ros.core.zones.zones import Zone, check_zones

_JUMP_BACK = 0.1  # s; a clock that steps back by less has only been adjusted


class Pipeline:
    """Buffer, QD-SMDS, refinement and tracking. It is given its time, and reads no clock."""

    def __init__(
        self,
        anchors: Anchors,
        settings: Settings | None = None,
        bodies: Sequence[Body] = (),
        zones: Sequence[Zone] = (),
    ) -> None:
        """Start with no tags. `read_bodies` gives the `bodies`, and `read_zones` the `zones`."""
        _expect('anchors', anchors, Anchors, ConfigurationError)
        _expect('settings', settings or Settings(), Settings, ConfigurationError)
        if not len(anchors):
            raise ConfigurationError('there are no anchors; list at least one')
        self._settings = settings or Settings()
        for body in bodies if isinstance(bodies, list | tuple) else [bodies]:
            _expect('one of the bodies', body, Body, ConfigurationError)
        for zone in zones if isinstance(zones, list | tuple) else [zones]:
            _expect('one of the zones', zone, Zone, ConfigurationError)
        check_bodies(bodies, self._settings)
        check_zones(zones, self._settings.floors)
        self.zones, self._rooms, self._events = tuple(zones), Rooms(zones), ZoneEvents.empty()
        self.anchors, self._examiner = anchors, Examiner(anchors)
        self.health = self._examiner.health
        self.bodies = Bodies(bodies, anchors, anchors.settled(self._settings), self.health)
        self.attempts = 0  # tags with new measurements, summed over the ticks
        # Once it has freed a block this large, glibc keeps a tick's temporary arrays for the
        # next. Otherwise a third of the time goes into page faults.
        np.empty(16 << 20, np.uint8)
        self.reset()

    @property
    def settings(self) -> Settings:
        """The settings in force. New ones apply from the next step on.

        Tracks carry over, unless the noise, `height`, `bounds` or `floors` change. Then all tags
        begin anew, since they have learnt their errors under the old values.
        """
        return self._settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        _expect('settings', settings, Settings, ConfigurationError)
        check_bodies(self.bodies.all, settings)
        check_zones(self.zones, settings.floors)
        old = self._settings
        confined = not settings.confines_like(old)
        if confined or (settings.range_std, settings.angle_std) != (old.range_std, old.angle_std):
            self._roster.forget(np.arange(len(self._roster.tags)))
        if confined:
            self._examiner.restart()
        self._settings = settings
        self._configure()

    @property
    def roster(self) -> Roster:
        """All that is remembered of the tags."""
        return self._roster

    def reset(self) -> None:
        """Forget all tags, bodies and samples."""
        self.bodies.reset()
        self._coasting = Coasting(self.bodies)
        self._coasted: dict[Body, BodyPose] = {}  # since the last tick, which finds their zones
        self.time = -np.inf  # of the last step
        self._forget_tags()

    def replace_anchors(self, anchors: Anchors) -> None:
        """Go on among other anchors. Tags and counts begin anew, and a robot keeps its pose."""
        self.health.restart(anchors.id)
        self.anchors, self._examiner = anchors, Examiner(anchors, self.health)
        self._forget_tags()

    def take_over(self, other: 'Pipeline') -> None:
        """Go on with the robot of a pipeline that has ended."""
        self.time = other.time
        self.bodies.take_over(other.bodies)

    def _forget_tags(self) -> None:
        self._roster, self._buffer = Roster(), SlidingBuffer()
        self._rooms.reset()
        self._waiting: list[Measurements] = []
        self._room = MAX_SAMPLES
        self._taken: list[Samples] = []  # by the last step that was given any
        self._examiner.restart()
        self._configure()

    def add(self, measurements: Measurements) -> None:
        """Keep measurements, in any order of time, for the next step."""
        _expect('measurements', measurements, Measurements, InputError)
        if (count := len(measurements)) > self._room:
            self.health.note(Fault.OVERFLOW, measurements.anchor[0], count)
        elif count:
            self._waiting.append(measurements)
            self._room -= count + 20  # a table of its own costs as much as 20 rows

    def add_odometry(
        self,
        time: ArrayLike,
        x: ArrayLike,
        y: ArrayLike,
        yaw: ArrayLike,
        *,
        z: ArrayLike = 0.0,
        roll: ArrayLike = 0.0,
        pitch: ArrayLike = 0.0,
    ) -> None:
        """Keep one or more of the robot's poses in its odometry's frame, for the next step."""
        self.bodies.add_odometry(Odometry.create(time, x, y, z, roll, pitch, yaw))

    def step(self, now: float) -> Estimates:
        """Return an estimate for each tag that new measurements locate, and for each body.

        Each is newer than its last one. If `now` has jumped back, as a looping bag's time does,
        all begin anew.
        """
        tags, poses = self.tick(now)
        return Estimates.concatenate([tags, *map(self.of_body, poses)])

    def tick(self, now: float) -> tuple[Estimates, dict[Body, BodyPose]]:
        """Take a step, and return the tags' estimates apart from the bodies' whole poses."""
        tags = self._step_tags(now)
        poses = self.bodies.update(now, tags, self.located) if self.bodies.all else {}
        if self.zones:
            for body in self._coasted | poses:
                self.of_body(body, now)
            self._coasted = {}
            self._events = self._rooms.take_events()
        return tags, poses

    def of_body(self, body: Body, now: float = np.nan) -> Estimates:
        """Return a body's last pose as a row of estimates. Given `now`, it may cause events."""
        estimates = self.bodies.as_estimates(body)
        self._rooms.fill(estimates, np.array([-1]), self._roster, self._settings, now)
        return estimates

    def events(self) -> ZoneEvents:
        """Return who has entered or left a zone in the last step."""
        return self._events

    def coast(self, now: float) -> dict[Body, BodyPose]:
        """Between two ticks, return the poses to which the odometry has carried the robot."""
        poses = self.bodies.update(now, Estimates.empty(), self.located) if now > self.time else {}
        self._coasted |= poses
        return poses

    def carried(self, now: float) -> tuple[Estimates, dict[Body, BodyPose]]:
        """Return the last estimates and poses, carried on towards `now`. Their times only rise."""
        tags = self._coasting.tags(self._roster, now, self._settings, self._estimates)
        return tags, self._coasting.bodies(now, self._settings)

    def _step_tags(self, now: float) -> Estimates:
        if (time := as_numbers('now', now)).size != 1 or np.isnan(time):
            raise InputError(f'now is {now!r:.60}; give the time in seconds')
        waiting, self._waiting, self._room = self._waiting, [], MAX_SAMPLES
        if now < self.time - _JUMP_BACK:
            self.health.note(Fault.TIME_JUMP, detail=f'from {self.time:.2f} to {now:.2f} s')
            self.reset()
        self.time = now
        self._expire(now)
        if not waiting:
            return Estimates.empty()
        given = Measurements.concatenate(waiting)
        ahead = given.time - now
        if np.count_nonzero(early := (ahead > FUTURE_TOLERANCE) & (ahead <= LONGEST_WAIT)):
            self.add(given[early])
            given = given[~early]
        if self._between:
            given, by_tags = self._between.split(given, self.bodies, now)
        elif self.bodies.all and not len(given := self.bodies.without_onboard(given, now)):
            return Estimates.empty()
        self._examiner.stale = []
        samples = admit(
            given,
            now,
            self.anchors,
            self._estimator.settings,
            self._roster,
            self._buffer,
            self._examiner,
        )
        self._taken = [samples]
        moved = np.zeros(0, int)
        if len(samples):
            self._buffer.append(samples, now)
            self.bodies.add_samples(samples, self._roster.tags.id, self._roster.storeys.storey)
        if self._between:
            moved, samples, attempts = self._between.update(samples, by_tags, now)
            self.attempts += attempts
        if len(samples):
            links, slots = Links.from_samples(samples, self.anchors)
            self.attempts += len(slots)
            moved = np.concatenate([moved, self._estimator.update(samples, links, slots, now)])
        return self._estimates(self._roster.publish(self._without_runaways(moved)), now)

    def findings(self) -> list[Finding]:
        """Return what is wrong now, and then what has been counted since the start."""
        return self.findings_with(None)

    def findings_with(self, faults: Mapping[tuple[Fault, int], int] | None) -> list[Finding]:
        """Return the same with only some of `health.faults`, as a periodic report needs."""
        settings = self.anchors.settled(self._settings)
        found = self._examiner.findings(self._roster, settings, self.time, faults)
        if any(finding.kind in ('overrun', 'backlog') for finding in found):
            return found  # a higher rate would make these worse
        return found + lag_findings(self._roster, self._buffer.ticks(), settings)

    def noise(self) -> Floats:
        """Return the median deviations that tags have found of a range and an angle, or NaN."""
        own = self._roster.typical_noise()
        shared = self._between.peers.typical_noise() if self._between else own
        return np.where(np.isnan(shared), own, shared)

    def lost(self) -> list[str]:
        """Return the tags that were reporting regularly, and have stopped."""
        tags = self._roster.tags
        return tags.id[(tags.status == Status.LOST) & ~np.isnan(tags.period)].tolist()

    def located(self) -> Estimates:
        """Return the latest state of every tag that is located now."""
        return self._estimates((self._roster.tags.status == Status.LOCATED).nonzero()[0])

    def tags(self) -> dict[Status, list[str]]:
        """Return the ids of all remembered tags, by their status."""
        tags = self._roster.tags
        remembered = (status for status in Status if status != Status.FORGOTTEN)
        return {status: tags.id[tags.status == status].tolist() for status in remembered}

    def residuals(self) -> Residuals:
        """Return how the samples that were last taken in, and the stale ones, fit the tracks."""
        in_groups = self._between.peers.rejected() if self._between else np.zeros(0, int)
        rejected = np.concatenate([in_groups, *self._estimator.rejected])
        parts = [
            Residuals.of(samples, self.anchors, self._roster, rejected, stale)
            for tables, stale in ((self._taken, False), (self._examiner.stale, True))
            for samples in tables
        ]
        return Residuals.concatenate(parts) if parts else Residuals.empty()

    def peer_links(self) -> PeerLinks:
        """Return the last links between tags that are located."""
        return self._between.peers.links() if self._between else PeerLinks.empty()

    def _configure(self) -> None:
        settings = self.anchors.settled(self._settings)
        self.bodies.configure(self.anchors, settings)
        self._estimator = Estimator(
            self.anchors, settings, self._roster, self._buffer, self._examiner
        )
        self._between = None
        if settings.peers:
            from qdsmds_ros.core.pipeline.between_tags import BetweenTags  # scipy is slow to load

            self._between = BetweenTags(self.anchors, settings, self._roster, self.health)

    def _expire(self, now: float) -> None:
        settings = self._settings
        kept = settings.window + 2 / settings.rate
        self._buffer.forget_before(now - kept)
        self._rooms.advance(now)
        timeout = max(settings.timeout, 2 / settings.rate)
        self._roster.expire(now, timeout, kept, patient=bool(settings.floors))
        if not len(self._buffer):
            self._taken, self._examiner.stale = [], []

    def _without_runaways(self, slots: Ints) -> Ints:
        """Drop the tracks that absurd input has sent out of every anchor's reach."""
        tags, places = self._roster.tags, self.anchors.position
        low, high = np.fmin.reduce(places, None), np.fmax.reduce(places, None)
        reach = 2 * self._estimator.settings.max_range
        position = tags.position.take(slots, -1)
        inside = ((position > low - reach) & (position < high + reach)).all(0)
        if np.count_nonzero(inside) == len(slots):
            return slots
        self._roster.end_tracks(slots[~inside], Status.UNDERDETERMINED)
        return slots[inside]

    def _estimates(self, slots: Ints, now: float = np.nan) -> Estimates:
        tags, tracks = self._roster.tags, self._roster.tracks.best
        both = tags.covariance.take(slots, -1), tracks.covariance[3:, 3:].take(slots, -1)
        covariances = _definite(np.concatenate(both, -1))
        estimates = Estimates(
            tracks.time[slots],
            tags.id[slots],
            tags.position.take(slots, -1).T,
            covariances[: len(slots)],
            tracks.state[3:].take(slots, -1).T,
            covariances[len(slots) :],
        )
        if self._between:
            estimates.rpy, estimates.yaw_std = self._between.peers.orientations(slots)
        self._rooms.fill(estimates, slots, self._roster, self._settings, now)
        return estimates


def _definite(covariance: Floats) -> Floats:
    """Return (3, 3, n) covariances as (n, 3, 3), symmetric and definite in spite of rounding."""
    covariance = (covariance + covariance.swapaxes(0, 1)) * 0.5
    diagonal(covariance)[:] += 1e-9 * trace(covariance) + 1e-12
    return covariance.transpose(2, 0, 1)


def _expect(name: str, value: object, kind: type, error: type[QdsmdsError]) -> None:
    if not isinstance(value, kind):
        raise error(f'{name} is of type {type(value).__name__}; give {kind.__name__}')
