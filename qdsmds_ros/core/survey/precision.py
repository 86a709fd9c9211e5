"""How well the measurements determine each anchor, whatever frame the site is put in."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.links import ANGLE_ERROR, SITE_ERROR
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.fit import Fit, Problem
from qdsmds_ros.core.calibration.walk import noise_levels
from qdsmds_ros.core.survey.sightings import heard, reports

_LASTING = np.array([SITE_ERROR, ANGLE_ERROR])  # the error of a fixed link, however often measured
_PRIOR_ROWS = 3  # what the configured noise counts for beside the residuals
# A range's slope by a height grows with that height, which noise exaggerates on a low site. On
# random sites, heights from ranges alone are off by about twice what those slopes say.
_CURVATURE = 2.0
_BEYOND_NOISE = 3.0  # deviations, by which a walk must leave a line to count as having done so


@dataclass(frozen=True)
class Precision:
    """Standard deviations, each summed over three axes; infinite where a value is open."""

    position: Floats
    turn: Floats
    height: float  # the largest, where `position` leaves heights out; otherwise zero
    offset: float  # of the ranges' common offset
    open_motions: int  # of the whole site, which the values that were held do not fix


def precision(
    problem: Problem, fit: Fit, free: Bools, held: Bools, settings: Settings
) -> Precision:
    """Return the deviations of the `free` values, (n, 8), less those of the site as a whole."""
    fit = replace(fit, noise=_cautious_noise(fit, free, settings))
    covariance, kind = problem.covariance(fit, free), free.nonzero()[1]
    motions = _motions(problem, fit)
    if problem.bounds.known[2] and (fit.walk.other < 0).any():
        motions = motions[..., 2:5]  # the walk's plane is held too
    motions = motions[free] @ null_space(np.vstack([motions[held], 0 * motions[0]]), 1e-3)
    weight, variances = np.where(kind >= 3, 1, 1e-4), np.zeros(free.shape)
    for _ in range(3):  # the site is held by its best anchors, so that loose ones blur no other
        fitted = np.linalg.pinv((motions.T * weight) @ motions) @ (motions.T * weight)
        rest = np.eye(len(kind)) - motions @ fitted
        variances[free] = ((rest @ covariance) * rest).sum(1).clip(0)
        position = variances[:, 3:6].sum(1)
        looseness = position + 4 * np.median(position[free[:, 3:6].any(1) | ~free[:, 3:6].any()])
        weight = np.where(kind >= 3, 1, 1e-4) / (looseness[free.nonzero()[0]] + 1e-9)
    height, walked = 0.0, (fit.walk.other < 0).any()
    planar, aimed = is_planar(problem, fit), np.isfinite(fit.walk.azimuth).any()
    if planar and aimed:  # azimuths hold x and y, whatever the heights
        position, height = variances[:, 3:5].sum(1), _CURVATURE * np.sqrt(variances[:, 5].max())
    elif np.isnan(fit.walk.elevation).all():  # a walk whose own height floats bends x and y too
        bent = position * free[:, 5] if walked and not planar else variances[:, 5]
        position += (_CURVATURE**2 - 1) * bent
    lost = (_on_a_line(problem, fit) | _few_peers(fit, free)) & free[:, :6].any(1)
    if (fit.walk.other < 0).all() and not (aimed or planar):
        # Under anchors of unknown height, a stretched site fits too: the walk's height makes up.
        lost |= free[:, 5] & (motions.shape[1] > 0)
    lost |= heard(fit.walk, len(free)) == 0
    position, turn = np.where(lost, np.inf, np.sqrt([position, variances[:, :3].sum(1)]))
    offset = float(np.sqrt(variances[:, 6].max()))
    return Precision(position, turn, height, offset, motions.shape[1])


def is_planar(problem: Problem, fit: Fit) -> bool:
    """Say whether the tag keeps one height, with no elevations."""
    walk = fit.walk
    return bool(
        problem.bounds.known[2] and (walk.other < 0).any() and np.isnan(walk.elevation).all()
    )


def _motions(problem: Problem, fit: Fit) -> Floats:
    """Return how each value changes, (n, 8, 6), as the whole site turns and shifts."""
    anchors = fit.anchors
    arms = anchors.position - anchors.position[fit.walk.anchor].mean(0)
    size = np.linalg.norm(arms[fit.walk.anchor], axis=1).mean() + 0.1
    motions = np.zeros((len(anchors), 8, 6))
    motions[:, :3, :3] = problem.old.rotation.swapaxes(1, 2) / size  # a step's own axes
    motions[:, 3:6, :3] = np.cross(np.eye(3), arms[:, None]).swapaxes(1, 2) / size
    motions[:, 3:6, 3:] = np.eye(3)
    return motions


def _cautious_noise(fit: Fit, free: Bools, settings: Settings) -> Floats:
    """Enlarge the noise where the anchors' own values have absorbed much of the residuals."""
    walk = fit.walk
    rows = np.isfinite([walk.range, walk.azimuth, walk.elevation]).sum()
    spare = max(rows - free[:, :6].sum() + 6, 0)
    configured = _PRIOR_ROWS * noise_levels(fit.anchors, settings) ** 2
    noise = np.sqrt((rows * fit.noise**2 + configured) / (spare + _PRIOR_ROWS))
    return np.maximum(noise, _LASTING * (walk.other >= 0).any())


def _on_a_line(problem: Problem, fit: Fit) -> Bools:
    """Mark the anchors that saw only a line, about which they can turn.

    The covariance misses those, since it takes the noise of the walk's positions for motion.
    """
    walk, count = fit.walk, len(fit.anchors)
    spreads, peers = problem.walk_covariance(fit), heard(walk[walk.other >= 0], count) > 0
    # A level anchor with range and azimuth cannot turn about a line, but only about a point.
    level = reports(walk, walk.range + walk.azimuth, count) & ~reports(walk, walk.elevation, count)
    narrow = np.zeros(count, bool)
    for row in np.unique(walk.anchor[~peers[walk.anchor]]):
        rows = walk.anchor == row
        points = walk.position[rows] - np.median(walk.position[rows], axis=0)
        noise = np.sqrt(np.einsum('nii->n', spreads[rows]))
        along = np.linalg.eigh((points.T / noise**2) @ points)[1][:, 2]
        points -= np.outer(points @ along, along) * ~level[row]
        narrow[row] = np.percentile(np.linalg.norm(points, axis=1) / noise, 90) < _BEYOND_NOISE
    return narrow


def _few_peers(fit: Fit, free: Bools) -> Bools:
    """Mark the anchors that only ranges to a few peers hold, and so can fold over those."""
    walk, count = fit.walk, len(free)
    pair, partners = walk.other >= 0, np.zeros((count, count), bool)
    partners[walk.anchor[pair], walk.other[pair]] = True
    others = heard(walk[~pair | np.isfinite(walk.azimuth)], count) > 0
    needed = np.minimum(free[:, 3:6].sum(1) + 1, (heard(walk, count) > 0).sum() - 1)
    return ~others & ((partners | partners.T).sum(1) < needed)
