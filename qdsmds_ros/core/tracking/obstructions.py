"""Links whose ranges keep reading long, as through a wall or a floor.

The robust cost rejects most of their samples. The few that it lets through would teach a tag that
it is noisy, or that it has an antenna delay, and then more would pass. So nothing is learnt from
such a link, as long as the others locate the tag with something to spare.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.solver.likelihood import Residuals

_RATE = 0.05  # of a link's running mean, for each sample
_HALF = 0.2  # the share of long outliers at which a link counts half; chance gives far fewer


def updated(share: Floats, new: Residuals) -> Floats:
    """Return each link's running share of long outliers, less that of short ones; NaN at first."""
    long = (1 - new.trust) * np.sign(new.range_error * new.links.rays.range_weight)
    return np.where(np.isnan(share), long / 2, share + _RATE * (long - share))


def clearness(share: Floats) -> Floats:
    """Return how far each link counts as clear, from zero to one."""
    return 1 / (1 + np.square(np.square(np.fmax(share, 0) / _HALF)))  # faster than ** 4


def dispensable(window: Links, clear: Floats, bounds: Bounds) -> Bools:
    """Mark the tags whose clear ranges can do without the others, and are no small minority."""
    ranges = window.quantities[0]
    enough = np.maximum((bounds.unknowns + 0.5) * window.repeats, 0.45 * window.total(ranges))
    return window.total(clear * ranges) > enough
