"""Sites with ranges alone that are far wider than an anchor's reach, drawn at random."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.measurements import Measurements

HEIGHT = 1.0  # m, of the tags
RATE = 2.0  # Hz
# The walk's length in anchor spacings for each anchor, the reach in spacings, and the share of
# the time for which a link is reflected. A walk of no length stands for ranges between anchors.
KINDS = {
    'long walk': (1.5, 2.3, 0.0),
    'short walk': (0.5, 2.5, 0.0),
    'sparse anchors': (1.5, 1.4, 0.0),
    'lasting reflections': (1.0, 2.3, 0.08),
    'peers': (0.0, 1.9, 0.03),
}

_SPEED = 1.3  # m/s
_REFLECTION = (6.0, 0.5, 3.0)  # s for which one lasts, and the least and most metres that it adds


@dataclass(frozen=True)
class WideSite:
    """The true anchors, what they measured, and what the user tells the survey."""

    anchors: Anchors
    links: Measurements
    listed: Anchors
    height: float


def draw(kind: str, seed: int) -> WideSite:
    """Draw 20 to 80 anchors in a hall or a corridor. Mostly, all heights are known."""
    rng, (length, reach, reflected) = np.random.default_rng([seed, len(kind)]), KINDS[kind]
    count, spacing = int(rng.integers(20, 81)), rng.uniform(7, 14)
    site = grid(rng, count, int(rng.integers(3, math.isqrt(count) + 1)), spacing)
    site.range_offset[:] = rng.choice([0, 0.3])
    noise, reach = rng.uniform(0.03, 0.12), reach * spacing * rng.uniform(0.9, 1.1)
    if length:
        tags, way = rng.integers(1, 3), (curves, legs)[rng.integers(2)]
        steps = int(length * count * spacing / tags / _SPEED * RATE)
        paths = {f'T{tag}': way(rng, site.position[:, :2].max(0), steps) for tag in range(tags)}
    else:
        paths = {
            name: np.tile(at, (10, 1)) for name, at in zip(site.id, site.position, strict=True)
        }
    parts = [ranges(rng, site, *each, reach, noise, reflected) for each in paths.items()]
    known = rng.choice(['all', 'anchors', 'none'], p=[0.7, 0.15, 0.15]) if length else 'anchors'
    return WideSite(
        site,
        Measurements.concatenate(parts),
        heights(site)[: count * (known != 'none')],
        HEIGHT if known == 'all' else math.nan,
    )


def grid(rng: np.random.Generator, count: int, across: int, spacing: float) -> Anchors:
    """Return anchors that hang near the points of a grid, 2.2 to 3.5 m high."""
    ground = np.column_stack(np.divmod(np.arange(count), across)) + rng.normal(0, 0.06, (count, 2))
    places = np.column_stack([ground * spacing, rng.uniform(2.2, 3.5, count)])
    return Anchors.create([f'A{row}' for row in range(count)], places)


def heights(site: Anchors) -> Anchors:
    """Return the anchors as a file of heights lists them."""
    position = site.position * [np.nan, np.nan, 1]
    return replace(site, position=position, range_offset=np.zeros(len(site)))


def curves(rng: np.random.Generator, size: Floats, steps: int) -> Floats:
    """Return a path of wide sweeps across a floor of this `size`."""
    phase = np.arange(steps)[:, None] * _SPEED / RATE * rng.uniform(0.7, 1.3, 2) / (size / 2)
    return np.column_stack(
        [size / 2 * (1 + np.sin(phase + rng.uniform(0, 7, 2))), [HEIGHT] * steps]
    )


def legs(rng: np.random.Generator, size: Floats, steps: int) -> Floats:
    """Return a path of straight legs between random points of a floor of this `size`."""
    corners = rng.uniform(0, size, (steps, 2))
    passed = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    ground = [np.interp(np.arange(steps) * _SPEED / RATE, passed, axis) for axis in corners.T]
    return np.column_stack([*ground, [HEIGHT] * steps])


def ranges(
    rng: np.random.Generator,
    site: Anchors,
    target: str,
    path: Floats,
    reach: float,
    noise: float = 0.05,
    reflected: float = 0.0,
) -> Measurements:
    """Return the ranges to a target from the anchors within `reach` of its path."""
    distance = np.linalg.norm(path[:, None] - site.position, axis=2)
    step, anchor = ((distance > 0) & (distance < reach)).nonzero()
    spell = (step / RATE / _REFLECTION[0] + rng.random(len(site))[anchor]).astype(int)
    shape = spell.max(initial=0) + 1, len(site)
    detour = rng.uniform(*_REFLECTION[1:], shape) * (rng.random(shape) < reflected)
    values = site.readings(anchor, distance[step, anchor]) + detour[spell, anchor]
    values += rng.normal(0, noise, len(step))
    return Measurements.create(step / RATE, site.id[anchor], target, values)
