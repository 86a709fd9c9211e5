"""The robust loss, c atan(chi2 / c): least squares while a ray fits, and then a fixed price.

A reflection spoils a ray's range and its angles together, so they share one chi-square.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.links import Links

_SCALES = np.array([np.nan, 8.0, 11.0, 14.0])  # chi-square's 99.6 % point, by degrees of freedom
OUTLIER = float(_SCALES[-1])  # a kernel scale that is wide enough for any ray
_SKEWS = (1 - 3.2 / np.arange(12).clip(1)).clip(0, 0.7)  # by the number of a tag's rays


class Loss:
    """The loss of each ray. Its kernel scale c is the chi-square at which the ray counts half.

    Reflections only lengthen. So a ray is given up sooner if its range reads long than if it reads
    short, and the more so, the more rays its tag has to spare.
    """

    def __init__(self, links: Links, chi2: Floats, length: Floats) -> None:
        """Take each ray's chi-square, and its range's residual in deviations, its `length`."""
        self._length, level = length, _SCALES[links.degrees]
        self._skew = level * links.broadcast(_SKEWS.take(links.counts, mode='clip'))
        if links.lacks_ranges:  # a reflection lengthens a difference, or shortens it
            self._skew *= links.ranged
        self._scale = level - self._skew * length * abs(length) / (length * length + 4)
        self._ratio = chi2 / self._scale
        self.weight = 1 / (1 + self._ratio**2)  # the derivative of the cost by the chi-square

    def cost(self) -> Floats:
        """Return each ray's cost."""
        return self._scale * np.arctan(self._ratio)

    def by_length(self) -> Floats:
        """Return the derivative of the cost by `length`, as far as that changes the scale."""
        by_scale = np.arctan(self._ratio) - self._ratio * self.weight
        return -8 * by_scale * self._skew * abs(self._length) / (self._length**2 + 4) ** 2


def robust_weight(chi2: Floats, scale: float) -> Floats:
    """Return the weight that a loss with a fixed kernel scale gives."""
    return 1 / (1 + np.square(chi2 / scale))
