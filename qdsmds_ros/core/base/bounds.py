"""What is known of where tags can be."""

import math

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.linalg import IDENTITY, trace
from qdsmds_ros.core.base.settings import Settings

_KNOWN_STD = 0.01  # m, what a known coordinate is taken to be good to


class Bounds:
    """A box, possibly without end. A known height is a box with no thickness."""

    def __init__(self, settings: Settings) -> None:
        """Take the box from `bounds` and `height`."""
        self.low, self.high = np.reshape(settings.bounds, (2, 3, 1))
        if not math.isnan(settings.height):
            self.low[2] = self.high[2] = settings.height
        self.known = self.low == self.high  # (3, 1)
        self.information = IDENTITY * self.known / _KNOWN_STD**2
        self.limited = bool(np.isfinite([self.low, self.high]).any())

    def clip(self, position: Floats) -> Floats:
        """Return the nearest points inside, for positions of shape (3, n)."""
        return position.clip(self.low, self.high) if self.limited else position

    def stiffened(self, information: Floats, position: Floats, pull: Floats) -> Floats:
        """Make `information` all but rigid on each axis where `pull` presses on a wall."""
        if not self.limited:
            return information
        held = ((position <= self.low) & (pull <= 0)) | ((position >= self.high) & (pull >= 0))
        return information + IDENTITY * held * (1e5 * trace(information))
