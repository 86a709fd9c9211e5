"""Locating targets from one snapshot each, which is given as plain arrays."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats, as_numbers
from qdsmds_ros.core.base.errors import ConfigurationError, InputError, warn
from qdsmds_ros.core.base.estimates import Estimates
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.base.measurements import Measurements
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.findings.diagnosis import diagnose
from qdsmds_ros.core.findings.faults import Finding
from qdsmds_ros.core.pipeline.pipeline import Pipeline
from qdsmds_ros.core.pipeline.screening import screen
from qdsmds_ros.core.tracking.tags import Status

_AT_ONCE = 50_000  # measurements, which bounds the memory


def locate_targets(
    anchors: Anchors | ArrayLike,
    range: ArrayLike | None = None,
    azimuth: ArrayLike | None = None,
    elevation: ArrayLike | None = None,
    *,
    settings: Settings | None = None,
) -> Estimates:
    """Locate each target by QD-SMDS, and refine that by robust maximum likelihood.

    `range` (m), `azimuth` and `elevation` (rad) have the shape (targets, anchors). Any may be left
    out, and NaN means not measured. `anchors` may be plain positions, (anchors, 3); the angles are
    then in the world's frame. Row i of the result is target i, with NaN if it cannot be located.
    """
    site = _Snapshots(anchors if isinstance(anchors, Anchors) else _at(anchors), settings)
    values = _stacked(len(site.anchors), range=range, azimuth=azimuth, elevation=elevation)
    count = values.shape[1]
    vectors, matrices = np.full((2, count, 3), np.nan), np.full((count, 3, 3), np.nan)
    ids = np.arange(count).astype(str).astype(object)
    found = Estimates(np.zeros(count), ids, vectors[0], matrices, vectors[1])
    for rows in np.array_split(np.arange(count), 1 + values[0].size // _AT_ONCE):
        target, anchor = np.nonzero(~np.isnan(values[:, rows]).all(0))
        ends = site.anchors.id[anchor], ids[rows[target]]
        fixes = site.locate(Measurements.create(0.0, *ends, *values[:, rows[target], anchor]))
        found[fixes.target.astype(int)] = fixes
    for finding in site.findings():
        warn(str(finding))
    return found


class _Snapshots(Pipeline):
    """Solves snapshots that have nothing to do with each other, and come from no device."""

    def locate(self, given: Measurements) -> Estimates:
        """Return the targets that `given` determines. A covariance covers any mirror image."""
        self.settings = replace(self.settings, tracking=False, peers=False)
        self.reset()
        settings, evidence = self._estimator.settings, self._examiner.evidence
        samples, usable = screen(given, 0.0, self.anchors, settings, self.health, evidence)
        if not usable.any():
            return Estimates.empty()
        samples.slot[usable] = self._roster.slots(given.target[usable], len(given))
        samples = samples[usable]
        samples = samples[samples.link_keys().argsort(kind='stable')]
        self._roster.links.enter(samples)
        self._buffer.append(samples, 0.0)
        links, slots = Links.from_samples(samples, self.anchors)
        self._estimator.update(samples, links, slots, 0.0)
        determined = self._roster.tags.status[slots] != Status.UNDERDETERMINED
        return self._estimates(self._without_runaways(slots[determined]))

    def findings(self) -> list[Finding]:
        """Return the mistakes that some of the last snapshots show, and the values left out."""
        samples, settings = self._examiner.evidence.samples(), self._estimator.settings
        mistakes = diagnose(samples, self.anchors, settings) if samples else []
        left_out = [finding for finding in self.health.findings() if finding.anchors]
        return [each for each in [m.finding for m in mistakes] or left_out if each.warning]


def _at(positions: ArrayLike) -> Anchors:
    places = as_numbers('anchors', positions, ConfigurationError)
    if places.ndim != 2 or places.shape[1] not in (2, 3):
        raise ConfigurationError(
            f'anchors has shape {places.shape}; give positions, (anchors, 3) or (anchors, 2)'
        )
    ids, flat = [str(row) for row in range(len(places))], places.shape[1] == 2
    anchors = Anchors.create(ids, np.pad(places, ((0, 0), (0, int(flat)))))
    return replace(anchors, flat=np.full(len(ids), flat))


def _stacked(anchors: int, **given: ArrayLike | None) -> Floats:
    """Return the arrays as one of (3, targets, anchors). A single row is one target."""
    arrays = {name: as_numbers(name, each) for name, each in given.items() if each is not None}
    if not arrays:
        raise InputError('nothing is measured; give range, azimuth or elevation')
    first, shape = next((name, np.atleast_2d(each).shape) for name, each in arrays.items())
    for name, each in arrays.items():
        if np.atleast_2d(each).shape != (shape[0], anchors):
            like = f'{anchors} anchors need' if name == first else f'{first} has'
            wanted = f'(targets, {anchors})' if name == first else str(shape)
            raise InputError(f'{name} has shape {each.shape}, but {like} {wanted}')
    return np.array([np.broadcast_to(arrays.get(name, np.nan), shape) for name in given])
