"""Sites drawn at random: their anchors, one tag's path, and what is measured of it."""

import math
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats, Ints, look_up
from qdsmds_ros.core.base.geometry import direction_from_angles, spherical_from_vector
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings

LINKS = {  # what the anchors measure: range, azimuth, elevation
    'ranges': (True, False, False),
    'angles': (False, True, True),
    'range and azimuth': (True, True, False),
    'all three': (True, True, True),
}
SPEEDS = {  # m/s
    'standing': 0.0,
    'creeping': 0.1,
    'walking': 1.3,
    'stop and go': 1.5,
    'waved': 2.0,
    'vehicle': 15.0,
}
PERIODS = (0.02, 30.0)  # s, between two reports of one anchor
_TICKS = 400  # about this many in a run
_STEPS = 20_000  # of a path


@dataclass(frozen=True, eq=False)
class Site:
    """One run. `settings` is what the localizer is told, and `noise` is true."""

    traits: dict[str, str]
    anchors: Anchors
    settings: Settings
    noise: tuple[float, float]
    links: Measurements
    times: Floats
    path: Floats  # (steps, 3)
    max_age: float = math.inf  # s, after which least squares leaves a sample out

    @property
    def rows(self) -> Ints:
        """Return the row of each measurement's anchor."""
        return look_up({name: row for row, name in enumerate(self.anchors.id)}, self.links.anchor)

    @property
    def references(self) -> Ints:
        """Return the row of each measurement's reference, or -1."""
        rows = {name: row for row, name in enumerate(self.anchors.id)}
        return look_up(rows, self.links.reference)

    def truth(self, times: Floats) -> Floats:
        """Return where the tag is at those times, (n, 3)."""
        return along(times, self.times, self.path)


def draw(seed: int, *, arrivals: bool = False) -> Site:
    """Draw every trait on its own, except that no tag crosses a fifth of its site in a round.

    For `arrivals`, of which differences will be taken, all anchors range at once and often.
    """
    rng = np.random.default_rng([11, seed])
    kind = str(rng.choice(list(LINKS), p=[0.75, 0, 0, 0.25] if arrivals else [0.4, 0.2, 0.2, 0.2]))
    motion = str(rng.choice(list(SPEEDS)))
    size = log_uniform(rng, *((80, 200) if motion == 'vehicle' else (6, 30)))
    room = np.array([size, size * rng.uniform(0.6, 1), 2.5 + size * rng.uniform(0.03, 0.15)])
    level, height, in_turn = (rng.random(3) < 0.5).tolist()
    slowest = 0.1 if motion == 'waved' else min(PERIODS[1], size / 5 / (SPEEDS[motion] + 1e-9))
    period = log_uniform(rng, PERIODS[0], min(slowest, 1) if arrivals else slowest)
    in_turn &= not arrivals
    noise = log_uniform(rng, 0.03, 0.3), log_uniform(rng, 0.02, 0.15)
    told = float(rng.choice([1 / 3, 1, 5]))
    delay = 0.5 * (rng.random() < 0.25) * LINKS[kind][0]
    reflected = 0.07 * (rng.random() < 0.3)

    counts = [4, 5, 6, 6, 8, 8] if arrivals else [4, 4, 4, 5, 6, 8]
    anchors = _anchors(rng, int(rng.choice(counts)), room, level)
    per_round = max(1.0, min(len(anchors), period * 10) if in_turn else 1.0)
    rounds = round(_TICKS * max(1, 0.1 / period) / per_round)
    times = np.linspace(0, (rounds + 1) * period, _STEPS)
    path = _path(rng, motion, room, times, height)
    index, anchor = np.indices((rounds, len(anchors))).reshape(2, -1)
    when = (index + in_turn * anchor / len(anchors)) * period
    exact = np.array(anchors.observe(anchor, along(when, times, path)))
    values = measured(rng, exact, noise, delay, reflected)
    values[~np.array(LINKS[kind])] = np.nan
    settings = Settings(
        range_std=told * noise[0],
        angle_std=told * noise[1],
        height=float(path[0, 2]) if height else math.nan,
    )
    traits = {
        'links': kind,
        'motion': motion,
        'anchors': 'at one height' if level else 'at two heights',
        'height': 'known' if height else 'unknown',
        'period': 'under 0.2 s' if period < 0.2 else '0.2 to 3 s' if period < 3 else 'over 3 s',
        'reports': 'in turn' if in_turn else 'together',
        'noise told': f'{told:.2g} x',
        'antenna delay': f'{delay:g} m',
        'reflected': f'{reflected:.0%}',
    }
    links = Measurements.create(when, anchors.id[anchor], 'tag', *values)
    return Site(traits, anchors, settings, noise, links, times, path)


def _anchors(rng: np.random.Generator, count: int, room: Floats, level: bool) -> Anchors:
    """Mount anchors in the corners and then along the walls, upright and facing the middle."""
    spots = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [0.5, 1], [0, 0.5], [1, 0.5]])
    ground = (spots[:count] + rng.uniform(-0.05, 0.05, (count, 2))) * room[:2]
    low = (np.arange(count) % 2 == 1) & (not level)
    z = np.where(low, 0.3, room[2]) + rng.uniform(-0.05, 0.05, count)
    yaw = np.arctan2(*(room[:2] / 2 - ground).T[::-1])
    names = [f'A{row}' for row in range(count)]
    return Anchors.create(names, np.column_stack([ground, z]), np.outer(yaw, [0, 0, 1]))


def _path(
    rng: np.random.Generator, motion: str, room: Floats, times: Floats, level: bool
) -> Floats:
    """Follow a smooth curve at a steady speed. Where z is unknown, half of the tags keep it."""
    reach = np.array([*room[:2] * rng.uniform(0.25, 0.4, 2), 0.4])
    centre = np.array([*room[:2] * rng.uniform(0.45, 0.55, 2), rng.uniform(0.6, 1.4)])
    if motion == 'waved':
        reach = np.array([0.5, 0.5, 0.3])
    reach[2] *= not level and rng.random() < 0.5
    pace, phase = rng.uniform(0.5, 1, 3), rng.uniform(0, 2 * np.pi, 3)
    speed = np.full(len(times), SPEEDS[motion])
    if motion == 'stop and go':
        spell = max(rng.uniform(3, 8), times[-1] / 20)
        speed *= (4 * np.sin(np.pi * times / spell + phase[0]) + 0.5).clip(0, 1)
    turn = speed.cumsum() * times[1] * math.sqrt(2) / np.linalg.norm(reach * pace)
    return centre + reach * np.sin(np.outer(turn, pace) + phase)


def measured(
    rng: np.random.Generator,
    exact: Floats,
    noise: tuple[float, float],
    delay: float = 0.0,
    share: float = 0.0,
) -> Floats:
    """Add noise, an antenna delay and a `share` of reflections to ranges and angles, (3, n)."""
    values = exact + rng.normal(size=exact.shape) * np.array(noise)[[0, 1, 1], None]
    reflected = rng.random(exact.shape[1]) < share
    values += reflected * rng.uniform([1, -0.7, -0.7], [5, 0.7, 0.7], exact.shape[::-1]).T
    _, azimuth, elevation = spherical_from_vector(direction_from_angles(values[1], values[2]))
    return np.array([abs(values[0] + delay), azimuth, elevation])


def along(when: Floats, times: Floats, path: Floats) -> Floats:
    """Return the points of a `path` at other times."""
    return np.column_stack([np.interp(when, times, axis) for axis in path.T])


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))
