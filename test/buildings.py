"""The small room of `scenes`, on three storeys."""

import numpy as np

from qdsmds_ros import Anchors, Measurements

from scenes import CEILING

FLOORS = (-3.0, 0.0, 3.5)
ROOM = CEILING.position[:, :2]


def stacked(spots, floors=FLOORS):
    """Hang an array that looks down over each of the `spots`, 2.6 m above each floor."""
    places = [[x, y, floor + 2.6] for floor in floors for x, y in spots]
    return Anchors.create([f'L{row}' for row in range(len(places))], places, [0, np.pi / 2, 0])


def heard(anchors, path, times, kind, *, floors=FLOORS, through=1, excess=0.8):
    """Return what tag '0' gives its own storey's anchors, and the first few of the next ones'."""
    index, anchor = np.indices((len(times), len(anchors))).reshape(2, -1)
    position, each = path(times)[index], len(anchors) // len(floors)
    crossed = abs(np.searchsorted(floors, position[:, 2]) - 1 - anchor // each)
    kept = (crossed == 0) | (crossed == 1) & (anchor % each < through)
    time, anchor = times[index[kept]], anchor[kept]
    values = np.random.default_rng(0).normal(anchors.observe(anchor, position[kept]), 0.04)
    ranges, azimuth = values[0] + excess * crossed[kept], np.arcsin(np.sin(values[1]))
    if kind == 'angles':
        return Measurements.create(time, anchors.id[anchor], '0', np.nan, azimuth, values[2])
    if kind == 'ranges':
        return Measurements.create(time, anchors.id[anchor], '0', ranges)
    first = time.searchsorted(time)
    pairs = {'reference': anchors.id[anchor[first]], 'range_difference': ranges - ranges[first]}
    links = Measurements.create(time, anchors.id[anchor], '0', **pairs)
    return links[first != np.arange(len(first))]


def at(*position):
    return lambda time: np.tile(np.array(position, float), (len(time), 1))
