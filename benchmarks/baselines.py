"""What one would write for a site in an afternoon. Both are told the true noise and height."""

import math

import numpy as np
from scipy.optimize import least_squares

from benchmarks.random_sites import Site
from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.base.geometry import wrap_angle

_DENSITIES = 10.0 ** np.arange(-6, 2.1, 1)  # of acceleration, in m^2/s^3
_GATE = 16.0  # the squared innovation, in deviations, above which a value is skipped
_STEP = 1e-6  # m, for derivatives


class _Model:
    """A site's values, (3, n). A range difference stands in place of a range."""

    def __init__(self, site: Site) -> None:
        links, self.anchors = site.links, site.anchors
        self.anchor, self.reference = site.rows, site.references
        length = np.fmax(links.range, links.range_difference)
        self.values = np.array([length, links.azimuth, links.elevation])
        self.deviations = np.outer(np.array(site.noise)[[0, 1, 1]], np.ones(len(links)))
        self.deviations[0, self.reference >= 0] *= math.sqrt(2)

    def expected(self, rows: Ints, position: Floats) -> Floats:
        values, reference = (
            np.array(self.anchors.observe(self.anchor[rows], position)),
            self.reference[rows],
        )
        values[0] -= (reference >= 0) * np.linalg.norm(
            position - self.anchors.position[reference], axis=-1
        )
        return values


def least_squares_errors(site: Site, epochs: int) -> Floats:
    """Solve each anchor's newest sample with a soft-L1 loss, starting from the truth."""
    links, free, model = site.links, _unknowns(site), _Model(site)
    anchor = 2 * model.anchor + (model.reference >= 0)  # its own samples, and its differences

    def residuals(unknown: Floats, truth: Floats, rows: Ints) -> Floats:
        position = np.concatenate([unknown, truth[free:]])
        error = model.expected(rows, position) - model.values[:, rows]
        error[1] = wrap_angle(error[1])
        return (error / model.deviations[:, rows])[~np.isnan(error)]

    errors, first = [], np.unique(anchor, return_index=True)[1].max()
    for time in links.time[np.linspace(first, len(links) - 1, epochs).astype(int)]:
        end = int(links.time.searchsorted(time, 'right'))
        rows = end - 1 - np.unique(anchor[:end][::-1], return_index=True)[1]
        rows = rows[links.time[rows] >= time - site.max_age]
        if np.isfinite(model.values[:, rows]).sum() < free:
            continue
        [truth] = site.truth(np.array([time]))
        found = least_squares(residuals, truth[:free], loss='soft_l1', args=(truth, rows))
        errors.append(np.linalg.norm(found.x - truth[:free]))
    return np.array(errors)


def kalman_errors(site: Site) -> Floats:
    """Run gated constant-velocity Kalman filters from the truth, and keep the best in hindsight.

    The filters differ in their process noise. The best is that with the least median error.
    """
    links, model, count = site.links, _Model(site), len(_DENSITIES)
    values, variances, truth = model.values, model.deviations**2, site.truth(links.time)
    free = np.diag(np.arange(3) < _unknowns(site)).astype(float)
    state = np.tile([*truth[0], 0, 0, 0], (count, 1))
    covariance = np.tile(np.kron(np.diag([0.1, 9]), free), (count, 1, 1))
    steps, errors = _STEP * np.eye(4, 3, -1), np.empty((len(links), count))
    for row, dt in enumerate(np.diff(links.time, prepend=links.time[0])):
        if dt:
            motion = np.eye(6) + dt * np.eye(6, k=3)
            noise = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], free)
            state = state @ motion.T
            covariance = motion @ covariance @ motion.T + _DENSITIES[:, None, None] * noise
        around, places = state[:, :3].copy(), (state[:, None, :3] + steps).reshape(-1, 3)
        expected = model.expected(np.array([row]), places).reshape(3, count, 4)
        for kind in np.flatnonzero(~np.isnan(values[:, row])):
            jacobian = wrap_angle(expected[kind, :, 1:] - expected[kind, :, :1]) / _STEP
            innovation = values[kind, row] - expected[kind, :, 0]
            innovation = wrap_angle(innovation) if kind else innovation
            innovation -= (jacobian * (state[:, :3] - around)).sum(1)
            cross = (covariance[..., :3] * jacobian[:, None]).sum(2)
            variance = (cross[:, :3] * jacobian).sum(1) + variances[kind, row]
            gain = cross * ((innovation**2 < _GATE * variance) / variance)[:, None]
            state += gain * innovation[:, None]
            covariance -= gain[..., None] * cross[:, None]
        errors[row] = np.linalg.norm(state[:, :3] - truth[row], axis=1)
    errors = np.nan_to_num(errors[np.diff(links.time, append=np.inf) > 0], nan=np.inf)
    return errors[:, np.median(errors, 0).argmin()]


def _unknowns(site: Site) -> int:
    return 3 if math.isnan(site.settings.height) else 2
