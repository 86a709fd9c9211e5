"""The tracker's state: which tags exist, and what is remembered about each.

A tick works on the rows from `recall`, and `store` keeps the result. `forget` is the one way to
drop what a tag has learnt.
"""

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ids, Ints, Table, as_slice, look_up
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.models.long_ranges import FLOOR_STD
from qdsmds_ros.core.tracking.hypotheses import Hypotheses
from qdsmds_ros.core.tracking.imm import Tracks
from qdsmds_ros.core.tracking.link_table import LinkTable
from qdsmds_ros.core.tracking.tags import (
    LONGEST_PERIOD,
    LinkErrors,
    Status,
    TagErrors,
    Tags,
    TagStoreys,
)
from qdsmds_ros.core.tracking.tick import State, Window

_TIMEOUTS_REMEMBERED = 3  # timeouts for which a lost tag is reported, before it is forgotten
_GROWTH = 0.25  # the share by which the tables grow at least, so that they are seldom copied


class Roster:
    """Gives each tag a slot in each of its tables, up to a limit, and takes it back."""

    def __init__(self) -> None:
        """Start with no tags."""
        self.tags, self.tracks = Tags.blank(0), Hypotheses.of(Tracks.blank(0))
        self.errors, self.links = TagErrors.blank(0), LinkTable()
        self.storeys = TagStoreys.blank(0)
        self._slots: dict[str, int] = {}
        self._free: list[int] = []

    def __len__(self) -> int:
        """Return the number of tags."""
        return len(self._slots)

    def find(self, ids: Ids) -> Ints:
        """Return the slot of each id, or -1."""
        return look_up(self._slots, ids)

    def slots(self, ids: Ids, limit: int) -> Ints:
        """Return the slot of each id, enrolling new ones; -1 if it is empty or finds no room."""
        slots = look_up(self._slots, ids)
        unknown = (slots < 0).nonzero()[0]
        if len(unknown):
            names = list(filter(None, dict.fromkeys(ids[unknown])))
            if len(self) + len(names) > limit:
                spare = (self.tags.status == Status.FORGOTTEN) & np.isfinite(self.tags.heard)
                spare[slots[slots >= 0]] = False
                self._release(spare.nonzero()[0])
            self._enrol(names[: max(limit - len(self), 0)])
            slots[unknown] = look_up(self._slots, ids[unknown])
        return slots

    def admit(self, samples: Samples, links: Links, slots: Ints, now: float) -> Ints:
        """Enter the `samples` of the tags in `slots`. Return their rows in the table of links."""
        tags, (rows, silence) = self.tags, self.links.update(samples)
        tags.heard[slots], tags.newest[slots] = now, np.maximum(tags.newest[slots], links.newest())
        tags.observe_silence(slots, np.fmax.reduceat(silence, links.starts))
        return rows

    def as_learnt(self, links: Links, slots: Ints, rows: Ints) -> Links:
        """Return links with their learnt noise, and less their biases."""
        shared, own = self.errors, self.links.errors
        bias = own.long.excess[rows] + links.broadcast(shared.biases.delay[slots])
        if np.count_nonzero(longer := shared.biases.scale[slots]):
            bias += (links.rays.range - bias) * links.broadcast(longer / (1 + longer))
        scale = links.broadcast(shared.noise.scale.take(slots, 1))
        links = links.corrected(bias, scale * own.noise.ratio.take(rows, 1))
        if np.count_nonzero(through_floor := own.long.through_floor()[rows]):
            return links.inflated(through_floor * FLOOR_STD**2)
        return links

    def window(self, new: Links, slots: Ints, rows: Ints, anchors: Anchors, span: float) -> Window:
        """Add to the `new` rays, from those `rows` of the table, the links within a `span`."""
        tags, table = self.tags, self.links
        earliest = np.full(len(tags), np.inf)
        earliest[slots] = (tags.newest - tags.timeout(span))[slots]
        held = table.since(earliest)
        all_new = len(held) == len(rows) and not np.count_nonzero(held != rows)
        if all_new and not len(table.twins()):
            return Window(slots, new, rows, np.ones(len(rows), int))
        links = Links.from_samples(table.samples.view(held), anchors)[0]
        arrived = np.bincount(rows, minlength=held[-1] + 1)[held]
        return Window(slots, self.as_learnt(links, slots, held), held, arrived)

    def recall(self, window: Window) -> State:
        """Return what is remembered of a window's tags and links, to be changed and stored."""
        slots = window.slots
        errors = _taken(self.errors, slots), _taken(self.links.errors, window.rows)
        return State(_taken(self.tags, slots), self.take_tracks(slots, window.floor), *errors)

    def take_tracks(self, slots: Ints, floor: Floats | None) -> Hypotheses:
        """Return some tags' tracks, with z measured from the `floor` of each if that is given."""
        tracks = self.tracks.take(slots)
        if floor is not None:
            tracks.lift(-floor)
        return tracks

    def store(self, window: Window, state: State, bounds: Bounds) -> None:
        """Keep the `state` that a tick has left a window's tags in."""
        self.tags = _updated(self.tags, window.slots, state.tags)
        self.errors = _updated(self.errors, window.slots, state.tag_errors)
        self.links.errors = _updated(self.links.errors, window.rows, state.link_errors)
        self.store_tracks(window.slots, state.tracks, bounds, window.floor)

    def store_tracks(
        self, slots: Ints, tracks: Hypotheses, bounds: Bounds, floor: Floats | None = None
    ) -> None:
        """Keep tracks, with the likeliest position and a covariance that covers all of them."""
        rows, consider = as_slice(slots), self.errors.biases.consider.take(slots, -1)
        self.tags.position[:, rows] = tracks.position(bounds)
        self.tags.covariance[..., rows] = tracks.covariance() + consider + bounds.covariance
        if floor is not None:
            self.tags.position[2, rows] += floor
            tracks.lift(floor)
        self.tracks.put(slots, tracks)

    def publish(self, slots: Ints) -> Ints:
        """Return those of `slots` whose track is newer than their last estimate, and note that."""
        time = self.tracks.best.time
        slots = slots[time[slots] > self.tags.published[slots] + 1e-6]
        self.tags.published[slots] = time[slots]
        return slots

    def with_pose(self) -> Bools:
        """Mark the slots whose tags got a pose on their last tick."""
        tags, time = self.tags, self.tracks.best.time
        return (tags.status == Status.LOCATED.value) & (tags.published > time - 1e-6)

    def end_tracks(self, slots: Ints, status: Status) -> None:
        """Let some tags begin anew from their next window. What they have learnt is kept."""
        self.tags.status[slots], self.tags.age[slots] = status, 0

    def forget(self, slots: Ints) -> None:
        """Drop what some tags have learnt, and the tracks that were fitted with it."""
        if len(slots):
            self.tags.age[slots], self.errors[slots] = 0, TagErrors.blank(len(slots))
            self.storeys[slots] = TagStoreys.blank(len(slots))
            rows = self.links.rows_of_tags(slots)
            self.links.errors[rows] = LinkErrors.blank(len(rows))

    def turn_back(self) -> None:
        """Reverse all tracks. Each link's last value will come again, and is not stale then."""
        self.tracks.replace_tracks(self.tracks.joined()[0].reversed())
        self.links.repeats.last[:] = np.nan

    def expire(self, now: float, timeout: float, kept: float, *, patient: bool = False) -> None:
        """Give up the tags that have been silent for too long. Samples are `kept` for so long.

        If `patient`, a tag that has reported only once keeps its track, since it may just be slow.
        """
        tags, silence = self.tags, now - self.tags.heard
        if not np.count_nonzero(silence > timeout):
            return
        own_timeout = tags.timeout(timeout)
        lost = silence > own_timeout
        tags.status[lost] = Status.LOST
        tags.age[lost & ~(patient & np.isnan(tags.period))] = 0
        forgotten = silence > np.maximum(_TIMEOUTS_REMEMBERED * own_timeout, kept)
        tags.status[forgotten] = Status.FORGOTTEN
        gone = np.minimum(silence, now - tags.repeated) > LONGEST_PERIOD
        self._release((forgotten & gone).nonzero()[0])

    def typical_noise(self) -> Floats:
        """Return the median deviation of the links' ranges and that of their angles, or NaN."""
        samples = self.links.samples
        told = np.array([samples.range_std, samples.angle_std])
        scale = self.errors.noise.scale[:, samples.slot] * self.links.errors.noise.ratio
        measured = ~np.isnan([samples.range, np.fmax(samples.azimuth, samples.elevation)])
        return np.array(
            [
                np.median(row[used]) if used.any() else np.nan
                for row, used in zip(told * np.sqrt(scale), measured, strict=True)
            ]
        )

    def _enrol(self, names: list[str]) -> None:
        size = len(self.tags)
        if len(names) > len(self._free):
            more = max(len(names) - len(self._free), int(_GROWTH * size))
            self.tags = Tags.concatenate([self.tags, Tags.blank(more)])
            self.errors = TagErrors.concatenate([self.errors, TagErrors.blank(more)])
            self.storeys = TagStoreys.concatenate([self.storeys, TagStoreys.blank(more)])
            self.tracks.grow(more)
            self._free[:0] = reversed(range(size, size + more))
        for name in names:
            self._slots[name] = slot = self._free.pop()
            self.tags.id[slot] = name

    def _release(self, slots: Ints) -> None:
        """Free the `slots` for other tags."""
        if not len(slots):
            return
        for name in self.tags.id[slots]:
            self._free.append(self._slots.pop(name))
        self.links.drop(slots)
        self.forget(slots)
        self.tags[slots] = Tags.blank(len(slots))
        self.tracks.put(slots, Hypotheses.of(Tracks.blank(len(slots))))


def _taken(table: Table, rows: Ints) -> Table:
    """Return some rows of a table. Mostly that is all, and needs no copying."""
    return table if len(rows) == len(table) else table[rows]


def _updated(table: Table, rows: Ints, new: Table) -> Table:
    """Return a table with `new` values in some rows. Mostly that is all, and needs no copying."""
    if len(rows) == len(table):
        return new
    table[rows] = new
    return table
