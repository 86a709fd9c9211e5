"""Learning, for each target, by how much its noise exceeds what was configured.

A scale has shape (2, n): the factors on the range variance and on the angle variance. It is
never below one. Each target has its own, so that no tag's trouble reaches another.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.linalg import apply, dot
from qdsmds_ros.core.solver.likelihood import Residuals

_LARGEST = 1e6


def variance_components(
    residuals: Residuals, covariance: Floats, lopsided: float = 0.0
) -> tuple[Floats, Floats]:
    """Return the trusted chi-square and the redundancy of ranges and of angles, (2, n) each.

    A fit with the given covariance has used up part of each residual: its leverage. Short
    ranges count more by the share `lopsided`, and long ones less, since those may be detours.
    """
    links, trust, unit = residuals.links, residuals.trust, residuals.unit
    rays = links.rays
    spread = links.spread(covariance)
    along = dot(unit, apply(spread, unit))
    across = (spread[0, 0] + spread[1, 1] + spread[2, 2] - along) / (2 * residuals.distance**2)
    parts = [
        residuals.range_chi2 * (1 - lopsided * np.sign(residuals.range_error)),
        residuals.angle_chi2,
        (rays.range_weight > 0) * np.maximum(1 - trust * rays.range_weight * along, 0),
        links.angle_count * np.maximum(1 - trust * rays.angle_weight * across, 0),
    ]
    totals = links.total(np.array(parts) * trust)
    return totals[:2], totals[2:]


def rescaled(scale: Floats, chi2: Floats, redundancy: Floats, memory: float) -> Floats:
    """Update a scale that is worth `memory` degrees of freedom by residuals taken under it."""
    return (scale * (memory + chi2) / (memory + redundancy)).clip(1, _LARGEST)
