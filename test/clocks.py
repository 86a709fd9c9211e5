"""Anchors with crystals of their own, which time the signals of a cart and of fixed senders."""

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors

LIGHT, COUNTS = 299_792_458.0, 128 * 499.2e6
PLACES = {
    **{'A': (0, 0, 3), 'B': (12, 0, 2.6), 'C': (12, 8, 3), 'D': (0, 8, 0.5), 'E': (6, 0, 0.4)},
    **{'post': (5, 5, 2), 'mast': (9, 2, 2)},
}
SITE = Anchors.create(list(PLACES), list(PLACES.values()))


def cart(time):
    return np.stack([6 + 3 * np.cos(time / 5), 4 + 2 * np.sin(time / 5), 1 + 0 * time], -1)


def true_differences(rows):
    ends = (np.array([PLACES[name] for name in ids]) for ids in (rows.anchor, rows.reference))
    return np.subtract(*[np.linalg.norm(cart(rows.time) - end, axis=1) for end in ends])


def arrivals(
    senders=('post',),
    duration=12,
    period=0.2,
    walk=1e-9,
    noise=0.04,
    hears=lambda time, anchor, sender: True,
    shift=lambda time, anchor: 0,
    wrap=2**40,
    hears_itself=False,
):
    """Yield times, anchors, senders and readings. A drift walks by `walk` in a second."""
    rng, grid = np.random.default_rng(0), np.arange(0, duration + 1, 0.001)
    drifts = rng.uniform(-2e-5, 2e-5, (5, 1)) + rng.normal(0, 1e-8, (5, 1)) * grid
    drifts += rng.normal(0, walk * 0.001**0.5, (5, len(grid))).cumsum(1)
    offsets = rng.uniform(0, 17, (5, 1)) + drifts.cumsum(1) * 0.001
    signals = [(time, 'cart') for time in np.arange(0, duration, 0.2)]
    for number, sender in enumerate(senders, 1):
        signals += [(time + 0.03 * number, sender) for time in np.arange(0, duration, period)]
    for time, sender in sorted(signals):
        for row in rng.permutation(5):
            anchor, place = 'ABCDE'[row], PLACES.get(sender) or cart(time)
            path = np.linalg.norm(np.subtract(place, PLACES[anchor])) + rng.normal(0, noise)
            own = time + path / LIGHT + np.interp(time, grid, offsets[row]) + shift(time, anchor)
            if (hears_itself or anchor != sender) and hears(time, anchor, sender):
                yield round(time, 3), anchor, sender, round(own * COUNTS) % wrap


def mapping(sync='post', more=''):
    return f'anchor: 2\ntarget: 3\narrival: {{field: 4, unit: dw1000, sync: {sync}{more}}}\n'


def lines(heard):
    return ''.join(','.join(map(str, each)) + '\n' for each in heard)
