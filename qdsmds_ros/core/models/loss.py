"""The robust loss, c atan(chi2 / c): least squares while a ray fits, and then a fixed price.

A reflection spoils a ray's range and its angles together, so they share one chi-square.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.models.long_ranges import skew

_SCALES = np.array([np.nan, 8.0, 11.0, 14.0])  # chi-square's 99.6 % point, by degrees of freedom
OUTLIER = float(_SCALES[-1])  # a kernel scale that is wide enough for any ray
HALF = 0.5  # the robust weight at the kernel scale; a ray with less is an outlier
REJECTED = 0.2  # the robust weight at twice that scale; a ray with less is reported
_HALF_SKEWED = 4.0  # the chi-square of a range at which half of the skew applies: two deviations


class Loss:
    """The loss of each ray. Its kernel scale c is the chi-square at which the ray counts half.

    Reflections only lengthen. So c shrinks for a range that reads long, and grows for one that
    reads short.
    """

    def __init__(self, links: Links, chi2: Floats, length: Floats) -> None:
        """Take each ray's chi-square, and its range's residual in deviations, its `length`."""
        self._length, level = length, _SCALES[links.degrees]
        self._skew = level * skew(links)
        self._scale = level - self._skew * length * abs(length) / (length * length + _HALF_SKEWED)
        self._ratio = chi2 / self._scale
        self.weight = 1 / (1 + self._ratio**2)  # the derivative of the cost by the chi-square

    def cost(self) -> Floats:
        """Return each ray's cost."""
        return self._scale * np.arctan(self._ratio)

    def by_length(self) -> Floats:
        """Return the derivative of the cost by `length`, as far as that changes the scale."""
        by_scale = np.arctan(self._ratio) - self._ratio * self.weight
        slope = 2 * _HALF_SKEWED * abs(self._length) / (self._length**2 + _HALF_SKEWED) ** 2
        return -by_scale * self._skew * slope


def robust_weight(chi2: Floats, scale: float) -> Floats:
    """Return the weight that a loss with a fixed kernel scale gives."""
    return 1 / (1 + np.square(chi2 / scale))
