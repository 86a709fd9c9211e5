"""Where beliefs about a robot come from: QD-SMDS's solutions, under each of several headings."""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.base.links import SITE_ERROR, Links
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.mds.weighted import qdsmds
from qdsmds_ros.core.robot.beliefs import ANGLES, POSE, POSITION, YAW, Beliefs, StateLayout, Z
from qdsmds_ros.core.robot.noise import Noise
from qdsmds_ros.core.robot.odometry import turned
from qdsmds_ros.core.robot.rig import Carried, Rig
from qdsmds_ros.core.solver.likelihood import Likelihood
from qdsmds_ros.core.solver.snapshot import refined_fixes

HEADINGS = 8  # that are tried; a filter converges from half of their spacing
OFF_THE_FLOOR = 0.5  # m; a wrong antenna delay or height of a tag may lift a robot by less
LIFTED = 12.0  # the prior cost of a robot with planar odometry that is not on the floor; tuned

_SPACING = 2 * np.pi / HEADINGS
# The deviations of a new pose, before its measurements. The position's are too wide to matter.
_FIRST_STD = np.array([3.0, 3.0, 3.0, 0.3, 0.3, _SPACING / 2])
_APART = 0.5  # m; nearer solutions are one


def candidates(
    carried: Carried, like: Beliefs, rig: Rig, noise: Noise, settings: Settings, *, planar: bool
) -> Beliefs | None:
    """Return beliefs at the poses that the measurements allow, which are yet to be taken in.

    They have learnt what the one that they are `like` has, and the first has its heading.
    """
    start = like[np.zeros(HEADINGS, int)]
    start.mean[:, ANGLES] = carried.odometry[ANGLES]
    start.mean[:, YAW] = like.mean[0, YAW] + _SPACING * np.arange(HEADINGS)
    start.covariance[:, POSE], start.covariance[..., POSE] = 0, 0
    start.covariance[:, POSE, POSE] = np.diag(np.square(_FIRST_STD * rig.free))
    start.blocked[:], start.cost[:], start.slipping[:] = 0, 0, False
    links = _loosened(carried, start.mean, noise)

    level = level_settings(settings, rig, planar=planar)
    found = _solved(start, links, level) if level else []
    if np.isnan(settings.height):
        for lifted in _solved(start, links, settings):
            if level:
                lifted = lifted[abs(lifted.mean[:, Z] - level_z(level)) > OFF_THE_FLOOR]
                lifted.cost += LIFTED
            found.append(lifted)
    return Beliefs.concatenate(found) if sum(map(len, found)) else None


def among(beliefs: Beliefs, layout: StateLayout, old: Anchors, new: Anchors) -> Beliefs:
    """Return the same poses among `new` anchors, which may be listed in another frame.

    They are moved as the anchors that both files have, and are as unsure as those have changed.
    """
    kept = layout.blank()[np.zeros(len(beliefs), int)]
    kept.mean[:, POSE], kept.covariance[:, POSE, POSE] = (
        beliefs.mean[:, POSE],
        beliefs.covariance[:, POSE, POSE],
    )
    _, *rows = np.intersect1d(old.id[old.placed], new.id[new.placed], return_indices=True)
    before, after = old.position[old.placed][rows[0]], new.position[new.placed][rows[1]]
    if len(before):
        centres = before.mean(0), after.mean(0)
        ground = [(each - each.mean(0))[:, :2] @ [1, 1j] for each in (before, after)]
        yaw = float(np.angle(np.vdot(*ground)))
        places = np.vstack([before, kept.mean[:, POSITION]])
        places = turned((places - centres[0]).T, yaw).T + centres[1]
        kept.mean[:, :2], kept.mean[:, YAW] = places[len(before) :, :2], kept.mean[:, YAW] + yaw
        turn = np.eye(kept.mean.shape[1])
        turn[POSITION, POSITION] = turned(np.eye(3), yaw)
        kept.covariance = turn @ kept.covariance @ turn.T
        kept.covariance[:, :2, :2] += np.eye(2) * np.square(places[: len(before)] - after).max()
    kept.covariance[:, :2, :2] += np.eye(2) * SITE_ERROR**2  # the biases are learnt anew
    return replace(beliefs, mean=kept.mean, covariance=kept.covariance, blocked=kept.blocked)


def level_settings(settings: Settings, rig: Rig, *, planar: bool) -> Settings | None:
    """Return settings with the height of the tags: as given, or that of a robot on the floor."""
    if not np.isnan(settings.height):
        return settings
    floor, height = (*settings.floors, 0.0)[0], rig.middle[Z]
    if (
        settings.floors
    ):  # tags are never under their floor, even if the body's origin is above them
        height = max(height, 0.0)
    if planar and settings.bounds[2] <= floor + height <= settings.bounds[5]:
        return replace(settings, height=height)
    return None


def level_z(level: Settings) -> float:
    """Return the z of the tags under such settings. A robot knows of one floor at most."""
    return level.height + (*level.floors, 0.0)[0]


def _loosened(carried: Carried, mean: Floats, noise: Noise) -> Links:
    """Return the links under each heading, allowing that the true one lies between two."""
    links, arm = carried.placed(mean)
    variance = np.square(_SPACING / 4)
    weight = links.rays.weight / noise.white[:, None]
    weight[1] /= 1 + np.tile(carried.seen.onboard, len(mean)) * variance * weight[1]
    return links.changed(weight=weight).inflated(SITE_ERROR**2 + variance * dot(arm, arm))


def _solved(start: Beliefs, links: Links, settings: Settings) -> list[Beliefs]:
    """Put each belief where its links fit best, and a copy at QD-SMDS's other solution."""
    bounds = Bounds(settings)
    if links.constraints[0] < bounds.unknowns:
        return []
    images = qdsmds(links, bounds, settings.method)
    best = refined_fixes(links, images, bounds, settings.method).position
    other = images.best + images.other - images.nearest(best)
    apart = dot(other - best, other - best) > _APART**2
    # Off the floor, the other solution is a mirror image, and the fix has chosen by the prior.
    apart &= bool(bounds.known[Z])
    beliefs = Beliefs.concatenate([start, start[apart]])
    beliefs.mean[:, POSITION] = np.hstack([best, other[:, apart]]).T
    beliefs.grounded[:] = bounds.known[Z]
    beliefs.covariance[:, Z, Z] *= ~beliefs.grounded
    fit = Likelihood(
        links.select(np.append(range(len(start)), apart.nonzero()[0])), beliefs.mean[:, POSITION].T
    )
    return [beliefs[~fit.is_loose(fit.covariance(bounds))]]
