"""Anchors that face every way, each with a tag of its own, for checking the maths."""

import numpy as np
from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.geometry import direction_from_angles, wrap_angle
from qdsmds_ros.core.base.samples import Samples

COUNT = 60
# Which of range, azimuth and elevation each row measures.
KINDS = {
    'range': np.tile([True, False, False], (COUNT, 1)),
    'direction': np.tile([False, True, True], (COUNT, 1)),
    'lone azimuth': np.tile([False, True, False], (COUNT, 1)),
    'lone elevation': np.tile([False, False, True], (COUNT, 1)),
    'mixed': (np.arange(COUNT)[:, None] % 7 + 1) & [1, 2, 4] > 0,
}


def views():
    """Return anchors, and tags all around them. Some are right behind, where azimuths wrap."""
    rng = np.random.default_rng(0)
    anchors = Anchors.create(range(COUNT), *rng.uniform(-3, 3, (2, COUNT, 3)))
    distance, azimuth, elevation = rng.uniform([1, -3, -1.2], [20, 3, 1.2], (COUNT, 3)).T
    azimuth[:14] = np.resize([np.pi - 0.01, 0.01 - np.pi], 14)
    local = distance[:, None] * direction_from_angles(azimuth, elevation)
    return anchors, anchors.position + Rotation.from_matrix(anchors.rotation).apply(local)


def observed(anchors, tags, measured, errors=0.0):
    """Return what each anchor reports of its tag, with `errors` added to the three values."""
    rows, ones = np.arange(COUNT), np.ones(COUNT)
    distance, azimuth, elevation = anchors.observe(rows, tags)
    values = np.column_stack([anchors.readings(rows, distance), azimuth, elevation]) + errors
    values[:, 1] = wrap_angle(values[:, 1])
    return Samples.direct(0 * ones, rows, rows, *np.where(measured, values, np.nan).T, ones, ones)


def finite_differences(residuals, size):
    """Return the Jacobians, (n, 3, size), of what is expected, from `residuals(step)`, (n, 3)."""
    steps = 1e-6 * np.eye(size)
    return np.stack([(residuals(-step) - residuals(step)) / 2e-6 for step in steps], 2)
