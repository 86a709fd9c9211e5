"""Which tags exist, and what is remembered about each."""

import enum
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ids, Ints, look_up
from qdsmds_ros.core.tracking.newest import NewestSamples
from qdsmds_ros.core.tracking.noise import Noise
from qdsmds_ros.core.tracking.offsets import Offsets
from qdsmds_ros.core.tracking.tracker import FIRST_SPEED, Tracks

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
    tracked: Bools  # its track is under way, even if too vague to be published
    heard: Floats  # on the pipeline's clock
    newest: Floats  # the time of its newest sample
    published: Floats  # the time of its newest estimate
    failures: Ints  # ticks in a row whose links have repeated, and have not located it
    intervals: Floats  # (2, n), the last two times between reports of one link
    anchors: Ints  # a bit for each anchor, modulo 63, that was in its last tick
    troubled: Bools  # its track rejected many links on its last tick
    doubt: Floats  # the cost by which other places have lately beaten its track
    side: Floats  # by how much its links have lately fitted its mirror image worse
    drift: Floats  # (3, n), the velocity of its fixes, where it is not tracked
    reviews: Ints  # since its track began, or its side was last open
    settled: Bools  # it needs a review only now and then
    period: Floats  # of the reviews, in which its last tick was
    unreviewed: Floats  # (2, n), its rounds of reports and its travel since the last review
    ambiguous: Bools  # other places rival its own
    aside: Floats  # (3, n), from its track to the middle of the ring of places that fit, or zero
    lasting: Floats  # (3, 3, n), the covariance that averaging cannot shrink
    position: Floats  # (3, n), as published
    covariance: Floats  # (3, 3, n), likewise

    @classmethod
    def blank(cls, count: int) -> 'Tags':
        """Return slots that remember nothing."""
        return cls(
            id=np.full(count, None),
            status=np.full(count, Status.FORGOTTEN),
            tracked=np.zeros(count, bool),
            heard=np.full(count, np.inf),
            newest=np.full(count, -np.inf),
            published=np.full(count, -np.inf),
            failures=np.zeros(count, int),
            intervals=np.full((2, count), np.nan),
            anchors=np.zeros(count, int),
            troubled=np.zeros(count, bool),
            doubt=np.zeros(count),
            side=np.full(count, np.nan),
            drift=np.full((3, count), FIRST_SPEED / np.sqrt(3)),
            reviews=np.zeros(count, int),
            settled=np.zeros(count, bool),
            period=np.zeros(count),
            unreviewed=np.zeros((2, count)),
            ambiguous=np.zeros(count, bool),
            aside=np.zeros((3, count)),
            lasting=np.zeros((3, 3, count)),
            position=np.zeros((3, count)),
            covariance=np.zeros((3, 3, count)),
        )

    def begin(self, slots: Ints) -> None:
        """Forget the evidence on the tracks in `slots`, which begin anew."""
        self.doubt[slots], self.side[slots] = 0, np.nan
        self.reviews[slots], self.settled[slots] = 0, False

    def observe_interval(self, slots: Ints, interval: Floats) -> None:
        """Note how long the links of the tags in `slots` had been silent, where that is known."""
        slots, interval = slots[interval > 0], interval[interval > 0]
        self.intervals[:, slots] = self.intervals[1, slots], interval

    def patience(self, least: float) -> Floats:
        """Return how long to wait for each tag's links: a few of their periods, or `least`."""
        return np.fmax(_PERIODS * np.fmin(*self.intervals), least)  # one long gap is an outage


class Roster:
    """Gives each tag a slot in each of its tables, up to a limit, and takes it back."""

    def __init__(self) -> None:
        """Start with no tags."""
        self.tags, self.tracks = Tags.blank(0), Tracks.blank(0)
        self.noise, self.offsets = Noise.blank(0), Offsets.blank(0)
        self.newest = NewestSamples()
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

    def release(self, slots: Ints) -> None:
        """Forget the tags in `slots`."""
        for name in self.tags.id[slots]:
            self._free.append(self._slots.pop(name))
        self.tags[slots] = Tags.blank(len(slots))
        self.noise[slots], self.offsets[slots] = Noise.blank(len(slots)), Offsets.blank(len(slots))
        self.newest.forget(slots)

    def typical_noise(self) -> Floats:
        """Return the median deviation of the links' ranges and that of their angles, or NaN."""
        samples = self.newest.samples
        told = np.array([samples.range_std, samples.angle_std])
        found = told * np.sqrt(self.noise.scale[:, samples.slot])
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
            self.tracks = Tracks.concatenate([self.tracks, Tracks.blank(more)])
            self.noise = Noise.concatenate([self.noise, Noise.blank(more)])
            self.offsets = Offsets.concatenate([self.offsets, Offsets.blank(more)])
            self._free[:0] = reversed(range(size, size + more))
        for name in names:
            self._slots[name] = slot = self._free.pop()
            self.tags.id[slot] = name
