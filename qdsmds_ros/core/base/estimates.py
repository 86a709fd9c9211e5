"""Where targets are: as known, and as estimated."""

from dataclasses import dataclass, field

import numpy as np

from qdsmds_ros.core.base.arrays import Columns, Floats, Ids, Ints, left_out


@dataclass(eq=False)
class Positions(Columns):
    """One row for each target and time, such as ground truth."""

    time: Floats  # the time that the position refers to
    target: Ids
    position: Floats  # (n, 3), in the world frame


@dataclass(eq=False)
class Estimates(Positions):
    """Positions with their uncertainty and velocity."""

    covariance: Floats  # (n, 3, 3), symmetric positive definite
    velocity: Floats  # (n, 3), zero without tracking
    velocity_covariance: Floats = field(default_factory=left_out)  # (n, 3, 3)
    rpy: Floats = field(default_factory=left_out)  # (n, 3), of a body; a tag has none
    yaw_std: Floats = field(default_factory=left_out)
    floor: Ints = field(default_factory=left_out)  # the storey, from 0; -1 without `floors`
    zone: Ids = field(default_factory=left_out)  # its name, or '' outside all zones
    zone_probability: Floats = field(default_factory=left_out)  # of that answer; NaN without zones

    def __post_init__(self) -> None:
        """Mark what was left out as unknown, with NaN."""
        count = np.size(self.time)
        if not len(self.velocity_covariance):
            self.velocity_covariance = np.full((count, 3, 3), np.nan)
        if len(self.rpy) != count or not count:
            self.rpy = np.full((count, 3), np.nan)
        self.fill(yaw_std=np.nan, floor=-1, zone='', zone_probability=np.nan)

    @classmethod
    def empty(cls) -> 'Estimates':
        """Return a table with no rows."""
        vectors = np.empty((0, 3))
        return cls(np.empty(0), np.empty(0, object), vectors, np.empty((0, 3, 3)), vectors)
