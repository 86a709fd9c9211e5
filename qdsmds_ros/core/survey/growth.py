"""A draft of a site with ranges alone, grown outwards from a small patch.

Where the walk runs nearly straight, ranges hardly say on which side of it an anchor is. A layout
of a wide site at one stroke gets many sides wrong, and no fit by small steps can mend that. So an
anchor is added only once its side is certain, and all that is placed is adjusted after each ring.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.errors import GeometryError
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.residuals import Comparison
from qdsmds_ros.core.calibration.walk import ROUGH_NOISE, Walk
from qdsmds_ros.core.survey.drafts import Fitted, best_draft, trial_rows
from qdsmds_ros.core.survey.folds import rigid_anchors
from qdsmds_ros.core.survey.layouts import LARGEST_PATCH, patches
from qdsmds_ros.core.survey.sightings import Known, among, heard
from qdsmds_ros.core.survey.trilateration import Network, far_nodes

_MOST_PATCHES = 4
_ENOUGH = 0.85  # of the ranges; once a draft explains so many, no other is tried


def needs_growing(walk: Walk, count: int) -> bool:
    """Say whether a site has ranges alone, and too many anchors to be laid out at one stroke."""
    ranges_alone = np.isnan([walk.azimuth, walk.elevation]).all()
    return bool(ranges_alone and np.count_nonzero(heard(walk, count)) > LARGEST_PATCH)


def grown_draft(walk: Walk, known: Known, settings: Settings) -> tuple[Fitted, Floats]:
    """Return the draft that explains most ranges, and the rivalry among those of its seed."""
    whole = best_draft(walk, known, settings)
    rows, drafts = trial_rows(walk, len(known.oriented)), []
    for seed, rivalry in chain([whole], _patch_drafts(walk, known, settings)):
        with suppress(GeometryError):
            drafts.append((grown := _grown(seed, rows), rivalry))
            if _explained(grown) > _ENOUGH * len(rows):
                break
    return max(drafts, key=lambda each: _explained(each[0]), default=whole)


def _patch_drafts(walk: Walk, known: Known, settings: Settings) -> Iterator[tuple[Fitted, Floats]]:
    for patch in patches(walk, known.anchors)[:_MOST_PATCHES]:
        with suppress(GeometryError):
            yield best_draft(among(walk, patch, 2), known, settings)


def _explained(fitted: Fitted) -> int:
    """Count the ranges that fit."""
    residuals = Comparison(fitted.fit.walk, fitted.fit.anchors).residuals[:, 0]
    return int((abs(residuals) < ROUGH_NOISE[0]).sum())


def _grown(seed: Fitted, walk: Walk) -> Fitted:
    """Keep the part of a `seed` that cannot fold, and add ring after ring of anchors to it."""
    given = seed.draft.held[:, 3] & seed.draft.held[:, 4]
    rigid = rigid_anchors(seed.fit, given) | given
    if rigid[heard(walk, len(rigid)) > 0].all() or not rigid.any():
        return seed
    site, ring = _Site(seed, walk, rigid), rigid
    while ring.any():
        site.locate_epochs_of(ring)
        site.adjust()
        ring = site.add_anchors()
    anchors = site.anchors()
    if (anchors.placed == rigid).all() and _explained(seed) > _ENOUGH * len(walk):
        return seed  # whose fit also shows which of the other anchors disagree
    return Fitted.of(replace(seed.draft, anchors=anchors), walk)


class _Site:
    """A network while it grows. A node that is not placed yet has a guess at its height."""

    def __init__(self, seed: Fitted, walk: Walk, rigid: Bools) -> None:
        anchors, tags = seed.fit.anchors, seed.fit.walk.position[seed.fit.walk.other < 0]
        self._count, self._draft = len(anchors), seed.draft
        self._far = far_nodes(walk, self._count)
        self._position = np.vstack([anchors.position, np.zeros((walk.epochs().max() + 1, 3))])
        self._placed = self._nodes(rigid)
        self._is_anchor = self._nodes(np.ones(self._count, bool))
        guessed = self._nodes(~rigid & ~seed.draft.held[:, 5])
        self._position[guessed, 2] = np.median(anchors.position[rigid, 2])
        self._position[~self._is_anchor, 2] = np.median(tags[:, 2]) if len(tags) else 0
        self._fit = replace(seed.fit, walk=walk)
        self._learn_from(seed)

    def anchors(self) -> Anchors:
        """Return the anchors, with NaN for those that are not placed."""
        position = np.where(self._placed[:, None], self._position, np.nan)
        return replace(self._fit.anchors, position=position[: self._count])

    def locate_epochs_of(self, anchors: Bools) -> None:
        """Place anew every epoch in which one of these `anchors` heard the tag."""
        self._place(Network.of(self._fit).neighbours(self._nodes(anchors)) & ~self._is_anchor)

    def add_anchors(self) -> Bools:
        """Place the further anchors that fit a single place, and mark them."""
        missing = self._is_anchor & ~self._placed
        self._place(missing)
        return (missing & self._placed)[: self._count]

    def adjust(self) -> None:
        """Fit all that is placed together, so that errors do not pile up from ring to ring."""
        walk = replace(self._fit.walk, position=self._position[self._far])
        if (rows := self._placed[walk.anchor] & self._placed[self._far]).any():
            anchors = replace(self._fit.anchors, position=self._position[: self._count])
            fitted = Fitted.adjusted(
                self._draft, replace(self._fit, anchors=anchors, walk=walk[rows])
            )
            self._position[: self._count] = fitted.fit.anchors.position
            self._position[self._far[rows]] = fitted.fit.walk.position
            self._learn_from(fitted)

    def _place(self, nodes: Bools) -> None:
        found = Network.of(self._fit).trilaterated(self._position, nodes, self._placed)
        unique = np.isfinite(found[:, 0])
        self._position[unique], self._placed[nodes] = found[unique], unique[nodes]

    def _learn_from(self, fitted: Fitted) -> None:
        """Give all anchors the typical noise and the common offset of those that were fitted."""
        fit, free = fitted.fit, fitted.free[:, 6]
        common = fit.anchors.range_offset[free].mean() if free.any() else 0.0
        offset = np.where(self._draft.held[:, 6], fit.anchors.range_offset, common)
        noise = np.tile(np.median(fit.noise[fit.walk.anchor], axis=0), (self._count, 1))
        self._fit = replace(
            self._fit, anchors=replace(fit.anchors, range_offset=offset), noise=noise
        )

    def _nodes(self, anchors: Bools) -> Bools:
        return np.pad(anchors, (0, len(self._position) - self._count))
