"""Robots drawn at random: their arena, their path, their odometry, and what is measured."""

import math
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.random_sites import along, log_uniform
from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import rotation_from_rpy, spherical_from_vector, wrap_angle
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.robot.odometry import Odometry
from qdsmds_ros.core.robot.rigid_bodies import Body

LINKS = ('ranges', 'ranges and angles', 'differences', 'an array on the robot')
TROUBLES = ('none', 'an aisle', 'racks', 'slip', 'kidnapping')
DURATION = 60.0  # s

_STEP = 0.05  # s, of the path and of the odometry
_VIEW = math.radians(65)  # to either side of an array on the robot


@dataclass(frozen=True, eq=False)
class RobotSite:
    """One run. The localizer is told nothing of the `noise`."""

    traits: dict[str, str]
    anchors: Anchors
    body: Body
    noise: tuple[float, float]
    links: Measurements
    odometry: Odometry
    path: Floats  # (steps, 3): x, y and yaw at the odometry's times

    def truth(self, times: Floats) -> Floats:
        """Return x, y and yaw at those times, (n, 3)."""
        return along(times, self.odometry.time, self.path)


def draw(seed: int, duration: float = DURATION, **given: str) -> RobotSite:
    """Draw an arena of 2 to 100 m. `links`, `trouble` and `tags` are drawn unless `given`."""
    rng = np.random.default_rng([13, seed])
    size = log_uniform(rng, 2, 100)
    traits = {
        'links': str(rng.choice(LINKS, p=[0.5, 0.15, 0.1, 0.25])),
        'trouble': str(rng.choice(TROUBLES)),
        'tags': str(rng.choice([1, 2, 3], p=[0.6, 0.25, 0.15])),
        'arena': 'under 6 m' if size < 6 else '6 to 30 m' if size < 30 else 'over 30 m',
    } | given
    onboard, room = traits['links'] == LINKS[3], size * np.array([1, rng.uniform(0.6, 1)])
    traits['tags'] = '1' if onboard else traits['tags']
    length = float(np.clip(size / 20, 0.1, 0.6))
    offsets = np.array([[1, 0, 1], [-1, 0.6, 1], [-1, -0.6, 1]])[: int(traits['tags'])] * length
    mounts = {'t0': rotation_from_rpy([0, 0, rng.uniform(-3, 3)])[0]} if onboard else {}
    body = Body('r', {f't{n}': at for n, at in enumerate(offsets)}, mounts, has_odometry=True)
    anchors = _anchors(rng, int(rng.choice([6, 8] if onboard else [4, 4, 5, 6, 8])), room)
    odometry, path = _drive(rng, room, duration, traits['trouble'])
    noise = log_uniform(rng, 0.03, 0.15 if size > 6 else 0.06), log_uniform(rng, 0.02, 0.1)
    site = RobotSite(traits, anchors, body, noise, Measurements.create([], [], []), odometry, path)
    return replace(site, links=_measure(rng, site, period=log_uniform(rng, 0.1, 0.6)))


def _anchors(rng: np.random.Generator, count: int, room: Floats) -> Anchors:
    spots = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [0.5, 1], [0, 0.5], [1, 0.5]])
    ground = (spots[:count] + rng.uniform(-0.05, 0.05, (count, 2))) * room
    z = np.clip(room[0] / 6, 0.4, 4) * rng.uniform(0.8, 1.2, count)
    yaw = np.arctan2(*(room / 2 - ground).T[::-1])
    names = [f'A{row}' for row in range(count)]
    return Anchors.create(names, np.column_stack([ground, z]), np.outer(yaw, [0, 0, 1]))


def _drive(
    rng: np.random.Generator, room: Floats, duration: float, trouble: str
) -> tuple[Odometry, Floats]:
    """Stand for a second, and then steer for one random goal after another."""
    times, top = np.arange(0, duration + _STEP, _STEP), np.clip(room[0] / 15, 0.15, 2)
    stretch, overturn = rng.normal(0, 0.03, 2)
    veer, event = rng.normal(0, 0.02 / max(top, 1)), rng.uniform(0.4, 0.7) * duration

    def spot() -> complex:
        return complex(*room * rng.uniform(0.15, 0.85, 2))

    place, yaw, goal, speed = spot(), rng.uniform(-3, 3), spot(), 0.0
    own_place, own_yaw, path, poses = 0j, 0.0, [], []
    for time in times.tolist():
        path.append([place.real, place.imag, yaw])
        poses.append([own_place.real, own_place.imag, 0, 0, 0, wrap_angle(np.array(own_yaw))])
        goal = spot() if abs(goal - place) < room[0] / 10 else goal
        bearing = math.remainder(float(np.angle(goal - place)) - yaw, math.tau) * (time > 1)
        speed += (top * max(math.cos(bearing), 0) * (time > 1) - speed) * _STEP / 0.5
        step, turn = speed * _STEP, float(np.clip(1.5 * bearing, -0.8, 0.8)) * _STEP
        errors = rng.normal(0, [0.01, 0.005, 0.02]) * np.sqrt([step, step, abs(turn)])
        own_turn = turn * (1 + overturn) + veer * step + errors[1] + errors[2]
        own_place += (step * (1 + stretch) + errors[0]) * np.exp(1j * (own_yaw + own_turn / 2))
        own_yaw += own_turn
        if trouble == 'kidnapping' and time <= event < time + _STEP:
            place, yaw = spot(), yaw + rng.uniform(-3, 3)
        elif not (trouble == 'slip' and event < time < event + 3):
            place, yaw = place + step * np.exp(1j * (yaw + turn / 2)), yaw + turn
    return Odometry(times, np.array(poses)), np.array(path)


def _measure(rng: np.random.Generator, site: RobotSite, period: float) -> Measurements:
    """Measure with delays, a range scale, errors that vary from place to place, and outliers."""
    anchors, kind, trouble = site.anchors, site.traits['links'], site.traits['trouble']
    names, offsets = np.array(list(site.body.offsets)), np.array(list(site.body.offsets.values()))
    shape = int(site.odometry.time[-1] / period), len(names), len(anchors)
    index, tag, anchor = np.indices(shape).reshape(3, -1)
    in_turn = rng.random() < 0.5 and kind != 'differences'
    time = (index + in_turn * anchor / len(anchors)) * period
    x, y, yaw = site.truth(time).T
    rotation = rotation_from_rpy(np.outer(yaw, [0, 0, 1]))
    at = np.column_stack([x, y, 0 * x]) + np.einsum('nij,nj->ni', rotation, offsets[tag])
    distance, *angles = anchors.observe(anchor, at)
    heard = rng.random(len(time)) > 0.03
    if kind == LINKS[3]:
        array = rotation @ site.body.mounts['t0']
        angles = [
            *spherical_from_vector(np.einsum('nji,nj->ni', array, anchors.position[anchor] - at))[
                1:
            ]
        ]
        heard &= abs(angles[0]) < _VIEW
    waves = np.sin((rng.normal(0, 1, (len(anchors), 3))[anchor] * at).sum(1) + anchor)
    ranges = distance * (1 + rng.choice([0, 0, 0.03])) + rng.choice([0, 0, 0.2])
    ranges += rng.normal(0, 0.04, len(anchors))[anchor] + 0.03 * waves
    ranges += rng.normal(0, site.noise[0], len(time))
    ranges += (rng.random(len(time)) < rng.choice([0, 0.05])) * rng.uniform(1, 5, len(time))
    azimuth, elevation = angles + 0.01 * waves + rng.normal(0, site.noise[1], (2, len(time)))
    if trouble == 'racks':  # each link is blocked for a fifth of the time, in spells of 4 s
        spell = (time / 4 + rng.random(len(anchors))[anchor]).astype(int)
        blocked = rng.random((spell.max() + 1, len(anchors))) < 0.2
        ranges += (blocked * rng.uniform(0.3, 1.5, blocked.shape))[spell, anchor]
    if trouble == 'an aisle':  # one range, or one difference, for 10 s in 30
        heard &= (time % 30 < 15) | (time % 30 > 25) | (anchor <= (kind == 'differences'))

    ends, none = (anchors.id[anchor], names[tag]), np.full(len(time), np.nan)
    if kind == 'differences':
        differences = ranges - ranges[np.arange(len(time)) - anchor]
        links = Measurements.create(time, *ends, reference='A0', range_difference=differences)
        heard &= anchor > 0
    elif kind == LINKS[3]:
        links = Measurements.create(time, ends[1], ends[0], abs(ranges), azimuth)
    else:
        both = (none, none) if kind == 'ranges' else (azimuth, elevation)
        links = Measurements.create(time, *ends, abs(ranges), *both)
    links = links[heard]
    return links[links.time.argsort(kind='stable')]
