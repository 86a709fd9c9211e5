"""The anchors of a site."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdsmds_ros.core.base.arrays import Bools, Columns, Floats, Ids, Ints
from qdsmds_ros.core.base.errors import ConfigurationError
from qdsmds_ros.core.base.geometry import rotation_from_rpy, spherical_from_vector


@dataclass(eq=False)
class Anchors(Columns):
    """One row for each anchor. Build it with `Anchors.create`."""

    id: Ids
    position: Floats  # (n, 3), in the world frame
    rotation: Floats  # (n, 3, 3), anchor to world
    range_offset: Floats  # how much too long its ranges read
    range_std: Floats  # NaN: as in the settings
    angle_std: Floats

    @classmethod
    def create(
        cls,
        ids: Sequence[str],
        position: ArrayLike,
        rpy: ArrayLike = 0.0,
        *,
        range_offset: ArrayLike = 0.0,
        range_std: ArrayLike = np.nan,
        angle_std: ArrayLike = np.nan,
    ) -> 'Anchors':
        """Build anchors from positions (n, 3) and fixed-axis roll, pitch and yaw (n, 3)."""
        names = [str(name) for name in ids]
        for name, count in Counter(names).items():
            if count > 1:
                raise ConfigurationError(f"anchor '{name}' is listed {count} times; keep one")

        def column(values: ArrayLike, *shape: int) -> Floats:
            return np.broadcast_to(np.asarray(values, float), (len(names), *shape)).copy()

        return cls(
            np.array(names, object),
            column(position, 3),
            rotation_from_rpy(column(rpy, 3)),
            column(range_offset),
            column(range_std),
            column(angle_std),
        )

    @property
    def placed(self) -> Bools:
        """Mark the anchors whose pose is known. The position of the others is NaN."""
        return ~np.isnan(self.position[:, 0])

    def observe(self, anchor: Ints, position: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the exact range, azimuth and elevation from each `anchor` row to `position`."""
        offset = position - self.position[anchor]
        return spherical_from_vector(np.einsum('nji,nj->ni', self.rotation[anchor], offset))
