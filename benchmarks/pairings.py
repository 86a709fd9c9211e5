"""Sites drawn at random whose anchors report range differences."""

import itertools
from dataclasses import replace

import numpy as np

from benchmarks.random_sites import Site, draw, measured
from benchmarks.troubles import TROUBLES, Rng
from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.measurements import Measurements

PAIRINGS = ('a star', 'a changing reference', 'a ring', 'at random', 'all pairs', 'a pair in turn')
_TROUBLES = (
    *('walls', 'a body', 'one long link', 'one noisy anchor', 'misplaced anchors'),
    *('two long links', 'unequal delays', 'another origin'),
)


def draw_with_differences(seed: int) -> Site:
    """Draw a site, give half of the sites a trouble, and subtract its ranges in pairs."""
    site, rng = draw(seed, arrivals=True), np.random.default_rng([13, seed])
    trouble = str(rng.choice([*_TROUBLES, 'outside', 'entering', 'an excursion']))
    trouble = trouble if rng.random() < 0.5 else 'none'
    if trouble in ('outside', 'entering'):
        site = _from_outside(site, rng, entering=trouble == 'entering')
    elif trouble in TROUBLES:
        site = TROUBLES[trouble](site, rng)
    links, count, pairing = site.links, len(site.anchors), str(rng.choice(PAIRINGS))
    if pairing == 'a pair in turn' and links.time[count] > 0.05:
        pairing = 'a ring'
    if pairing == 'a pair in turn':
        site = replace(site, max_age=count * site.max_age)
    _, starts, heard = np.unique(links.time, return_index=True, return_counts=True)
    first, second = np.hstack(
        [_pairs(pairing, size, n, rng) + starts[n] for n, size in enumerate(heard) if size > 1]
    )
    parts = [
        Measurements.create(
            links.time[first],
            links.anchor[first],
            'tag',
            reference=links.anchor[second],
            range_difference=links.range[first] - links.range[second],
        )
    ]
    beside = 'nothing'
    if site.traits['links'] == 'all three':
        beside = 'angles'
        parts.append(replace(links, range=links.range * np.nan))
    elif rng.random() < 0.15:
        beside = 'one range'
        parts.append(links[site.rows == 0])
    links = Measurements.concatenate(parts)
    traits = {'trouble': trouble, 'pairs': pairing, 'beside': beside, 'count': str(count)}
    traits |= {name: site.traits[name] for name in ('motion', 'anchors', 'height', 'reflected')}
    return replace(site, links=links[links.time.argsort(kind='stable')], traits=traits)


def _pairs(pairing: str, count: int, turn: int, rng: Rng) -> Ints:
    """Return the anchors and the references, (2, n), of one round."""
    rows = np.arange(count)
    if pairing == 'all pairs':
        return np.transpose(list(itertools.combinations(rows, 2)))
    if pairing == 'at random':
        return np.array([rows, (rows + rng.integers(1, count, count)) % count])
    if pairing in ('a ring', 'a pair in turn'):
        ring = np.array([rows, np.roll(rows, 1)])
        return ring if pairing == 'a ring' else ring[:, [turn % count]]
    reference = 0 if pairing == 'a star' else turn // 7 % count
    return np.array([rows[rows != reference], np.full(count - 1, reference)])


def _from_outside(site: Site, rng: Rng, *, entering: bool) -> Site:
    """Move the path beside the anchors. One that is `entering` returns in its first quarter."""
    size = np.ptp(site.anchors.position[:, 0])
    away = np.full(len(site.times), size * rng.uniform(0.8, 2))
    if entering:
        away *= np.maximum(1 - 4 * site.times / site.times[-1], 0) ** 2
    site = replace(site, path=site.path + np.outer(away, [1, 0, 0]))
    exact = np.array(site.anchors.observe(site.rows, site.truth(site.links.time)))
    ranges, azimuth, elevation = measured(rng, exact, site.noise)
    azimuth[np.isnan(site.links.azimuth)] = elevation[np.isnan(site.links.azimuth)] = np.nan
    links = replace(site.links, range=ranges, azimuth=azimuth, elevation=elevation)
    return replace(site, links=links, traits=site.traits | {'reflected': '0%'})
