"""The noise laws of arXiv:2504.17890: Gamma ranges and Tikhonov angles.

Angular noise is set by `epsilon`, the bound in radians that holds 90 % of the errors.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import i0e

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import ConfigurationError

_SHARE_INSIDE = 0.9
_UNIFORM_EPSILON = _SHARE_INSIDE * math.pi
_NEGLIGIBLE = 1e-12  # less noise than this is none


def gamma_ranges(rng: np.random.Generator, distance: ArrayLike, std: float) -> Floats:
    """Draw positive ranges with mean `distance` and standard deviation `std`."""
    if std < _NEGLIGIBLE:
        return np.array(distance, float)
    mean = np.maximum(distance, _NEGLIGIBLE)
    return np.asarray(rng.gamma((mean / std) ** 2, std**2 / mean))


def tikhonov_errors(
    rng: np.random.Generator, epsilon: float, shape: int | tuple[int, ...]
) -> Floats:
    """Draw angle errors in [-pi, pi], of which 90 % lie within `epsilon` of zero."""
    concentration = concentration_from_epsilon(epsilon)
    if math.isinf(concentration):
        return np.zeros(shape)
    return rng.vonmises(0.0, concentration, shape)


@functools.lru_cache(maxsize=64)
def concentration_from_epsilon(epsilon: float) -> float:
    """Return the Tikhonov law's parameter rho, which is infinite when there is no noise."""
    if not 0 <= epsilon < _UNIFORM_EPSILON:
        raise ConfigurationError(
            f'epsilon is {epsilon:g} rad; use 0 or more, and less than {_UNIFORM_EPSILON:.3f}'
        )
    if epsilon < _NEGLIGIBLE:
        return math.inf
    too_tight = (4 / epsilon) ** 2  # epsilon would be four standard deviations
    return float(brentq(lambda rho: _moment(0, rho, epsilon) - _SHARE_INSIDE, 0, too_tight))


def std_from_epsilon(epsilon: float) -> float:
    """Return the standard deviation of the Tikhonov errors, in radians."""
    concentration = concentration_from_epsilon(epsilon)
    if math.isinf(concentration):
        return 0.0
    return math.sqrt(_moment(2, concentration, min(math.pi, 10 * epsilon)))


def _moment(order: int, concentration: float, bound: float) -> float:
    """Return an even moment of the Tikhonov density over [-bound, bound]."""
    scale = math.pi * i0e(concentration)

    def weighted(angle: float) -> float:
        return angle**order * math.exp(-2 * concentration * math.sin(angle / 2) ** 2) / scale

    return float(quad(weighted, 0, bound, epsabs=0)[0])
