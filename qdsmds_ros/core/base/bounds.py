"""What is known of where tags can be."""

import math

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.linalg import IDENTITY, inverse, solve, trace
from qdsmds_ros.core.base.settings import Settings

_KNOWN_STD = 0.01  # m, what a known coordinate is taken to be good to
_ABOUT_ZERO = 0.3  # m, by which the lowest anchor may miss z = 0 and still be taken to lie there
_RAISED = 1.0  # m; anchors that are meant to be level differ by less


class Bounds:
    """A box, possibly without end, and its floors. A known height is a box with no thickness."""

    def __init__(self, settings: Settings, anchors: Anchors | None = None) -> None:
        """Take `bounds`, `height` and `floors`. The `anchors` may show that there is no floor."""
        self.low, self.high = np.reshape(settings.bounds, (2, 3, 1))
        self.floors = _floors(settings)  # the z of each, from the lowest up
        self.floor = float(self.floors[0])
        self.height = settings.height if settings.floors else math.nan  # above any of them
        if not math.isnan(settings.height) and len(self.floors) == 1:
            self.low[2] = self.high[2] = settings.height + self.floor * bool(settings.floors)
        # Tags are not expected below this z. Bounds that reach under an assumed floor move it.
        self.bottom = self.floor if settings.floors or np.isinf(self.low[2]) else self.low[2, 0]
        self.known = self.low == self.high  # (3, 1)
        self.unknowns = int((~self.known).sum())
        self.covariance = IDENTITY * self.known * _KNOWN_STD**2  # of the known coordinates
        self.limited = bool(np.isfinite([self.low, self.high]).any())
        self.walled = (np.isfinite([self.low, self.high]).any(0) & ~self.known).nonzero()[0]
        # The heights of the lowest and the highest anchor, if they show that z = 0 is no floor.
        self.floorless: tuple[float, float] | None = None
        assumed = not settings.floors and np.isinf(self.low[2, 0])
        if assumed and anchors is not None and anchors.placed.any():
            self.floorless = _floorless(anchors.position[anchors.placed, 2])

    def levelled(self, height: float, deviation: float) -> 'Bounds':
        """Return these bounds with a height that is assumed, and is good to a `deviation`."""
        level = Bounds(Settings(bounds=(*self.low[:, 0], *self.high[:, 0]), height=height))
        level.covariance[2, 2], level.floors, level.floor = deviation**2, self.floors, self.floor
        return level

    def clip(self, position: Floats) -> Floats:
        """Return the nearest points inside, for positions of shape (3, n)."""
        return position.clip(self.low, self.high) if self.limited else position

    def inverse(self, information: Floats) -> Floats:
        """Invert `information` on the axes that are unknown."""
        if self.unknowns == 3:
            return inverse(information)
        return inverse(_decoupled(information, ~self.known)) * (~self.known[:, None] & ~self.known)

    def step(
        self, information: Floats, score: Floats, position: Floats, damping: Floats | float = 0.0
    ) -> Floats:
        """Return the Gauss-Newton step, with none on an axis where `score` presses on a wall."""
        if self.limited:
            free = ((position > self.low) | (score > 0)) & ((position < self.high) | (score < 0))
            information, score = _decoupled(information, free), score * free
        return solve(information, score, damping + 1e-30)


def _floors(settings: Settings) -> Floats:
    """Return the `floors`. By default there is one: at z = 0, or else at the bottom of the box."""
    if settings.floors:
        return np.take(settings.floors, settings.storeys())
    low, high = settings.bounds[2], settings.bounds[5]
    return np.array([low if low > 0 or (high <= 0 and math.isfinite(low)) else 0.0])


def _floorless(heights: Floats) -> tuple[float, float] | None:
    """Return the span of anchors of which one lies under z = 0, or which all lie at about that.

    The origin may then be at an anchor, which may hang at any height.
    """
    lowest, highest = float(heights.min()), float(heights.max())
    at_zero = lowest < _ABOUT_ZERO and highest < _RAISED
    return (lowest, highest) if at_zero or lowest < -_ABOUT_ZERO else None


def _decoupled(information: Floats, free: Bools) -> Floats:
    """Cut the `free` axes off from the others, and leave the matrices invertible."""
    reduced = information * (free[:, None] & free)
    return reduced + IDENTITY * ~free * trace(reduced)
