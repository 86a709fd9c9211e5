"""The Cramér-Rao bound: the least error that an unbiased estimate from one snapshot can have."""

import numpy as np
from scipy.special import i0e, i1e

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.simulation.noise import concentration_from_epsilon

_STEP = 1e-5  # m


def bound_rmse(anchors: Anchors, positions: Floats, range_std: float, epsilon: float) -> float:
    """Return the bound on the RMSE of `positions` (n, 3), which every anchor measures in full."""
    rho = concentration_from_epsilon(epsilon)
    angle_information = rho * i1e(rho) / i0e(rho)
    anchor, tag = np.indices((len(anchors), len(positions))).reshape(2, -1)
    at = np.array(anchors.observe(anchor, positions[tag]))
    moved = np.array(
        [anchors.observe(anchor, positions[tag] + step) for step in _STEP * np.eye(3)]
    )
    slopes = np.sin(moved - at) / _STEP  # the sine takes an azimuth across its wrap
    # A Gamma range's skew says a little about the distance too.
    range_information = 1 / range_std**2 + 2 / at[0] ** 2
    weights = np.broadcast_arrays(range_information, angle_information, angle_information)
    parts = np.einsum('iqn,jqn,qn->nij', slopes, slopes, weights)
    information = parts.reshape(len(anchors), -1, 3, 3).sum(0)
    return float(np.sqrt(np.trace(np.linalg.inv(information), axis1=1, axis2=2).mean()))
