"""The box that a site is drawn in, which gives the picture its scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.models.storeys import SLAB, storey_at
from qdsmds_ros.core.zones.zones import Zone

VIEW_YAW = 4.4  # rad; from where the first view looks, a little to the left of -y

_SMALLEST = 3.0  # m
_CAPTIONS = (-31, -13.5, 2, 16, 30.5)  # units from the legend's middle, spaced to fit their words


@dataclass(frozen=True, eq=False)
class Stage:
    """A box whose bottom is the floor."""

    low: Floats
    high: Floats
    floors: Sequence[float] = ()

    @classmethod
    def around(cls, points: ArrayLike) -> 'Stage':
        """Hold the finite `points`, (n, 3), and the floor at z = 0 unless that is far below."""
        given = np.reshape(points, (-1, 3)).astype(float)
        given[~np.isfinite(given)] = np.nan
        low, high = np.nan_to_num(
            [np.fmin.reduce(given, initial=np.nan), np.fmax.reduce(given, initial=np.nan)]
        )
        sides = (high - low)[:2]
        margin = np.maximum(max(sides.max() / 8, _SMALLEST / 2) - sides, 0) / 2
        low[:2], high[:2] = low[:2] - margin, high[:2] + margin
        if 0 < low[2] < sides.max() + _SMALLEST:
            low[2] = 0
        return cls(low, high)

    @classmethod
    def of(
        cls,
        anchors: Anchors,
        bounds: ArrayLike = (),
        floors: Sequence[float] = (),
        zones: Sequence[Zone] = (),
    ) -> 'Stage':
        """Hold all that is given, and what is in front of anchors that are together."""
        points = anchors.position[anchors.placed]
        if len(points) and np.ptp(points, axis=0).max() < _SMALLEST / 2:
            points = np.vstack(
                [points, points + _SMALLEST * anchors.rotation[anchors.placed, :, 0]]
            )
        flat = [np.insert(zone.corners, 2, np.nan, axis=1) for zone in zones]
        stage = cls.around(np.vstack([points, np.reshape(bounds, (-1, 3)), *flat]))
        if floors:
            stage.low[2], stage.high[2] = floors[0], max(stage.high[2], floors[-1])
        return replace(stage, floors=floors)

    @property
    def centre(self) -> Floats:
        """Return the middle of the box."""
        return (self.low + self.high) / 2

    @property
    def unit(self) -> float:
        """Return the length that markers are measured in: about ten pixels of the first view."""
        return float(np.linalg.norm(self.high - self.low)) / 100

    def floor_under(self, z: Floats) -> Floats:
        """Return the z of the floor that each of these heights is over."""
        floors = self.floors or [self.low[2]]
        return np.take(floors, storey_at(floors, z + SLAB))

    def caption(self, place: int) -> Floats:
        """Return where one of the legend's captions stands, in a row in front of the site."""
        across = np.array([np.cos(VIEW_YAW + np.pi / 2), np.sin(VIEW_YAW + np.pi / 2), 0])
        towards = np.array([np.cos(VIEW_YAW), np.sin(VIEW_YAW), 0])
        front = abs(towards) @ (self.high - self.low) / 2 + 4 * self.unit
        middle = np.append(self.centre[:2], self.low[2])
        return middle + front * towards + _CAPTIONS[place] * self.unit * across
