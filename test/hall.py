"""A hall whose anchors give range differences of one tag, which flies through all of it."""

import numpy as np

from qdsmds_ros import Anchors, Measurements

HALL = Anchors.create(
    list('abcdefgh'), [[x, y, z] for z in (3, 0.2) for x in (0, 10) for y in (0, 8)]
)
MIDDLE = (5, 4, 1.5)
PAIRINGS = ('star', 'ring', 'random')


def path(time, reach=1.0, middle=MIDDLE):
    """Return where the tag is at those times."""
    return middle + np.multiply(reach, [4, 3, 0.8]) * np.sin(np.outer(time, [0.4, 0.55, 0.7]))


def differences(pairing, rounds=60, offsets=0.0, reach=1.0, middle=MIDDLE):
    """Return four rounds a second, with 3 cm of noise and the `offsets` on each arrival."""
    rng, count = np.random.default_rng(0), len(HALL)
    time = np.arange(rounds) / 4
    arrivals = np.linalg.norm(path(time, reach, middle)[:, None] - HALL.position, axis=2) + offsets
    arrivals += rng.normal(0, 0.03, arrivals.shape)
    step, anchor = np.indices(arrivals.shape).reshape(2, -1)
    ahead = {'star': -anchor, 'ring': -1, 'random': rng.integers(1, count, len(step))}[pairing]
    other = (anchor + ahead) % count
    links = Measurements.create(
        time[step],
        HALL.id[anchor],
        'T',
        reference=HALL.id[other],
        range_difference=arrivals[step, anchor] - arrivals[step, other],
    )
    return links[anchor != other]
