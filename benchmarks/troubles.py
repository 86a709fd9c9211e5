"""What goes wrong on real sites, added to a site that was drawn at random."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.random_sites import Site, along, draw, measured
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.geometry import direction_from_angles, wrap_angle
from qdsmds_ros.core.base.measurements import Measurements

Rng = np.random.Generator


def walls(site: Site, rng: Rng) -> Site:
    """Put up one or two short walls. A link that crosses one reads long, and a little askew."""
    tag, anchor = site.truth(site.links.time)[:, :2], site.anchors.position[site.rows, :2]
    size = np.ptp(site.anchors.position[:, :2], axis=0)
    for _ in range(rng.integers(1, 3)):
        middle, turn = size * rng.uniform(0.15, 0.85, 2), rng.uniform(0, np.pi)
        half = size.mean() * rng.uniform(0.05, 0.15) * np.array([np.cos(turn), np.sin(turn)])
        ends = middle - half, middle + half
        crossing = _side(*ends, tag) * _side(*ends, anchor) < 0
        crossing &= _side(tag, anchor, ends[0]) * _side(tag, anchor, ends[1]) < 0
        site = _obstructed(site, rng, crossing, rng.uniform(0.2, 1.0))
    return site


def body(site: Site, rng: Rng) -> Site:
    """Wear the tag on the chest, so that the links to anchors behind it read long."""
    here = site.truth(site.links.time)
    step, toward = (
        site.truth(site.links.time + 0.1) - here,
        site.anchors.position[site.rows] - here,
    )
    heading = np.arctan2(step[:, 1], step[:, 0])
    behind = abs(wrap_angle(np.arctan2(toward[:, 1], toward[:, 0]) - heading)) > np.radians(145)
    return _obstructed(site, rng, behind, rng.uniform(0.2, 0.7))


def long_link(site: Site, rng: Rng) -> Site:
    """Obstruct one anchor all the time."""
    chosen = site.rows == rng.integers(len(site.anchors))
    return _obstructed(site, rng, chosen, rng.uniform(0.4, 1.5))


def two_long_links(site: Site, rng: Rng) -> Site:
    """Obstruct two anchors all the time."""
    for row in rng.permutation(len(site.anchors))[:2]:
        site = _obstructed(site, rng, site.rows == row, rng.uniform(0.3, 1.0))
    return site


def range_scale(site: Site, rng: Rng) -> Site:
    """Make all ranges 1 to 7 % too long, or on one site in four, half of that too short."""
    share = rng.uniform(0.01, 0.07) * rng.choice([1, -0.5], p=[0.75, 0.25])
    return replace(site, links=replace(site.links, range=site.links.range * (1 + share)))


def unequal_delays(site: Site, rng: Rng) -> Site:
    """Give each anchor a delay of its own, with a deviation of 0.05 to 0.3 m."""
    delays = rng.normal(0, rng.uniform(0.05, 0.3), len(site.anchors))
    return _with_errors(site, np.outer([1, 0, 0], delays[site.rows]))


def excursion(site: Site, rng: Rng) -> Site:
    """Lead the tag out of the site and back. Anchors hear it only as far as the site is wide."""
    size, period = np.ptp(site.anchors.position, axis=0), site.links.time[len(site.anchors)]
    phase = (1.5 * site.times / site.times[-1] - 0.25).clip(0, 1)
    away = size[0] * rng.uniform(0.8, 2) * np.sin(np.pi * phase) ** 2
    site = replace(site, path=site.path + np.outer(away, [1, 0, 0]), max_age=1.5 * period)
    distance = site.anchors.observe(site.rows, site.truth(site.links.time))[0]
    heard = distance < np.linalg.norm(size)
    site = _polled(site, rng, site.links.time[heard], site.rows[heard])
    return replace(site, traits=site.traits | {'antenna delay': '0 m', 'reflected': '0%'})


def other_origin(site: Site, rng: Rng) -> Site:
    """Put the origin at the first anchor, on a table, or some storeys below the site."""
    origins = site.anchors.position[0], [0, 0, rng.uniform(0.7, 1.5)], [0, 0, -rng.uniform(3, 30)]
    origin = np.array(origins[rng.choice(3, p=[0.5, 0.25, 0.25])])
    anchors = replace(site.anchors, position=site.anchors.position - origin)
    settings = replace(site.settings, height=site.settings.height - origin[2])
    return replace(site, anchors=anchors, settings=settings, path=site.path - origin)


def noisy_anchor(site: Site, rng: Rng) -> Site:
    """Make one anchor three to six times as noisy as the others."""
    chosen, noise = site.rows == rng.integers(len(site.anchors)), np.array(site.noise)[[0, 1, 1]]
    errors = rng.normal(size=(len(chosen), 3)) * noise * rng.uniform(3, 6)
    return _with_errors(site, errors.T * chosen)


def misplaced(site: Site, rng: Rng) -> Site:
    """List each anchor about 0.1 m from where it hangs."""
    errors = rng.normal(0, 0.1 / np.sqrt(3), site.anchors.position.shape)
    return replace(site, anchors=replace(site.anchors, position=site.anchors.position + errors))


def two_floors(site: Site, rng: Rng) -> Site:
    """Move the site upstairs. The anchors of the floor below hear the tag at times, and late."""
    count, lift = len(site.anchors), np.array([0, 0, site.anchors.position[:, 2].max() + 0.6])
    upper = replace(site.anchors, position=site.anchors.position + lift)
    lower = replace(site.anchors, id=site.anchors.id + 'L')
    site = replace(site, path=site.path + lift, anchors=Anchors.concatenate([upper, lower]))
    heard = rng.random(len(site.links)) < 0.4
    below = _polled(site, rng, site.links.time[heard], site.rows[heard] + count)
    below = _obstructed(below, rng, np.ones(heard.sum(), bool), 1.2)
    links = Measurements.concatenate([site.links, below.links])
    settings = replace(site.settings, height=site.settings.height + lift[2])
    return replace(site, links=links[links.time.argsort(kind='stable')], settings=settings)


def bursts(site: Site, rng: Rng) -> Site:
    """Poll the anchors in turn, each two to four times in quick succession."""
    count, repeats = len(site.anchors), int(rng.integers(2, 5))
    period = site.links.time[count] - site.links.time[0]
    turn, repeat = np.indices((len(site.links) // 2, repeats)).reshape(2, -1)
    when = turn * period / count + repeat * min(0.15, period / count / repeats)
    return _polled(site, rng, when, turn % count)


def lone_array(site: Site, rng: Rng) -> Site:
    """Replace the site by one array, in front of which a tag swerves from side to side."""
    times, reach = np.linspace(0, 41, 4000), rng.uniform(1.5, 5)
    azimuth = rng.uniform(0.3, 0.9) * np.sin(2 * np.pi * times / rng.uniform(3, 10))
    path = [0, 0, 0.4] + reach * direction_from_angles(azimuth, np.full(len(times), 0.15))
    when, anchors = np.arange(400) / 10, Anchors.create(['A0'], [[0, 0, 0.4]])
    exact = np.array(anchors.observe(np.zeros(400, int), along(when, times, path)))
    links = Measurements.create(when, 'A0', 'tag', *measured(rng, exact, site.noise))
    settings = replace(site.settings, height=np.nan)
    traits = {'noise told': site.traits['noise told']}
    return Site(traits, anchors, settings, site.noise, links, times, path)


TROUBLES: dict[str, Callable[[Site, Rng], Site]] = {
    'walls': walls,
    'a body': body,
    'one long link': long_link,
    'one noisy anchor': noisy_anchor,
    'misplaced anchors': misplaced,
    'two floors': two_floors,
    'bursts': bursts,
    'a lone array': lone_array,
    'two long links': two_long_links,
    'a range scale': range_scale,
    'unequal delays': unequal_delays,
    'an excursion': excursion,
    'another origin': other_origin,
}


def draw_with_trouble(seed: int) -> Site:
    """Draw a site, and give two in three sites one of the troubles."""
    site, rng = draw(seed), np.random.default_rng([12, seed])
    trouble = str(rng.choice(list(TROUBLES))) if rng.random() < 2 / 3 else 'none'
    if trouble in TROUBLES:
        site = TROUBLES[trouble](site, rng)
    return replace(site, traits={'trouble': trouble, **site.traits})


def _polled(site: Site, rng: Rng, when: Floats, anchor: Ints) -> Site:
    """Measure again, at other times. The same quantities are measured, with noise alone."""
    values = measured(rng, np.array(site.anchors.observe(anchor, site.truth(when))), site.noise)
    first = site.links[:1]
    values[np.isnan([*first.range, *first.azimuth, *first.elevation])] = np.nan
    return replace(site, links=Measurements.create(when, site.anchors.id[anchor], 'tag', *values))


def _obstructed(site: Site, rng: Rng, rows: Bools, excess: float) -> Site:
    """Lengthen some ranges by about `excess`, and turn their angles by a tenth of it in rad."""
    bias = excess * np.array([1, *rng.choice([-0.1, 0.1], 2)])[:, None]
    return _with_errors(site, rows * bias * rng.normal(1, 0.15, (3, len(rows))))


def _with_errors(site: Site, errors: Floats) -> Site:
    links = site.links
    azimuth, elevation = links.azimuth + errors[1], links.elevation + errors[2]
    links = replace(links, range=abs(links.range + errors[0]), azimuth=wrap_angle(azimuth))
    return replace(site, links=replace(links, elevation=elevation.clip(-1.57, 1.57)))


def _side(start: Floats, end: Floats, point: Floats) -> Floats:
    """Return a positive number for points to the left of a line, and a negative one otherwise."""
    (x, y), (u, v) = (end - start).T, (point - start).T
    return x * v - y * u
