"""A recording as a survey needs it: who the anchors are, and what they saw of tags and peers."""

import re
from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ids, Ints, look_up, run_starts
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.geometry import wrap_angle
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.samples import link_keys
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.walk import Walk, at_most, gather
from qdsmds_ros.core.findings.examiner import Examiner
from qdsmds_ros.core.findings.faults import Fault
from qdsmds_ros.core.pipeline.screening import screen

_MOST_ROWS, _ROWS_OF_ANCHOR = 12_000, 250  # whichever allows more
_STILL = 0.3  # m; the ranges to a target that does not move stay this near their median


@dataclass(frozen=True)
class Known:
    """Every anchor of a site, with NaN for each coordinate that is to be found."""

    anchors: Anchors
    oriented: Bools

    @classmethod
    def of(cls, given: Measurements, listed: Anchors, oriented: Bools) -> 'Known':
        """Add the anchors that only the recording names to those that are `listed`."""
        names = {*given.anchor, *_mute_anchors(given)} - {'', *listed.id}
        new = Anchors.create(sorted(names, key=_natural), np.nan)
        if len(listed) and listed.flat.all():
            new.position[:, 2], new.flat[:] = 0, True
        return cls(
            Anchors.concatenate([listed, new]), np.append(oriented, np.zeros(len(new), bool))
        )

    @property
    def coordinates(self) -> Bools:
        """Mark the coordinates that are given, (n, 3)."""
        return ~np.isnan(self.anchors.position)

    @property
    def pinned(self) -> Bools:
        """Mark the anchors whose x and y are given."""
        return self.coordinates[:, 0] & self.coordinates[:, 1]

    def imposed(self, draft: Anchors) -> Anchors:
        """Return the draft with every given value in its place."""
        return replace(
            draft,
            position=np.where(self.coordinates, self.anchors.position, draft.position),
            rotation=np.where(self.oriented[:, None, None], self.anchors.rotation, draft.rotation),
        )


def sightings(
    given: Measurements, anchors: Anchors, examiner: Examiner, settings: Settings
) -> Walk:
    """Return the walk's rows, and then one row for each anchor that another has heard."""
    given = _without_differences(given, examiner)
    anchors = replace(anchors, position=np.zeros((len(anchors), 3)))
    between, parts = _between(given, anchors.id), []
    if not between.all():
        walk = gather(given[~between], anchors, examiner, None, settings)
        parts.append(at_most(walk, max(_MOST_ROWS, _ROWS_OF_ANCHOR * len(anchors))))
    if between.any():
        parts.append(_pairs(given[between], anchors, examiner, settings))
        parts[-1].slot += parts[0].slot.max() + 1
    walk = Walk.concatenate(parts)
    return replace(walk, place=walk.epochs())


def reports(walk: Walk, values: Floats, count: int) -> Bools:
    """Mark the anchors that have measured any of `values`, which is a column of the walk."""
    return np.bincount(walk.anchor, ~np.isnan(values), count) > 0


def heard(walk: Walk, count: int) -> Ints:
    """Return the number of rows in which each anchor takes part."""
    return np.bincount(np.append(walk.anchor, walk.other[walk.other >= 0]), minlength=count)


def among(walk: Walk, placed: Bools, unknowns: int) -> Walk:
    """Keep the rows of `placed` anchors, in epochs that measure more than their own position."""
    walk = walk[placed[walk.anchor] & (placed[walk.other] | (walk.other < 0))]
    quantities, epoch = (
        (~np.isnan([walk.range, walk.azimuth, walk.elevation])).sum(0),
        walk.epochs(),
    )
    # An anchor that reports twice in an epoch says nothing new of the others.
    once = np.diff(epoch * len(placed) + walk.anchor, prepend=-1) != 0
    return walk[(np.bincount(epoch, quantities * once)[epoch] > unknowns) | (walk.other >= 0)]


def _without_differences(given: Measurements, examiner: Examiner) -> Measurements:
    """Leave out range differences, from which no first layout can be drawn."""
    if not (paired := ~np.isnan(given.range_difference)).any():
        return given
    if not (others := ~np.isnan([given.range, given.azimuth, given.elevation]).all(0)).any():
        raise GeometryError(
            'a survey cannot use range differences; record ranges or angles, or measure the '
            "anchors' positions and refine them with 'calibrate --positions'"
        )
    examiner.health.note(Fault.UNUSED_DIFFERENCE, '', int(paired.sum()))
    return replace(given, range_difference=np.full(len(given), np.nan))[others | ~paired]


def _between(given: Measurements, ids: Ids) -> Bools:
    """Mark the rows whose target is an anchor. If one reports its own id, all such are tags."""
    if ((given.anchor == given.target) & ~(given.range <= 0)).any():
        return np.zeros(len(given), bool)
    return np.fromiter(map(set(ids).__contains__, given.target), bool, len(given))


def _mute_anchors(given: Measurements) -> list[str]:
    """Return the anchor that never reports, as the last does where each pair ranges one way."""
    between = _between(given, given.anchor) & (given.anchor != given.target)
    pairs = set(zip(given.anchor[between], given.target[between], strict=True))
    if not pairs or any(pair[::-1] in pairs for pair in pairs):
        return []

    def is_still(target: str) -> bool:
        rows = given[(given.target == target) & (given.range > 0)]
        links = [rows.range[rows.anchor == anchor] for anchor in set(rows.anchor)]
        spreads = [np.median(abs(ranges - np.median(ranges))) for ranges in links]
        return max(spreads, default=np.inf) < _STILL

    return list(filter(is_still, set(given.target) - set(given.anchor)))


def _pairs(given: Measurements, anchors: Anchors, examiner: Examiner, settings: Settings) -> Walk:
    """Return each link's medians. Its repeats share one error, so they count as one row."""
    given = given[given.anchor != given.target]
    samples, usable = screen(given, np.inf, anchors, settings, examiner.health, examiner.evidence)
    if not usable.any():
        raise GeometryError('no measurement between anchors is usable')
    row_of = {name: row for row, name in enumerate(anchors.id)}
    samples.slot = look_up(row_of, given.target)
    keys = link_keys(samples.slot, samples.anchor, samples.reference)[usable]
    samples, starts = samples[usable][keys.argsort(kind='stable')], run_starts(np.sort(keys))
    links = samples[starts]
    for row, rows in enumerate(np.split(np.arange(len(samples)), starts[1:])):
        links.range[row] = _median(samples.range[rows])
        links.elevation[row] = _median(samples.elevation[rows])
        middle = np.angle(np.nansum(np.exp(1j * samples.azimuth[rows])))
        links.azimuth[row] = middle + _median(wrap_angle(samples.azimuth[rows] - middle))
    links.range = anchors.readings(links.anchor, links.range)
    unset, other = np.zeros(len(links), int), links.slot.copy()
    position = np.zeros((len(links), 3))
    return Walk(**vars(links), position=position, other=other, place=unset, region=unset)


def _median(values: Floats) -> float:
    return np.nan if np.isnan(values).all() else float(np.nanmedian(values))


def _natural(name: str) -> list[str]:
    """Return a key under which A2 comes before A10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r'(\d+)', name)]
