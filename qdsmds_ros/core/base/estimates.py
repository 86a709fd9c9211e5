"""Where targets are: as known, and as estimated."""

from dataclasses import dataclass, field

import numpy as np

from qdsmds_ros.core.base.arrays import Columns, Floats, Ids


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
    velocity_covariance: Floats = field(default_factory=lambda: np.empty((0, 3, 3)))  # (n, 3, 3)

    def __post_init__(self) -> None:
        """Mark the velocity's covariance as unknown, with NaN, if it was left out."""
        if not len(self.velocity_covariance):
            self.velocity_covariance = np.full((np.size(self.time), 3, 3), np.nan)

    @classmethod
    def empty(cls) -> 'Estimates':
        """Return a table with no rows."""
        vectors = np.empty((0, 3))
        return cls(np.empty(0), np.empty(0, object), vectors, np.empty((0, 3, 3)), vectors)
