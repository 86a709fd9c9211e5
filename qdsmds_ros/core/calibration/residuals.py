"""What is left of each measurement, and statistics of that in which places count alike."""

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats, Ints, run_starts
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.calibration.spikes import MEDIAN_SIZE
from qdsmds_ros.core.calibration.walk import Walk, readings
from qdsmds_ros.core.models.measurements import Sight, by_anchor, by_reference, linearize

QUANTITY = [0, 1, 1]  # of the three residuals, the first is a range and the others are angles

_NEAREST = 0.2  # m; the angles of a tag that is nearer to its anchor say no more of its position


class Comparison:
    """A walk's measurements beside what the measurement model expects, with one row for each."""

    def __init__(self, walk: Walk, anchors: Anchors) -> None:
        """Find the `residuals`, (n, 3): range, leftwards and upwards; NaN if not measured."""
        self._sight = sight = Sight(Links.from_samples(walk, anchors)[0].rays, walk.position.T)
        residual, self._jacobian = linearize(sight)
        # The model expects a true length, which the anchors read with their scales and offsets.
        self._paired, self._length = walk.reference >= 0, np.nan_to_num(walk.range - residual[0])
        reading = readings(walk, anchors, self._length)
        self._scale = readings(walk, anchors, self._length + 1) - reading
        residual[0] -= reading - self._length
        self._jacobian[0] *= self._scale
        missing = np.isnan([walk.range, walk.azimuth, walk.elevation])
        self.residuals: Floats = np.where(missing, np.nan, residual).T

    def by_tag(self) -> Floats:
        """Return the Jacobians by the tag's position, (n, 3, 3)."""
        jacobian = self._jacobian.copy()
        jacobian[1:] *= np.minimum(self._sight.distance / _NEAREST, 1)
        return jacobian.transpose(2, 0, 1)

    def by_turn(self) -> Floats:
        """Return the Jacobians by the anchor's turn about the world's axes, (n, 3, 3)."""
        return by_anchor(self._sight, self._jacobian)[1].transpose(2, 0, 1)

    def by_lengths(self) -> tuple[Floats, Floats]:
        """Return the Jacobians by the shift, offset and scale of the anchor, and of the reference.

        Both are (n, 3, 5).
        """
        own, other = np.zeros((2, len(self.residuals), 3, 5))
        other[..., :3] = (by_reference(self._sight) * self._scale).transpose(2, 0, 1)
        own[..., :3] = -self.by_tag() - other[..., :3]
        own[:, 0, 3], other[:, 0, 3] = 1, -1 * self._paired
        other[:, 0, 4] = self._length * self._paired / 2
        own[:, 0, 4] = self._length - other[:, 0, 4]
        return own, other


def median(values: Floats, weights: Floats) -> float:
    """Return the weighted median of the values that are not NaN, or NaN."""
    given = ~np.isnan(values)
    if not given.any():
        return np.nan
    order = values[given].argsort()
    total = weights[given][order].cumsum()
    return float(values[given][order[np.searchsorted(total, total[-1] / 2)]])


def deviations(errors: Floats, weights: Floats, group: Ints, count: int) -> Floats:
    """Return each group's robust deviation from zero, (count, 2), of ranges and of angles."""
    sizes = np.full((count, 2), np.nan)
    order = group.argsort(kind='stable')
    for rows in np.split(order, run_starts(group[order])[1:]):
        number = group[rows[0]]
        size, weight = abs(errors[rows]), weights[rows]
        sizes[number] = median(size[:, 0], weight), median(size[:, 1:].ravel(), weight.repeat(2))
    return sizes / MEDIAN_SIZE


def means(values: Floats, group: Ints, count: int) -> tuple[Floats, Floats]:
    """Return each group's mean of (n, k) values that are not NaN, or zero, and their number."""
    given = ~np.isnan(values)
    totals, counts = (
        np.column_stack([np.bincount(group, column, count) for column in table.T])
        for table in (np.where(given, values, 0), given.astype(float))
    )
    return totals / np.maximum(counts, 1), counts.astype(float)


def persistence(walk: Walk, scaled: Floats) -> Floats:
    """Return the correlation between an anchor's residuals in one place: ranges, then angles."""
    link = np.unique(walk.place * (walk.anchor.max() + 1) + walk.anchor, return_inverse=True)[1]
    scaled = scaled.clip(-3, 3)
    mean, count = means(scaled, link, link.max() + 1)
    square = means(scaled**2, link, link.max() + 1)[0]
    weight = (count - 1).clip(0, np.median(count.max(1)) + 1)
    shared = (weight * (count * mean**2 - square) / np.maximum(count - 1, 1)).sum(0)
    whole = (weight * square).sum(0)
    return (np.bincount(QUANTITY, shared) / (np.bincount(QUANTITY, whole) + 1e-3)).clip(0, 1)
