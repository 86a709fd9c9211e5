"""The error that range differences share, when they are taken against one arrival of one signal.

Each arrival has an error of the same variance, so n differences with one reference have the
covariance I + 1 1', in units of that. Its inverse square root takes a share of the residuals' mean
off each. After that they count as independent, and the robust loss can judge them one by one.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.links import PairedRays
from qdsmds_ros.core.models.loss import OUTLIER, robust_weight

_OUTVOTED = 4  # differences, which can show that it is their reference that is wrong


def decorrelate(rays: PairedRays, residual: Floats, jacobian: Floats) -> None:
    """Make the differences' residuals, (rays,), and Jacobians, (3, rays), independent, in place.

    Each keeps its own variance. The mean is a robust one, so that an outlier spoils no other ray.
    """
    group, weight = np.arange(len(rays)) - rays.leader, rays.weight[0] + 1e-100

    def total(values: Floats) -> Floats:
        return np.bincount(group, values, len(group))[group]

    size = np.bincount(group)[group]
    mean: Floats = np.zeros(len(group))
    for _ in range(2):
        part = weight * (robust_weight(weight * np.square(residual - mean), OUTLIER) + 1e-30)
        whole = total(part)
        mean = total(part * residual) / whole
    count = np.maximum(whole * size / total(weight), 1)
    # The mean speaks of the reference's arrival. It keeps the root of that one's robust cost.
    ratio = 2 * whole * mean**2 / (count + 1) / OUTLIER * (size >= _OUTVOTED) + 1e-9
    kept = np.sqrt(np.arctan(ratio) / ratio)
    slope, shrunk = 1 / (kept * (1 + ratio**2)), 1 / np.sqrt(count + 1)
    factor = np.where(size > 1, np.sqrt(2), 1)
    residual -= (size > 1) * (1 - kept * shrunk) * mean
    residual *= factor
    taken = (size > 1) * (1 - slope * shrunk) / whole
    for row in jacobian:
        row -= taken * total(part * row)
    jacobian *= factor
