"""Learning how noisy a robot's measurements and wheels are, from its filter's innovations.

The innovations of a filter with the right noise are white, and have the variance that it expects.
Mehra, IEEE Trans. Automatic Control 15 (2), 1970. So white noise is learnt from their size. Where
they keep their sign, something drifts faster than is assumed, and its process noise is raised.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.robot.beliefs import YAW, Beliefs, StateLayout, X, Y
from qdsmds_ros.core.robot.correction import Verdict
from qdsmds_ros.core.robot.measuring import Values

_GUESS = 4.0  # the degrees of freedom that the configured noise is worth, as for a tag
_KEPT = 0.3  # the share of new degrees of freedom that is kept, so that early ones fade; likewise
_MEMORY = 60.0  # degrees of freedom, which give a deviation to 10 %
_LARGEST_SQUARE = 6.0  # variances; a larger one may be an outlier, and counts as this
_LEAST_STD = np.array([0.025, 0.005])  # m and rad; a moving robot's stamps allow no less
_LARGEST_SCALE = 1e6  # which keeps all weights finite

_RATE = 0.03  # by which the logarithm of a process noise follows each product; tuned
_TREND = 0.8  # the share of the earlier steps that each new one is compared with; tuned
_FADING = 0.003  # the share by which it returns to the default with each; tuned
_PROCESS_SCALES = (0.3, 100.0)  # the least and the largest factor on its variance; tuned


class Noise:
    """Factors on variances. Each has one entry for lengths and one for angles."""

    def __init__(self) -> None:
        """Start with the configured noise, and the default process noise."""
        self.white: Floats = np.ones(2)  # of each measurement
        self.biases: Floats = np.ones(2)  # of the renewal of the biases
        self.wheels: Floats = np.ones(2)  # of what the odometry adds to the pose
        self._degrees = np.full(2, _GUESS)
        self._trend = np.zeros(3)  # of the recent steps, with a variance of one

    def of_links(
        self, values: Values, layout: StateLayout, verdict: Verdict, noise: Floats
    ) -> None:
        """Take the `verdict` on one belief's innovations, and the variance of their `noise`.

        As in von Neumann's estimator, only the change from its link's previous one counts as white
        noise. A wrong pose or a bias changes slowly, and so does not pass for that.
        """
        seen, previous = values.carried.seen, layout.innovation[values.own]
        white, share, direct = verdict.white, noise / verdict.variance, 1 - verdict.blocked
        layout.innovation[values.own] = np.where(direct > 1 / 2, white, previous)
        weight, kind = direct * np.isfinite(previous), np.minimum(values.row, 1)

        def total(terms: Floats | float) -> Floats:
            return np.zeros(2) + np.bincount(kind, weight * terms, 2)

        squares = np.fmin(np.square(white - previous) / 2, _LARGEST_SQUARE)
        degrees = total(share)
        self.white *= (self._degrees + total(share * squares)) / (self._degrees + degrees)
        least = np.square(_LEAST_STD / [seen.range_std.max(), seen.angle_std.max()])
        self.white = self.white.clip(np.minimum(least, 1), _LARGEST_SCALE)
        self._degrees = np.minimum(self._degrees + _KEPT * degrees, _MEMORY)

        products = _limited(white) * _limited(np.nan_to_num(previous))
        self.biases = _followed(self.biases, total(products), total(1.0))

    def of_wheels(self, before: Beliefs, after: Beliefs) -> None:
        """Take one belief before and after a correction, whose steps are white too."""
        pose = [X, Y, YAW]
        expected = (before.covariance - after.covariance)[0, pose, pose]
        step = _limited((after.mean - before.mean)[0, pose] / np.sqrt(abs(expected) + 1e-12))
        x, y, yaw = step * self._trend
        self._trend = _TREND * self._trend + np.sqrt(1 - _TREND**2) * step
        self.wheels = _followed(self.wheels, np.array([(x + y) / 2, yaw]), np.ones(2))


def _limited(deviations: Floats) -> Floats:
    return deviations.clip(-np.sqrt(_LARGEST_SQUARE), np.sqrt(_LARGEST_SQUARE))


def _followed(scale: Floats, products: Floats, count: Floats) -> Floats:
    """Return factors on process noise, after the sum of `count` products of innovations."""
    rate = _RATE / np.sqrt(np.maximum(count, 1))
    return (scale ** (1 - _FADING * (count > 0)) * np.exp(rate * products)).clip(*_PROCESS_SCALES)
