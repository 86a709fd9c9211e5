"""The localizer's settings, declared once for the node and for `qdsmds locate`."""

import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise

from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.options import Options, option

_EVERYWHERE = (-math.inf,) * 3 + (math.inf,) * 3
_MOST_FLOORS = 200  # more than any building has


@dataclass(frozen=True)
class Settings(Options):
    """How measurements become estimates. Metres, radians and seconds."""

    rate: float = option(10.0, 'Ticks per second.', (0.01, 1000))
    window: float = option(
        1.0,
        "How long a sample stays usable, back from its tag's newest (s); longer for slow reports.",
        (0, 600),
    )
    timeout: float = option(
        3.0,
        'A tag not heard for this long is lost (s); later if it reports slowly.',
        (0.01, 86400),
    )
    range_std: float = option(
        0.1, 'First guess at the standard deviation of a range (m).', (1e-6, 100)
    )
    angle_std: float = option(
        0.1, 'First guess at that of an azimuth or an elevation (rad).', (1e-6, 1.6)
    )
    method: str = option(
        'qdsmds',
        'The kernel that locates each tag: quaternion, or real.',
        choices=('qdsmds', 'smds'),
    )
    refine: bool = option(True, 'Refine that solution by robust maximum likelihood.')
    tracking: bool = option(True, 'Follow each tag over time, with a velocity.')
    bounds: tuple[float, ...] = option(
        _EVERYWHERE, 'The box that tags stay in: lowest x, y, z, then highest x, y, z (m).'
    )
    height: float = option(
        math.nan, "The z of all tags, if known (m); with 'floors', their height above their floor."
    )
    max_range: float = option(
        1000.0,
        'A longer range is dropped as absurd (m). The default grows with a larger site.',
        (0.01, 1e7),
    )
    max_robot_std: float = option(
        2.0, "A robot's pose and transform stop while its deviation is larger (m).", (0.01, 1e6)
    )
    max_targets: int = option(20_000, 'Further tags are refused.', (1, 1_000_000))
    shards: int = option(1, 'How many localizers split the tags between them, by id.', (1, 1024))
    shard: int = option(0, 'Which of those this one is, counting from 0.', (0, 1023))
    peers: bool = option(
        False, 'Tags measure each other: an anchor id that the anchors file lacks names a tag.'
    )
    floors: tuple[float, ...] = option((), "The z of each storey's floor, from the lowest up (m).")

    def __post_init__(self) -> None:
        """Check, too, that the bounds are a box and that the height lies in it."""
        super().__post_init__()
        low, high = self.bounds[:3], self.bounds[3:]
        if len(self.bounds) != 6 or not all(
            a <= b and a < math.inf and b > -math.inf for a, b in zip(low, high, strict=True)
        ):
            raise ConfigurationError(
                f"parameter 'bounds' is {list(self.bounds)}; "
                'use [x_min, y_min, z_min, x_max, y_max, z_max]'
            )
        if self.shard >= self.shards:
            raise ConfigurationError(
                f"parameter 'shard' is {self.shard}; use 0 to {self.shards - 1}, or more 'shards'"
            )
        if self.peers and self.shards > 1:
            raise ConfigurationError(
                f"parameter 'peers' is true, and 'shards' is {self.shards}; "
                'tags that locate each other need one localizer, so use 1 shard'
            )
        if self.floors:
            self._check_floors()
        elif math.isinf(self.height) or self.height < low[2] or self.height > high[2]:
            raise ConfigurationError(
                f"parameter 'height' is {self.height}; use a finite z inside 'bounds'"
            )

    def _check_floors(self) -> None:
        if len(self.floors) > _MOST_FLOORS:
            raise ConfigurationError(
                f"parameter 'floors' has {len(self.floors)} values; use at most {_MOST_FLOORS}"
            )
        given = f"parameter 'floors' is {list(self.floors)}"
        if not all(map(math.isfinite, self.floors)):
            raise ConfigurationError(f'{given}; use finite numbers')
        for lower, upper in pairwise(self.floors):
            if upper <= lower:
                raise ConfigurationError(
                    f'{given}, where {upper:g} follows {lower:g}; '
                    'list each floor once, from the lowest up'
                )
        lowest_storey = min((b - a for a, b in pairwise(self.floors)), default=math.inf)
        if self.height < 0 or self.height >= lowest_storey:
            raise ConfigurationError(
                f"parameter 'height' is {self.height}; with 'floors', use the tags' height above "
                'their own floor, which is less than that of a storey'
            )
        if not self.storeys():
            raise ConfigurationError(f"{given}, and no storey has its tags inside 'bounds'")

    def storeys(self) -> list[int]:
        """Return the storeys that tags can be on. `bounds` may shut them out of some."""
        low, high = self.bounds[2], self.bounds[5]
        spans = enumerate(pairwise((*self.floors, math.inf)))
        if math.isnan(self.height):
            return [storey for storey, (floor, top) in spans if floor <= high and top > low]
        return [storey for storey, (floor, _) in spans if low <= floor + self.height <= high]

    def above_the_floor(self) -> 'Settings':
        """Return the settings for any one storey, with z measured from its floor."""
        if not self.floors:
            return self
        x_low, y_low, low, x_high, y_high, high = self.bounds
        floors = [self.floors[storey] for storey in self.storeys()]
        low, high = low - floors[-1], high - floors[0]
        if not math.isnan(self.height):  # which rounding must not put outside
            low, high = -math.inf, math.inf
        return replace(self, floors=(0.0,), bounds=(x_low, y_low, low, x_high, y_high, high))

    def without_floors(self) -> 'Settings':
        """Return settings in which `height` is a z. Of several floors, it gives none."""
        floors = self.floors or (0.0,)
        height = self.height + floors[0] if len(floors) == 1 else math.nan
        return replace(self, floors=(), height=height)

    def confines_like(self, other: 'Settings') -> bool:
        """Say whether `other` settings expect tags in the same places."""
        own, others = ((each.height, each.bounds, each.floors) for each in (self, other))
        return repr(own) == repr(others)  # as text, since NaN does not equal itself

    def flattened(self) -> 'Settings':
        """Return these settings with the tags at z = 0, unless they already say otherwise."""
        free = math.isnan(self.height) and self.bounds[2] <= 0 <= self.bounds[5]
        free &= self.floors in ((), (0,))
        return replace(self, height=0.0) if free else self


@dataclass(frozen=True)
class NodeSettings(Options):
    """How the localizer is wired into ROS."""

    anchors_file: str = option('', 'The CSV or YAML file that places the anchors.')
    mapping: str = option('', "A preset or YAML file that says how to read a driver's messages.")
    world_frame: str = option('map', 'The frame of the anchors file and of all poses.')
    frame_prefix: str = option('', 'Goes before the frames of tags, bodies and anchors.')
    publish_tf: bool = option(True, 'Publish any transforms: anchors, tags, bodies, odometry.')
    pose_rate: float = option(
        0.0, "Poses per second, carried on between ticks, if this is above 'rate'.", (0, 1000)
    )
    bodies_file: str = option('', 'The CSV file that places tags on rigid bodies.')
    robot_body: str = option('', "The body whose odometry, on 'odom', is to be corrected.")
    transform_tolerance: float = option(
        1.0, 'By how much the transform to the odometry frame is post-dated (s).', (0, 60)
    )
    autostart: bool = option(
        True, 'Configure and activate at start-up, with no lifecycle manager.'
    )
    stamps: str = option(
        'auto',
        "When a sample was taken: at its message's stamp, on receipt, or (auto) at the stamp "
        "unless that anchor's clock is wrong.",
        choices=('auto', 'message', 'receipt'),
    )
    zones_file: str = option('', 'The YAML or CSV file that names the zones.')

    def __post_init__(self) -> None:
        """Check, too, that tf2 would take the frames."""
        super().__post_init__()
        if not self.world_frame or self.world_frame.startswith('/'):
            raise ConfigurationError(
                f"parameter 'world_frame' is {self.world_frame!r}; "
                "use a name with no leading slash, such as 'map'"
            )
        if re.search(r'^/|\s', self.frame_prefix):
            raise ConfigurationError(
                f"parameter 'frame_prefix' is {self.frame_prefix!r}; "
                "use text with no leading slash and no space, such as 'r1/'"
            )
