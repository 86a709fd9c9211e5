"""Ranges that jump off their link's course for a moment, found by Hampel's running median.

A robust loss is not enough against them where the walk is fitted too. With few anchors, a bent
site lets the tag's position take up each spike, and so fits better than the true one.
"""

import numpy as np
from scipy.ndimage import median_filter

from qdsmds_ros.core.base.arrays import Bools, run_starts
from qdsmds_ros.core.base.links import SITE_ERROR
from qdsmds_ros.core.base.samples import Samples

MEDIAN_SIZE = 0.6745  # of a standard normal variable

_WINDOW = 5  # samples, of which two may be spikes
_DEVIATIONS = 5.0


def spikes(samples: Samples) -> Bools:
    """Mark the samples whose range is far from the median of its neighbours in time."""
    marked, keys = np.zeros(len(samples), bool), samples.link_keys()
    order = np.lexsort((samples.time, keys))
    order = order[~np.isnan(samples.range[order])]
    for rows in np.split(order, run_starts(keys[order])[1:]):
        if len(ranges := samples.range[rows]) >= 2 * _WINDOW:
            # Second differences are free of steady motion, and have six times the variance.
            noise = np.median(abs(np.diff(ranges, 2))) / MEDIAN_SIZE / np.sqrt(6)
            course = median_filter(ranges, _WINDOW, mode='nearest')
            marked[rows] = abs(ranges - course) > max(_DEVIATIONS * noise, SITE_ERROR)
    return marked
