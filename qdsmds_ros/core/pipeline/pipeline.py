"""Measurements in, estimates out: what the node and `qdsmds locate` both run."""

from collections.abc import Mapping

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats, Ints, as_numbers
from qdsmds_ros.core.base.errors import ConfigurationError, InputError, QdsmdsError
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.linalg import diagonal, trace
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import FUTURE_TOLERANCE, Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.findings.faults import Fault, Finding
from qdsmds_ros.core.findings.lag import lag_findings
from qdsmds_ros.core.findings.residuals import Residuals
from qdsmds_ros.core.pipeline.buffer import MAX_SAMPLES, SlidingBuffer
from qdsmds_ros.core.pipeline.estimator import Estimator
from qdsmds_ros.core.pipeline.intake import admit
from qdsmds_ros.core.tracking.roster import Roster
from qdsmds_ros.core.tracking.tags import Status

LONGEST_WAIT = 2.0  # s, for the clock to reach a sample's stamp

_JUMP_BACK = 0.1  # s; a clock that steps back by less has only been adjusted


class Pipeline:
    """Buffer, QD-SMDS, refinement and tracking. It is given its time, and reads no clock."""

    def __init__(self, anchors: Anchors, settings: Settings | None = None) -> None:
        """Start with no tags."""
        _expect('anchors', anchors, Anchors, ConfigurationError)
        _expect('settings', settings or Settings(), Settings, ConfigurationError)
        if not len(anchors):
            raise ConfigurationError('there are no anchors; list at least one')
        self._settings = settings or Settings()
        self.anchors, self._examiner = anchors, Examiner(anchors)
        self.health = self._examiner.health
        self.attempts = 0  # tags with new measurements, summed over the ticks
        # Once it has freed a block this large, glibc keeps a tick's temporary arrays for the
        # next. Otherwise a third of the time goes into page faults.
        np.empty(16 << 20, np.uint8)
        self.reset()

    @property
    def settings(self) -> Settings:
        """The settings in force. New ones apply from the next step on.

        Tracks carry over, unless the noise, `height` or `bounds` change. Then all tags begin anew,
        since they have learnt their errors under the old values.
        """
        return self._settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        _expect('settings', settings, Settings, ConfigurationError)
        old = self._settings
        confined = repr((settings.height, settings.bounds)) != repr((old.height, old.bounds))
        if confined or (settings.range_std, settings.angle_std) != (old.range_std, old.angle_std):
            self._roster.forget(np.arange(len(self._roster.tags)))
        if confined:
            self._examiner.restart()
        self._settings = settings
        self._configure()

    def reset(self) -> None:
        """Forget all tags and samples."""
        self._roster, self._buffer = Roster(), SlidingBuffer()
        self._waiting: list[Measurements] = []
        self._room = MAX_SAMPLES
        self._taken: list[Samples] = []  # by the last step that was given any
        self._now = -np.inf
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

    def step(self, now: float) -> Estimates:
        """Return an estimate for each tag that new measurements locate.

        Each is newer than that tag's last one. If `now` has jumped back, as a looping bag's
        time does, all tags begin anew.
        """
        if (time := as_numbers('now', now)).size != 1 or np.isnan(time):
            raise InputError(f'now is {now!r:.60}; give the time in seconds')
        waiting, self._waiting, self._room = self._waiting, [], MAX_SAMPLES
        if now < self._now - _JUMP_BACK:
            self.health.note(Fault.TIME_JUMP, detail=f'from {self._now:.2f} to {now:.2f} s')
            self.reset()
        self._now = now
        self._expire(now)
        if not waiting:
            return Estimates.empty()
        given = Measurements.concatenate(waiting)
        ahead = given.time - now
        if np.count_nonzero(early := (ahead > FUTURE_TOLERANCE) & (ahead <= LONGEST_WAIT)):
            self.add(given[early])
            given = given[~early]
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
        if not len(samples):
            return Estimates.empty()
        self._buffer.append(samples, now)
        links, slots = Links.from_samples(samples, self.anchors)
        self.attempts += len(slots)
        moved = self._without_runaways(self._estimator.update(samples, links, slots, now))
        return self._estimates(self._roster.publish(moved))

    def findings(self) -> list[Finding]:
        """Return what is wrong now, and then what has been counted since the start."""
        return self.findings_with(None)

    def findings_with(self, faults: Mapping[tuple[Fault, int], int] | None) -> list[Finding]:
        """Return the same with only some of `health.faults`, as a periodic report needs."""
        settings = self.anchors.settled(self._settings)
        found = self._examiner.findings(self._roster, settings, self._now, faults)
        if any(finding.kind in ('overrun', 'backlog') for finding in found):
            return found  # a higher rate would make these worse
        return found + lag_findings(self._roster, self._buffer.ticks(), settings)

    def noise(self) -> Floats:
        """Return the median deviations that tags have found of a range and an angle, or NaN."""
        return self._roster.typical_noise()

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
        rejected = np.concatenate([np.zeros(0, int), *self._estimator.rejected])
        parts = [
            Residuals.of(samples, self.anchors, self._roster, rejected, stale)
            for tables, stale in ((self._taken, False), (self._examiner.stale, True))
            for samples in tables
        ]
        return Residuals.concatenate(parts) if parts else Residuals.empty()

    def _configure(self) -> None:
        settings = self.anchors.settled(self._settings)
        self._estimator = Estimator(
            self.anchors, settings, self._roster, self._buffer, self._examiner
        )

    def _expire(self, now: float) -> None:
        settings = self._settings
        kept = settings.window + 2 / settings.rate
        self._buffer.forget_before(now - kept)
        self._roster.expire(now, max(settings.timeout, 2 / settings.rate), kept)
        if not len(self._buffer):
            self._taken, self._examiner.stale = [], []

    def _without_runaways(self, slots: Ints) -> Ints:
        """Drop the tracks that absurd input has sent out of every anchor's reach."""
        tags, places = self._roster.tags, self.anchors.position
        low, high = np.fmin.reduce(places, None), np.fmax.reduce(places, None)
        reach = 2 * self._estimator.settings.max_range
        position = tags.position.take(slots, -1)
        inside = ((position > low - reach) & (position < high + reach)).all(0)
        if len(outside := slots[~inside]):
            self._roster.end_tracks(outside, Status.UNDERDETERMINED)
        return slots[inside]

    def _estimates(self, slots: Ints) -> Estimates:
        tags, tracks = self._roster.tags, self._roster.tracks.best
        return Estimates(
            tracks.time[slots],
            tags.id[slots],
            tags.position.take(slots, -1).T,
            _definite(tags.covariance.take(slots, -1)),
            tracks.state[3:].take(slots, -1).T,
            _definite(tracks.covariance[3:, 3:].take(slots, -1)),
        )


def _definite(covariance: Floats) -> Floats:
    """Return (3, 3, n) covariances as (n, 3, 3), symmetric and definite in spite of rounding."""
    covariance = (covariance + covariance.swapaxes(0, 1)) * 0.5
    diagonal(covariance)[:] += 1e-9 * trace(covariance) + 1e-12
    return covariance.transpose(2, 0, 1)


def _expect(name: str, value: object, kind: type, error: type[QdsmdsError]) -> None:
    if not isinstance(value, kind):
        raise error(f'{name} is of type {type(value).__name__}; give {kind.__name__}')
