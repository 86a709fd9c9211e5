"""Which tags exist, and what is remembered about each."""

import enum
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats, Ids, Ints, look_up
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.models.motion import FIRST_SPEED
from qdsmds_ros.core.models.storeys import SET_ASIDE, through_floors
from qdsmds_ros.core.tracking.biases import Evidence, Spots
from qdsmds_ros.core.tracking.hypotheses import Hypotheses
from qdsmds_ros.core.tracking.imm import Tracks
from qdsmds_ros.core.tracking.link_table import LinkTable
from qdsmds_ros.core.tracking.noise import LinkNoise, TagNoise

_PERIODS = 3.5  # a link may miss two reports in a row, and be a little late


class Status(enum.IntEnum):
    """Whether a tag has a position, or why not."""

    LOCATED = 0
    UNDERDETERMINED = 1
    AMBIGUOUS = 2
    LOST = 3
    FORGOTTEN = 4  # reported no more, though what was learnt of it is kept while there is room


@dataclass(eq=False)
class Tags(Batch):
    """One slot for each tag. A free slot's id is None."""

    id: Ids
    status: Ints
    age: Ints  # the ticks that its track has had; zero if it has none
    heard: Floats  # on the pipeline's clock
    repeated: Floats  # likewise, when it last sent something that was no measurement
    no_answer: Floats  # the range that its links send for none, or NaN
    newest: Floats  # the time of its newest sample
    published: Floats  # the time of its newest estimate
    reviewed: Floats  # the time at which its hypotheses were last weighed, and its errors learnt
    period: Floats  # between two reports of its slowest link, or NaN
    silence: Floats  # the longest that one of its last tick's links had been silent, or NaN
    span: Floats  # the time that its links take to report once each, when none is late
    failures: Ints  # ticks in a row whose links have repeated, and have not located it
    doubts: Ints  # reviews in a row at which its mirror image fitted too
    delay: Floats  # that is taken off all its ranges
    reported: Floats  # that delay, when it was last named
    drift: Floats  # (3, n), the velocity of its fixes, where it is not tracked
    consider: Floats  # (3, 3, n), the covariance that averaging cannot shrink
    position: Floats  # (3, n), as published
    covariance: Floats  # (3, 3, n), likewise

    @classmethod
    def blank(cls, count: int) -> 'Tags':
        """Return slots that remember nothing."""
        return cls(
            id=np.full(count, None),
            status=np.full(count, Status.FORGOTTEN),
            age=np.zeros(count, int),
            heard=np.full(count, np.inf),
            repeated=np.full(count, -np.inf),
            no_answer=np.full(count, np.nan),
            newest=np.full(count, -np.inf),
            published=np.full(count, -np.inf),
            reviewed=np.full(count, -np.inf),
            period=np.full(count, np.nan),
            silence=np.full(count, np.nan),
            span=np.full(count, np.nan),
            failures=np.zeros(count, int),
            doubts=np.zeros(count, int),
            delay=np.zeros(count),
            reported=np.zeros(count),
            drift=np.full((3, count), FIRST_SPEED / np.sqrt(3)),
            consider=np.zeros((3, 3, count)),
            position=np.zeros((3, count)),
            covariance=np.zeros((3, 3, count)),
        )

    def observe_silence(self, slots: Ints, silence: Floats) -> None:
        """Note how long the links of the tags in `slots` had been silent, where that is known.

        The period follows the longest silences, so that anchors may be polled in bursts. It grows
        only fourfold at a time, because one long silence is an outage.
        """
        period, self.silence[slots] = self.period[slots], silence
        followed = np.fmax(period - np.minimum(silence, period) / 8, np.fmin(silence, 4 * period))
        self.period[slots] = np.where(np.isnan(silence), period, followed)

    def timeout(self, least: float) -> Floats:
        """Return how long to wait for each tag's links: a few of their periods, or `least`."""
        return np.fmax(_PERIODS * self.period, least)


class Roster:
    """Gives each tag a slot in each of its tables, up to a limit, and takes it back."""

    def __init__(self) -> None:
        """Start with no tags."""
        self.tags, self.tracks = Tags.blank(0), Hypotheses.of(Tracks.blank(0))
        self.noise, self.spots, self.clear = (
            TagNoise.blank(0),
            Spots.blank(0),
            Evidence.blank(0, 0.0),
        )
        self.links = LinkTable()
        self._slots: dict[str, int] = {}
        self._free: list[int] = []

    def __len__(self) -> int:
        """Return the number of tags."""
        return len(self._slots)

    def slots(self, ids: Ids, limit: int) -> Ints:
        """Return the slot of each id, enrolling new ones; -1 if it is empty or finds no room."""
        slots = look_up(self._slots, ids)
        unknown = (slots < 0).nonzero()[0]
        if len(unknown):
            names = list(filter(None, dict.fromkeys(ids[unknown])))
            if len(self) + len(names) > limit:
                spare = (self.tags.status == Status.FORGOTTEN) & np.isfinite(self.tags.heard)
                spare[slots[slots >= 0]] = False
                self.release(spare.nonzero()[0])
            self._enrol(names[: max(limit - len(self), 0)])
            slots[unknown] = look_up(self._slots, ids[unknown])
        return slots

    def admit(self, samples: Samples, links: Links, slots: Ints) -> Ints:
        """Enter the `samples` of the tags in `slots`. Return their rows in the table of links."""
        rows, silence = self.links.update(samples)
        self.tags.observe_silence(slots, np.fmax.reduceat(silence, links.starts))
        return rows

    def as_learnt(self, links: Links, slots: Ints, rows: Ints) -> Links:
        """Return links with their learnt noise, and less their biases."""
        bias = self.links.facts.excess[rows] + links.broadcast(self.tags.delay[slots])
        scale = links.broadcast(self.noise.scale.take(slots, 1))
        links = links.corrected(bias, scale * self.links.noise.ratio.take(rows, 1))
        if np.count_nonzero(floored := through_floors(self.links.facts.detour[rows])):
            return links.inflated(floored * SET_ASIDE**2)
        return links

    def unlearn(self, slots: Ints) -> None:
        """Drop the tracks of some tags and their learnt noise, as both came from false values."""
        if len(slots):
            rows = np.isin(self.links.samples.slot, slots).nonzero()[0]
            self.tags.age[slots], self.noise[slots] = 0, TagNoise.blank(len(slots))
            self.links.noise[rows] = LinkNoise.blank(len(rows))

    def release(self, slots: Ints) -> None:
        """Forget the tags in `slots`."""
        for name in self.tags.id[slots]:
            self._free.append(self._slots.pop(name))
        self.tags[slots] = Tags.blank(len(slots))
        self.noise[slots], self.spots[slots] = TagNoise.blank(len(slots)), Spots.blank(len(slots))
        self.clear[slots] = Evidence.blank(len(slots), 0.0)
        self.tracks.put(slots, Hypotheses.of(Tracks.blank(len(slots))))
        self.links.forget(slots)

    def typical_noise(self) -> Floats:
        """Return the median deviation of the links' ranges and that of their angles, or NaN."""
        samples = self.links.samples
        told = np.array([samples.range_std, samples.angle_std])
        found = told * np.sqrt(self.noise.scale[:, samples.slot] * self.links.noise.ratio)
        measured = ~np.isnan([samples.range, np.fmax(samples.azimuth, samples.elevation)])
        return np.array(
            [
                np.median(row[used]) if used.any() else np.nan
                for row, used in zip(found, measured, strict=True)
            ]
        )

    def _enrol(self, names: list[str]) -> None:
        size = len(self.tags)
        if len(names) > len(self._free):
            more = max(len(names) - len(self._free), size // 4)
            self.tags = Tags.concatenate([self.tags, Tags.blank(more)])
            self.tracks.grow(more)
            self.noise = TagNoise.concatenate([self.noise, TagNoise.blank(more)])
            self.spots = Spots.concatenate([self.spots, Spots.blank(more)])
            self.clear = Evidence.concatenate([self.clear, Evidence.blank(more, 0.0)])
            self._free[:0] = reversed(range(size, size + more))
        for name in names:
            self._slots[name] = slot = self._free.pop()
            self.tags.id[slot] = name
