"""The errors of a group's links: Gaussian noise, outliers that mostly read long, and an offset.

A residual is Gaussian, or else an outlier from a Cauchy law that may be wider on its long side.
A group has hundreds of links, so unlike a single tag it can learn from one snapshot how many are
outliers. In a factory that may be half of them.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats

FITS = 3.0  # deviations, within which a residual fits
USUAL_OUTLIERS = 0.05  # the share of outliers that is expected before any is seen; tuned
OUTLIER_SHARES = 0.03, 0.6  # and the least and the most that can be learnt; tuned

_SURPRISE = 4.0  # the factor on a variance that learning alone does not bring about; tuned
_EXCESS = 0.5  # m, the median by which a reflection lengthens a range; walls add 0.2 to 1.5 m
_STRAY = 6.0  # deviations, the median error of any other outlier; tuned


@dataclass(eq=False)
class Noise(Batch):
    """What is believed of the errors of n groups."""

    scale: Floats  # (2, n), by which the variances of ranges and of angles exceed the configured
    outliers: Floats  # the share of the ranges that are outliers
    offset: Floats  # m, that is taken off the ranges
    seen_offset: Floats  # m, the running mean of the offset that the snapshots show
    snapshots: Floats  # how many it has been learnt from
    searched: Floats  # (2, n), the scale that the last search of all its tags left, or one
    low: Bools  # it is in a low hall: its tags' heights are unknown, and differ little

    @classmethod
    def blank(cls, count: int) -> 'Noise':
        """Return what is believed before any residual."""
        return cls(
            scale=np.ones((2, count)),
            outliers=np.full(count, USUAL_OUTLIERS),
            offset=np.zeros(count),
            seen_offset=np.zeros(count),
            snapshots=np.zeros(count),
            searched=np.ones((2, count)),
            low=np.zeros(count, bool),
        )

    def surprising(self) -> Bools:
        """Mark the groups whose noise has grown since their last search, as a fold makes it do."""
        return np.logical_or(*(self.scale > _SURPRISE * np.maximum(self.searched, 1)))


class Mixture:
    """How likely some residuals are, and how much each counts in reweighted least squares."""

    def __init__(
        self, residual: Floats, variance: Floats, outliers: Floats | float, *, ranges: bool
    ) -> None:
        """Take the residuals, the variances of their noise, and the share of `outliers`."""
        std = np.sqrt(variance)
        self.normalized = z = residual / std
        short, long = (1.0, np.maximum(_EXCESS / std, FITS)) if ranges else (_STRAY, _STRAY)
        width2 = np.where(z > 0, long, short) ** 2
        gaussian = (1 - outliers) / np.sqrt(2 * np.pi) * np.exp(np.maximum(z * z / -2, -200))
        cauchy = outliers * 2 / (np.pi * (short + long)) * width2 / (width2 + z * z)
        self.sound = gaussian / (gaussian + cauchy)  # the probability that it is no outlier
        self.cost = -2 * np.log((gaussian + cauchy) / std)
        self.weight = (self.sound + (1 - self.sound) * 2 / (width2 + z * z)) / variance
        self.variance = variance

    @property
    def fits(self) -> Bools:
        """Mark the residuals that noise can explain."""
        return abs(self.normalized) < FITS
