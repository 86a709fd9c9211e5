"""What a layout's residuals teach a group: its noise, its outliers, and whether it lies low."""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.network.adjustment import Fit
from qdsmds_ros.core.network.noise import FITS, OUTLIER_SHARES, Noise

_SCALES = 0.04, 1e4  # the least and the most by which variances may differ from the configured
_FIRST_MEMORY = 3.0  # degrees of freedom, that the configured noise is worth; tuned
_NOISE_MEMORY = 30.0  # and that a learnt one is worth at most; tuned
_OUTLIER_MEMORY = 100.0  # ranges, likewise for the share of outliers; tuned
_LOW, _HIGH = 0.6, 1.2  # m of mean deviation in height, at which a hall turns low or high; tuned


def learnt(fit: Fit) -> Noise:
    """Take a step of expectation maximization."""
    graph, noise, node = fit.graph, fit.noise, fit.graph.ranges.ends[0]
    outliers = graph.by_group(1 - fit.ranges.sound, node)
    count = graph.by_group(np.ones(len(node)), node)
    share = (outliers + _OUTLIER_MEMORY * noise.outliers) / (count + _OUTLIER_MEMORY)
    low = graph.tag_mean(abs(fit.rise)) < np.where(noise.low, _HIGH, _LOW)
    low &= ~graph.bounds.known[2]
    return replace(noise, scale=_scale(fit), outliers=share.clip(*OUTLIER_SHARES), low=low)


def _scale(fit: Fit) -> Floats:
    """Return the variance components of lengths and of angles, (2, groups), by Helmert's method.

    Reflections only lengthen, so the noise of ranges is taken from those that read short.
    """
    graph, ranges, node = fit.graph, fit.ranges, fit.graph.ranges.ends[0]
    fresh = 1 - graph.ranges.blur / ranges.variance  # the share that is noise
    squares, values = np.zeros((2, 2, graph.groups))
    squares[0] = graph.by_group(2 * fresh * ranges.normalized.clip(-FITS, 0) ** 2, node)
    values[0] = graph.by_group(fresh * ranges.sound, node)
    if seen := fit.sightings:
        clipped = seen.measured * seen.mixture.normalized.clip(-FITS, FITS) ** 2
        for kind, rows in enumerate((slice(1), slice(1, 3))):
            squares[kind] += graph.by_group(clipped[rows].sum(0), graph.sightings.slot)
            values[kind] += graph.by_group(seen.measured[rows].sum(0), graph.sightings.slot)
    redundancy = np.maximum(values - _absorbed(fit), 0)
    memory = np.minimum(_FIRST_MEMORY + 2 * fit.noise.snapshots, _NOISE_MEMORY)
    return (fit.noise.scale * (squares + memory) / (redundancy + memory)).clip(*_SCALES)


def _absorbed(fit: Fit) -> Floats:
    """Return how many unknowns the lengths take up, and how many the angles do, (2, groups).

    Each tag's unknowns are split by the kinds' shares in its own block of the information.
    """
    graph = fit.graph
    coordinates = len(graph.axes) - fit.low / 2  # a prior holds a low tag's height
    unknowns = coordinates * ~graph.nodes.fixed + graph.turning
    by_angles = np.zeros(len(graph))
    if (seen := fit.sightings) and seen.measured[1:].any():
        angles = seen.by_node(seen.weight * [[0], [1], [1]])
        shares = np.linalg.solve(fit.blocks()[0].T, angles.T)
        by_angles = np.minimum(np.trace(shares, axis1=1, axis2=2), unknowns)
    return graph.by_group(np.array([unknowns - by_angles, by_angles]))
