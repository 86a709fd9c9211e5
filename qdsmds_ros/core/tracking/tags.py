"""What is remembered of each tag and each link, beside the tracks."""

import enum
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Batches, Bools, Floats, Ids, Ints
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.models.long_ranges import LongRanges
from qdsmds_ros.core.models.motion import FIRST_SPEED
from qdsmds_ros.core.tracking.biases import OBSTRUCTED_COST, SCALE_COST, Evidence, Spots
from qdsmds_ros.core.tracking.noise import LinkNoise, TagNoise

LONGEST_PERIOD = 100.0  # s; a link or a tag that is silent for longer is met as a new one

_PERIODS = 3.5  # report periods to wait: a link may miss two reports, and be a little late
_PERIOD_MEMORY = 8  # reports, over which a period shrinks; tuned on anchors polled in bursts
_PERIOD_GROWTH = 4  # the factor by which it grows at most, since one long silence is an outage


class Status(enum.IntEnum):
    """Whether a tag has a position, or why not."""

    LOCATED = 0
    UNDERDETERMINED = 1
    AMBIGUOUS = 2
    LOST = 3
    FORGOTTEN = 4  # reported no more, though what was learnt of it is kept while there is room


@dataclass(eq=False)
class Tags(Batch):
    """One slot for each tag: who it is, when it reports, and what was published of it."""

    id: Ids  # None in a free slot
    heard: Floats  # on the pipeline's clock
    repeated: Floats  # likewise, when it last sent something that was no measurement
    no_answer: Floats  # the range that its links send for none, or NaN
    newest: Floats  # the time of its newest sample
    period: Floats  # between two reports of its slowest link, or NaN
    silence: Floats  # the longest that one of its last tick's links had been silent, or NaN
    span: Floats  # the time that its links take to report once each, when none is late

    status: Ints
    age: Ints  # the ticks that its track has had; zero if it has none
    level: Bools  # its links say nothing of its height, so that is assumed
    reviewed: Floats  # the time at which its hypotheses were last weighed, and its errors learnt
    failures: Ints  # ticks in a row whose links have repeated, and have not located it
    doubts: Ints  # reviews in a row at which its mirror image fitted too
    drift: Floats  # (3, n), the velocity of its fixes, where it is not tracked

    published: Floats  # the time of its newest estimate
    position: Floats  # (3, n), as published
    covariance: Floats  # (3, 3, n), likewise

    @classmethod
    def blank(cls, count: int) -> 'Tags':
        """Return slots that remember nothing."""
        return cls(
            id=np.full(count, None),
            heard=np.full(count, np.inf),
            repeated=np.full(count, -np.inf),
            no_answer=np.full(count, np.nan),
            newest=np.full(count, -np.inf),
            period=np.full(count, np.nan),
            silence=np.full(count, np.nan),
            span=np.full(count, np.nan),
            status=np.full(count, Status.FORGOTTEN),
            age=np.zeros(count, int),
            level=np.zeros(count, bool),
            reviewed=np.full(count, -np.inf),
            failures=np.zeros(count, int),
            doubts=np.zeros(count, int),
            drift=np.full((3, count), FIRST_SPEED / np.sqrt(3)),
            published=np.full(count, -np.inf),
            position=np.zeros((3, count)),
            covariance=np.zeros((3, 3, count)),
        )

    def observe_silence(self, slots: Ints, silence: Floats) -> None:
        """Note how long the links of the tags in `slots` had been silent, where that is known.

        The period follows the longest silences, so that anchors may be polled in bursts.
        """
        period, self.silence[slots] = self.period[slots], silence
        shrunk = period - np.minimum(silence, period) / _PERIOD_MEMORY
        followed = np.fmax(shrunk, np.fmin(silence, _PERIOD_GROWTH * period))
        self.period[slots] = np.where(np.isnan(silence), period, followed)

    def timeout(self, least: float) -> Floats:
        """Return how long to wait for each tag's links: a few of their periods, or `least`."""
        return np.fmax(_PERIODS * self.period, least)


@dataclass(eq=False)
class TagStoreys(Batch):
    """Which storey each tag is on, where `floors` are given."""

    storey: Ints  # or -1
    weighed: Floats  # the time at which its storeys were last weighed
    costs: Floats  # (3, n), of the storey below, its own and the one above
    probability: Floats  # of its own
    spread: Floats  # (3, 3, n), the covariance that covers its places on the others
    flat: Bools  # its links say less of its height than is known without them

    @classmethod
    def blank(cls, count: int) -> 'TagStoreys':
        """Return tags that are on no storey yet."""
        return cls(
            storey=np.full(count, -1),
            weighed=np.full(count, -np.inf),
            costs=np.zeros((3, count)),
            probability=np.ones(count),
            spread=np.zeros((3, 3, count)),
            flat=np.zeros(count, bool),
        )


@dataclass(eq=False)
class TagBiases(Batch):
    """What follows from the evidence on each tag's biases."""

    delay: Floats  # m, that is taken off all its ranges
    scale: Floats  # the share of its distance by which each reads long besides
    reported: Floats  # (2, n), both of those, when they were last reported
    clocks: Floats  # m^2, the variance that offsets of the anchors' clocks give a difference
    consider: Floats  # (3, 3, n), the covariance that averaging cannot shrink

    @classmethod
    def blank(cls, count: int) -> 'TagBiases':
        """Return no biases."""
        return cls(*[np.zeros((*shape, count)) for shape in ((), (), (2,), (), (3, 3))])

    def of_rays(self, links: Links) -> Floats:
        """Return what has been taken off each of the tags' ranges, given as they then are."""
        return links.broadcast(self.delay) + links.broadcast(self.scale) * links.rays.range


@dataclass(eq=False)
class TagErrors(Batches):
    """All that n tags have learnt about the errors that their links share."""

    noise: TagNoise
    biases: TagBiases
    spots: Spots
    evidence: Evidence  # under the hypothesis that none of its links reads long
    scaled: Evidence  # and under that of a range scale

    @classmethod
    def blank(cls, count: int) -> 'TagErrors':
        """Return what is believed before any residual."""
        evidence = Evidence.blank(count, 0.0), Evidence.blank(count, SCALE_COST)
        return cls(TagNoise.blank(count), TagBiases.blank(count), Spots.blank(count), *evidence)


@dataclass(eq=False)
class LinkErrors(Batches):
    """All that has been learnt about the errors of n links."""

    noise: LinkNoise
    long: LongRanges
    evidence: Evidence  # under the hypothesis that this link reads long

    @classmethod
    def blank(cls, count: int) -> 'LinkErrors':
        """Return what is believed before any residual."""
        evidence = Evidence.blank(count, OBSTRUCTED_COST)
        return cls(LinkNoise.blank(count), LongRanges.blank(count), evidence)
