"""Adding anchors to those that are placed, each from its view of the walk that they locate."""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import nearest_rotation
from qdsmds_ros.core.base.links import Links, Rays
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.walk import ROUGH_NOISE, Walk, locate, spaced
from qdsmds_ros.core.models.measurements import Sight, linearize
from qdsmds_ros.core.survey.sightings import Known

_VIEW_ROWS = (4, 80)  # the fewest that can place an anchor, and the most that are used
_GRID = np.indices((13, 13, 13)).reshape(3, -1).T / 6 - 1
_BELOW = 1.3  # times the cost, for a place under the walk, where ranges see a mirror image


def grown(walk: Walk, anchors: Anchors, known: Known, settings: Settings) -> Anchors:
    """Place what can be placed of the anchors whose position is NaN, ring by ring."""
    while (missing := ~anchors.placed)[walk.anchor].any():
        seen = located(walk, anchors, settings)
        views = seen[missing[seen.anchor]]
        rows = np.flatnonzero(np.bincount(views.anchor) >= _VIEW_ROWS[0])
        if not len(rows):
            break
        for row in rows.tolist():
            view = views[spaced((views.anchor == row).nonzero()[0], _VIEW_ROWS[1])]
            position, rotation = _resected(view, anchors, known.anchors.position[row])
            anchors = anchors.changed(row, position=position, rotation=rotation)
    return anchors


def located(walk: Walk, anchors: Anchors, settings: Settings) -> Walk:
    """Return the rows of the epochs that the placed anchors locate, at those positions."""
    position = np.where(walk.other[:, None] < 0, np.nan, anchors.position[walk.other])
    if len(own := walk[anchors.placed[walk.anchor] & (walk.other < 0)]):
        usable = replace(anchors, position=np.nan_to_num(anchors.position))
        fix, found = locate(own, usable, settings, rough=True)
        fixes = replace(own, position=fix)[found]
        rows = np.isin(walk.slot, fixes.slot)
        position[rows] = fixes.position[np.searchsorted(fixes.slot, walk.slot[rows])]
    return replace(walk, position=position)[np.isfinite(position.sum(1))]


def _resected(view: Walk, anchors: Anchors, given: Floats) -> tuple[Floats, Floats]:
    """Search ever finer grids for one anchor's place, turning it at each towards its view."""
    rays, level = _own_rays(view, anchors), np.isnan(view.elevation).all()
    ranges = rays.range[0, np.isfinite(view.range)]
    best = middle = np.median(view.position, axis=0)
    reach = np.ptp(view.position, axis=0).max() + (np.median(ranges) if len(ranges) else 2)
    for size in reach * 0.3 ** np.arange(4):
        places = np.where(np.isnan(given), best + size * _GRID, given)
        offsets = view.position - places[:, None]
        turns = _turns(view, rays.direction[:, 0].T, offsets)
        residual = linearize(Sight(rays, (offsets @ turns).transpose(2, 0, 1)))[0]
        in_range = (residual[0] / (ROUGH_NOISE[0] + size / 9)) ** 2
        in_direction = (residual[1] ** 2 + residual[2] ** 2) / ROUGH_NOISE[1] ** 2
        costs = (np.log1p(in_range) + np.log1p(in_direction)).sum(1)
        chosen = (costs * np.where(level & (places[:, 2] < middle[2]), _BELOW, 1)).argmin()
        best = places[chosen]
    return best, turns[chosen]


def _own_rays(view: Walk, anchors: Anchors) -> Rays:
    """Return one anchor's rays in its own frame, with an axis for the places that are tried."""
    ranges = anchors.distances(view.anchor, view.range)
    samples = replace(view, anchor=0 * view.anchor, range=ranges)
    rays = Links.from_samples(samples, Anchors.create(['origin'], 0.0))[0].rays
    return Rays(*[column[..., None, :] for column in vars(rays).values()])


def _turns(view: Walk, seen: Floats, offsets: Floats) -> Floats:
    """Return for each place the rotation that best turns the directions `seen` to the `offsets`.

    An anchor that gives no elevations stays level.
    """
    level = np.isnan(view.elevation).all()
    aimed = np.isfinite(view.azimuth) & (level | np.isfinite(view.elevation))
    wanted = (offsets * [1, 1, not level])[:, aimed]
    wanted /= np.linalg.norm(wanted, axis=2, keepdims=True) + 1e-9
    moments = wanted.swapaxes(1, 2) @ seen[aimed] + 1e-6 * np.eye(3)
    moments[:, 2, 2] += 2 * len(view) * level
    return nearest_rotation(moments)
