"""A seeded room of tags, and what its anchors report about them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ids, Ints, look_up
from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.estimates import Estimates, Positions
from qdsmds_ros.core.base.geometry import direction_from_angles, spherical_from_vector, wrap_angle
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.options import Options, option
from qdsmds_ros.simulation.cart import TAG_OFFSETS, Cart
from qdsmds_ros.simulation.motion import Paths
from qdsmds_ros.simulation.noise import gamma_ranges, std_from_epsilon, tikhonov_errors

# m, for each choice of `measures`. In the paper's room, some tags then need their peers.
SHORT_REACH = {
    'range+angles': 16.0,
    'range': 22.0,
    'angles': 22.0,
    'tdoa': 30.0,
    'tdoa+angles': 22.0,
}

_PAPER_ROOM = (30.0, 30.0, 10.0)
_LEAST_NOISE = 1e-4  # m or rad; a localizer cannot be told that there is none
_FASTEST_TURN = 0.3  # rad/s, of the array on a tag that moves
_REFLECTION_DETOUR = (1.0, 5.0)  # m
_REFLECTION_ANGLE = math.radians(40)


def paper_anchors() -> Anchors:
    """Return the anchors of arXiv:2504.17890, facing the centre of its room."""
    corners = np.array([[0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1], [0, 0, 0]])
    _, yaw, elevation = spherical_from_vector((0.5 - corners) * _PAPER_ROOM)
    rpy = np.column_stack([np.zeros_like(yaw), -elevation, yaw])
    return Anchors.create(list('12345'), corners * _PAPER_ROOM, rpy)


@dataclass(frozen=True)
class SceneOptions(Options):
    """What is in a scene and how it is measured. The room is the paper's by default."""

    tags: int = option(15, 'Number of tags; their ids count from 1.', (1, 1_000_000))
    seed: int = option(0, 'The same seed gives the same scene and noise.', (0, 2**31 - 1))
    room: tuple[float, ...] = option(_PAPER_ROOM, 'Size of the box that holds the tags (m).')
    room_origin: tuple[float, ...] = option((0.0, 0.0, 0.0), 'Lowest corner of that box (m).')
    moving: float = option(0.5, 'Share of the tags that move.', (0, 1))
    speed: float = option(1.0, 'Root-mean-square speed of a moving tag (m/s).', (0, 100))
    cart: bool = option(False, 'Tags 1 and 2 ride on a cart, whose odometry drifts.')
    aisle: bool = option(False, 'On a third of its circle, only one anchor hears the cart.')
    measures: str = option(
        'range+angles',
        'What the anchors report; tdoa is a range difference against the first that hears a tag.',
        choices=('range+angles', 'range', 'angles', 'tdoa', 'tdoa+angles'),
    )
    rate: float = option(10.0, 'Reports per second from each anchor.', (0.01, 1000))
    take_turns: bool = option(False, 'Anchors report one after another, not all at once.')
    latency: float = option(0.0, 'Delay from a measurement to its publication (s).', (0, 60))
    range_std: float = option(0.1, 'Standard deviation of the Gamma ranges (m).', (0, 100))
    epsilon_deg: float = option(10.0, 'Bound on 90 % of the angle errors (degrees).', (0, 160))
    dropout: float = option(0.0, 'Share of the links that are lost.', (0, 1))
    field_of_view_deg: float = option(
        360.0, 'Full angle of the cone that an anchor sees (degrees).', (1, 360)
    )
    reflected: float = option(
        0.0, 'Share of the links that read 1 to 5 m long and up to 40 degrees off.', (0, 1)
    )

    reach: float = option(0.0, 'The longest link (m); 0 sets no limit.', (0, 1e7))
    peers: bool = option(
        False,
        'Tags measure each other too, as the anchors do. Their ids are then T1, T2 and so on.',
    )

    def __post_init__(self) -> None:
        """Check, too, that the room is a box."""
        super().__post_init__()
        for name, corner in (('room', self.room), ('room_origin', self.room_origin)):
            if len(corner) != 3 or not np.isfinite(corner).all():
                raise ConfigurationError(f"parameter '{name}' is {list(corner)}; use [x, y, z]")
        if min(self.room) < 0 or not any(self.room):
            raise ConfigurationError(
                f"parameter 'room' is {list(self.room)}; use sizes of 0 or more, not all 0"
            )

    @property
    def differences(self) -> bool:
        """Say whether the anchors report range differences."""
        return 'tdoa' in self.measures

    def noise_settings(self) -> dict[str, float]:
        """Return the `range_std` and `angle_std` that tell a localizer this scene's noise."""
        angle_std = min(std_from_epsilon(math.radians(self.epsilon_deg)), math.pi / 2)
        return {
            'range_std': max(self.range_std, _LEAST_NOISE),
            'angle_std': max(angle_std, _LEAST_NOISE),
        }


class Scene:
    """Tags among anchors, from time zero on.

    In each round every anchor measures every tag once. A round depends on the seed and its
    own number alone, so rounds may be drawn in any order, or skipped.
    """

    def __init__(self, options: SceneOptions, anchors: Anchors | None = None) -> None:
        """Place the tags. Without `anchors`, those of the paper measure them."""
        self.options = options
        self.anchors = paper_anchors() if anchors is None else anchors
        self.tags = np.arange(1, options.tags + 1).astype(str).astype(object)
        if options.peers:  # an id that an anchor has cannot name a tag that measures
            self.tags = 'T' + self.tags
        self._row_of = {tag: row for row, tag in enumerate(self.tags)}
        moves = np.arange(options.tags) < math.ceil(round(options.moving * options.tags, 6))
        self._paths = Paths.random(
            np.random.default_rng([options.seed, 0]),
            np.array(options.room_origin),
            np.array(options.room),
            options.speed * moves,
        )
        self._turning = np.random.default_rng([options.seed, 2]).uniform(-1, 1, (2, options.tags))
        self._turning *= [np.full(options.tags, np.pi), _FASTEST_TURN * moves]
        self.cart = Cart(np.array(options.room_origin), np.array(options.room), options.speed)
        if options.cart:
            self._paths[:2] = self.cart.paths()[: options.tags]

    def truth(self, time: float | Floats) -> Positions:
        """Return where the tags are at one time, or each at its own."""
        return Positions(np.full(len(self.tags), time, float), self.tags, self._paths.at(time))

    def yaws(self, time: float) -> Floats:
        """Return the yaw of each tag's array, which measures the other tags."""
        return wrap_angle(self._turning[0] + self._turning[1] * time)

    def poses(self, time: float) -> Estimates:
        """Return the truth with those yaws."""
        truth, unknown = self.truth(time), np.full((len(self.tags), 3, 3), np.nan)
        rpy = np.outer(self.yaws(time), [0, 0, 1])
        return Estimates(truth.time, truth.target, truth.position, unknown, unknown[:, 0], rpy=rpy)

    def rows(self, targets: Ids) -> Ints:
        """Return where each id stands in `tags`; -1 for a foreign tag."""
        return look_up(self._row_of, targets)

    def errors(self, estimates: Positions) -> Floats:
        """Return each row's distance from the truth at its own time; NaN for a foreign tag."""
        rows = self.rows(estimates.target)
        offset = estimates.position - self._paths[rows].at(estimates.time)
        return np.where(rows >= 0, np.linalg.norm(offset, axis=1), np.nan)

    def rounds(self, duration: float) -> range:
        """Return the numbers of the rounds that begin before `duration` seconds have passed."""
        return range(math.ceil(round(duration * self.options.rate, 6)))

    def _report_times(self, index: int) -> Floats:
        """Return the time at which each anchor measures in round `index`."""
        turn = np.arange(len(self.anchors)) / len(self.anchors)
        return (index + turn * self.options.take_turns) / self.options.rate

    def measure(self, index: int) -> Measurements:
        """Return round `index`, anchor by anchor and in time order."""
        return self.measure_with_reflections(index)[0]

    def measure_with_reflections(self, index: int) -> tuple[Measurements, Bools]:
        """Return round `index`, and which of its rows a reflection has spoilt."""
        rng = np.random.default_rng([self.options.seed, 1, index])
        anchor, tag = np.indices((len(self.anchors), len(self.tags))).reshape(2, -1)
        times = self._report_times(index)
        position = self._paths.at(times[:, None]).reshape(-1, 3)
        distance, azimuth, elevation = self.anchors.observe(anchor, position)

        reflected = rng.random(len(tag)) < self.options.reflected
        heard = rng.random(len(tag)) >= self.options.dropout
        heard &= self._in_view(azimuth, elevation) & (distance <= (self.options.reach or np.inf))
        if self.options.cart and self.options.aisle and self.cart.is_in_aisle(times[0]):
            heard &= (anchor == 0) | (tag >= len(TAG_OFFSETS))
        measured = self._add_noise(rng, distance, np.stack([azimuth, elevation]), reflected)
        links = Measurements.create(
            times[anchor], self.anchors.id[anchor], self.tags[tag], *measured
        )
        error = links.range - distance
        links.range = self.anchors.readings(anchor, links.range)
        if self.options.differences:
            first = heard.reshape(len(self.anchors), -1).argmax(0)[tag]
            shared = first * len(self.tags) + tag  # the row of the reference's own arrival
            paired = first != anchor
            path = self.anchors.observe(first, position)[0] + error[shared]
            links.reference[paired] = self.anchors.id[first[paired]]
            differences = links.range - self.anchors.readings(first, path)
            links.range_difference[paired] = differences[paired]
            reflected |= reflected[shared]
            heard &= paired | ('angles' in self.options.measures)
        if 'range' not in self.options.measures:
            links.range[:] = np.nan
        if 'angles' not in self.options.measures:
            links.azimuth[:] = links.elevation[:] = np.nan
        if not self.options.peers:
            return links[heard], reflected[heard]
        between, spoilt = self._between_tags(rng, times[-1])
        return Measurements.concatenate([links[heard], between]), np.append(
            reflected[heard], spoilt
        )

    def _between_tags(self, rng: np.random.Generator, time: float) -> tuple[Measurements, Bools]:
        """Return what tags measure of each other: a range for each pair, or each array's view."""
        options, position = self.options, self._paths.at(time)
        pairs = cKDTree(position).query_pairs(options.reach or np.inf, output_type='ndarray')
        pairs = np.vstack([pairs, pairs[:, ::-1]]) if 'angles' in options.measures else pairs
        one, other = pairs[np.lexsort(pairs.T[::-1])].T
        distance, azimuth, elevation = spherical_from_vector(position[other] - position[one])
        angles = np.stack([azimuth - self.yaws(time)[one], elevation])
        reflected = rng.random(len(one)) < options.reflected
        heard = rng.random(len(one)) >= options.dropout
        values = np.array(self._add_noise(rng, distance, angles, reflected))
        if 'angles' in options.measures:
            heard &= self._in_view(*angles)
        else:
            values[1:] = np.nan
        if options.measures == 'angles':
            values[0] = np.nan
        links = Measurements.create(time, self.tags[one], self.tags[other], *values)
        return links[heard], reflected[heard]

    def _in_view(self, azimuth: Floats, elevation: Floats) -> Bools:
        along_boresight = np.cos(azimuth) * np.cos(elevation)
        return along_boresight >= math.cos(math.radians(self.options.field_of_view_deg) / 2)

    def _add_noise(
        self, rng: np.random.Generator, distance: Floats, angles: Floats, reflected: Bools
    ) -> tuple[Floats, Floats, Floats]:
        """Return range, azimuth and elevation as reported. Past a pole, angles fold over it."""
        ranges = gamma_ranges(rng, distance, self.options.range_std)
        epsilon = math.radians(self.options.epsilon_deg)
        angles = angles + tikhonov_errors(rng, epsilon, angles.shape)
        count = int(reflected.sum())
        ranges[reflected] += rng.uniform(*_REFLECTION_DETOUR, count)
        angles[:, reflected] += rng.uniform(-_REFLECTION_ANGLE, _REFLECTION_ANGLE, (2, count))
        _, azimuth, elevation = spherical_from_vector(direction_from_angles(*angles))
        return ranges, azimuth, elevation
