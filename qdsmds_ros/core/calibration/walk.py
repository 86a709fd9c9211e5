"""A recording as calibration needs it: where the tag was, in which place, and what was seen."""

from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ids, Ints, run_starts
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.estimates import Positions
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.spikes import spikes
from qdsmds_ros.core.findings.evaluation import rows_by_target
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.pipeline.buffer import SlidingBuffer
from qdsmds_ros.core.pipeline.intake import admit
from qdsmds_ros.core.solver.snapshot import locate as locate_links
from qdsmds_ros.core.tracking.roster import Roster

ROUGH_NOISE = (0.3, 0.25)  # m and rad, of anchors that are not calibrated yet

_MOST_ROWS, _ROWS_OF_ANCHOR = 30_000, 400  # whichever allows more
_MOST_EPOCHS_IN_PLACE = 100
_EPOCH = (0.2, 2.0)  # s; shortest and longest
_TRUTH_GAP = (0.1, 3.0)  # s; shortest and longest
_CELLS_ACROSS = 10
_SMALLEST_CELL = 0.25  # m
_REGIONS = 8
_LEAST_SPREAD = 2.5  # noise alone gives about 1.5


@dataclass(eq=False)
class Walk(Samples):
    """Samples with their ranges as reported, sorted by `slot`: one tag's round of the anchors."""

    position: Floats  # (n, 3), of the tag
    other: Ints  # the anchor that is the tag, where anchors hear each other; otherwise -1
    place: Ints  # a cell of space
    region: Ints  # neighbouring places, which are left out together

    def epochs(self) -> Ints:
        """Return each row's slot, numbered from zero without gaps."""
        return np.unique(self.slot, return_inverse=True)[1]

    def involving(self, rows: Bools, count: int) -> Bools:
        """Mark those of `count` anchors that are the anchor or the reference of marked `rows`."""
        return np.isin(np.arange(count), [self.anchor[rows], self.reference[rows]])

    def evenly(self) -> Floats:
        """Return weights under which all places count alike."""
        return 1 / np.bincount(self.place)[self.place]

    def thinned(self, most_in_place: int) -> 'Walk':
        """Keep at most so many epochs of each place, evenly spaced."""
        place = self.place[run_starts(self.slot)]
        kept = np.zeros(len(place), bool)
        order = place.argsort(kind='stable')
        for epochs in np.split(order, run_starts(place[order])[1:]):
            kept[spaced(epochs, most_in_place)] = True
        return self[kept[self.epochs()]]


def gather(
    given: Measurements,
    anchors: Anchors,
    examiner: Examiner,
    truth: Positions | None,
    settings: Settings,
) -> Walk:
    """Return the usable rows in epochs, at the truth if any."""
    given, roster = given[np.isfinite(given.time)], Roster()
    whole = replace(settings, shards=1, shard=0)
    samples = admit(
        given, np.inf, anchors, whole, roster, SlidingBuffer(), examiner, synchronized=False
    )
    if not len(samples):
        causes = [each for each in examiner.health.findings() if each.warning]
        raise GeometryError(f'no measurement is usable: {causes[0] if causes else "it has none"}')
    if truth is None:
        samples = samples[~spikes(samples)]
    samples.range = readings(samples, anchors, samples.range)
    position: Floats = np.zeros((len(samples), 3))
    unset = np.zeros(len(samples), int)
    if truth is not None:
        position = _truth_at(samples.time, roster.tags.id[samples.slot], truth)
    walk = Walk(**vars(samples), position=position, other=unset - 1, place=unset, region=unset)
    walk = walk[~np.isnan(position[:, 0])]
    if not len(walk):
        raise GeometryError('the truth covers no measurement; check its target ids and its clock')
    walk.slot = _epochs(walk, walk.slot)
    return at_most(
        walk[np.lexsort((walk.anchor, walk.reference, walk.slot))],
        most_rows(anchors) * (4 if truth else 1),
    )


def readings(samples: Samples, anchors: Anchors, lengths: Floats) -> Floats:
    """Return what the anchors of the samples read for these ranges, or these differences."""
    # A difference reads as the mean of its two anchors' scales, and the gap between their offsets.
    anchor, other = samples.anchor, samples.reference
    scale = (anchors.range_scale[anchor] + anchors.range_scale[other]) / 2
    paired = lengths * scale + anchors.range_offset[anchor] - anchors.range_offset[other]
    return np.where(other < 0, anchors.readings(anchor, lengths), paired)


def most_rows(anchors: Anchors) -> int:
    """Return how many measurements a fit uses. More are thinned evenly."""
    return max(_MOST_ROWS, _ROWS_OF_ANCHOR * len(anchors))


def locate(
    walk: Walk, anchors: Anchors, settings: Settings, *, rough: bool = False
) -> tuple[Floats, Bools]:
    """Return each row's fix from its epoch alone, and which have one; `rough` anchors are off."""
    levels = np.maximum(noise_levels(anchors, settings), np.multiply(ROUGH_NOISE, rough))
    range_std, angle_std = levels[walk.anchor].T
    ranges = anchors.lengths(walk.anchor, walk.reference, walk.range)
    samples = replace(walk, range=ranges, range_std=range_std, angle_std=angle_std)
    position, found = locate_links(
        Links.from_samples(samples, anchors)[0], Bounds(settings), settings.method
    )
    epoch = walk.epochs()
    return position.T[epoch], found[epoch]


def noise_levels(anchors: Anchors, settings: Settings) -> Floats:
    """Return the deviations of range and angle, (n, 2), that the pipeline would use."""
    own = np.column_stack([anchors.range_std, anchors.angle_std])
    return np.where(own > 0, own, [settings.range_std, settings.angle_std])


def in_places(walk: Walk, anchors: Anchors) -> Walk:
    """Cut the space that the walk covers into cells, and deal those into regions.

    On a site that is far larger than an anchor's reach, the regions are patches all over it.
    """
    points = walk.position[run_starts(walk.slot)]
    low, high = np.percentile(points, [2, 98], axis=0)
    reach = np.median(np.linalg.norm(walk.position - anchors.position[walk.anchor], axis=1))
    size = max(min((high - low).max(), 4 * reach) / _CELLS_ACROSS, _SMALLEST_CELL)
    cell = np.round((points - np.median(points, axis=0)) / size)
    cells, place = np.unique(cell, axis=0, return_inverse=True)
    patches = [np.arange(len(cells))]
    while len(patches) < min(max(_REGIONS, len(cells) // _CELLS_ACROSS), len(cells)):
        largest = patches.pop(int(np.argmax([len(members) for members in patches])))
        along = cells[largest, cells[largest].std(0).argmax()]
        patches += np.array_split(largest[along.argsort(kind='stable')], 2)
    region = np.empty(len(cells), int)
    for number, members in enumerate(patches):
        region[members] = number % _REGIONS
    place = place.ravel()[walk.epochs()]
    walk = replace(walk, place=place, region=region[place])
    return at_most(walk.thinned(_MOST_EPOCHS_IN_PLACE), most_rows(anchors))


def spaced(rows: Ints, most: int) -> Ints:
    """Return at most so many of `rows`, evenly spaced."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]


def moves(walk: Walk) -> bool:
    """Say whether the fixes spread well beyond their jitter: in space, or across the floor.

    Near the anchors' plane, the height of a fix can jump by more than the walk is wide.
    """
    points = walk.position[run_starts(walk.slot)]
    if len(points) < 2:
        return False
    points = (points - np.median(points, axis=0)) * np.array([[[1, 1, 1]], [[1, 1, 0]]])
    spread = np.percentile(np.linalg.norm(points, axis=2), 95, axis=1)
    steps = np.linalg.norm(np.diff(points, axis=1), axis=2)
    return bool((spread > _LEAST_SPREAD * np.percentile(steps, 75, axis=1) / np.sqrt(2)).any())


def at_most(walk: Walk, rows: int) -> Walk:
    """Keep evenly spaced epochs, with about so many rows."""
    slots = np.unique(walk.slot)
    return walk[np.isin(walk.slot, spaced(slots, max(len(slots) * rows // len(walk), 1)))]


def _epochs(walk: Walk, tag: Ints) -> Ints:
    """Cut each tag's time into spans in which an anchor reports at least about once."""
    order = np.lexsort((walk.time, walk.anchor, tag))
    steps = np.diff(walk.time[order])
    span = np.clip(np.median(steps[steps > 0]) if (steps > 0).any() else 0, *_EPOCH)
    tick = np.floor((walk.time - walk.time.min()) / span + 0.03)
    tick = np.unique(tick, return_inverse=True)[1]
    return tag * (tick.max() + 1) + tick


def _truth_at(times: Floats, targets: Ids, truth: Positions) -> Floats:
    """Return where each row's tag was, or NaN. Between equal rows of truth it stands still."""
    position = np.full((len(times), 3), np.nan)
    truth = truth[np.argsort(truth.time, kind='stable')]
    tracks = rows_by_target(truth.target)
    for target, rows in rows_by_target(targets).items():
        if target not in tracks:
            continue
        track, time = truth[tracks[target]], times[rows]
        if len(track) == 1:
            position[rows] = track.position
            continue
        steps = np.diff(track.time)
        gap = np.clip(2.5 * np.median(steps), *_TRUTH_GAP)
        bridged = (steps <= gap) | (np.diff(track.position, axis=0) == 0).all(1)
        span = (np.searchsorted(track.time, time) - 1).clip(0, len(steps) - 1)
        since, until = time - track.time[span], track.time[span + 1] - time
        nearest = span + (abs(until) < abs(since))
        near = abs(time - track.time[nearest]) <= gap / 6
        position[rows[near]] = track.position[nearest[near]]
        inside = bridged[span] & (since >= 0) & (until >= 0)
        for axis, values in enumerate(track.position.T):
            position[rows[inside], axis] = np.interp(time[inside], track.time, values)
    return position
