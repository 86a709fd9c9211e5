"""The Cramér-Rao bound: the least error that an unbiased estimate from one snapshot can have."""

from dataclasses import replace

import numpy as np
from scipy.special import i0e, i1e

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.links import AZIMUTH, ELEVATION, RANGE, Links
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.models.measurements import Sight, linearize
from qdsmds_ros.simulation.noise import concentration_from_epsilon


def bound_rmse(anchors: Anchors, positions: Floats, range_std: float, epsilon: float) -> float:
    """Return the bound on the RMSE of `positions` (n, 3), which every anchor measures in full."""
    rho = concentration_from_epsilon(epsilon)
    angle_information = rho * i1e(rho) / i0e(rho)
    anchor, tag = np.indices((len(anchors), len(positions))).reshape(2, -1)
    distance, azimuth, elevation = anchors.observe(anchor, positions[tag])
    ones = np.ones(len(tag))
    exact = Samples.direct(0 * ones, anchor, tag, distance, azimuth, elevation, ones, ones)
    rays = Links.from_samples(exact, anchors)[0].rays
    # The paper draws the noise of each angle by itself, so each counts as a lone angle.
    jacobian = sum(
        linearize(Sight(replace(rays, measured=np.full(len(rays), kind)), positions[tag].T))[1]
        for kind in (RANGE, AZIMUTH, ELEVATION)
    )
    # A Gamma range's skew says a little about the distance too.
    range_information = 1 / range_std**2 + 2 / distance**2
    weights = np.broadcast_arrays(range_information, angle_information, angle_information)
    parts = np.einsum('qin,qjn,qn->nij', jacobian, jacobian, weights)
    information = parts.reshape(len(anchors), -1, 3, 3).sum(0)
    return float(np.sqrt(np.trace(np.linalg.inv(information), axis1=1, axis2=2).mean()))
