"""The frame of a survey: one that a person would choose, or the one of the known anchors."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.geometry import rotation_from_rpy
from qdsmds_ros.core.calibration.fit import Fit
from qdsmds_ros.core.survey.sightings import Known, reports

# How far from level each of these is, even on a tidy site (rad).
_ROLL, _WALK_SLOPE, _ANCHOR_SLOPE = 0.03, 0.01, 0.3
_TAPE = 0.05  # m or rad, the error of a known value


def moved(fit: Fit, turn: Floats, shift: Floats) -> Fit:
    """Return the site under x -> turn x + shift. A mirroring `turn` suits ranges alone."""
    anchors, walk = fit.anchors, fit.walk
    aims = reports(walk, np.fmax(walk.azimuth, walk.elevation), len(anchors))
    rotation = np.where(aims[:, None, None], turn @ anchors.rotation, anchors.rotation)
    return replace(
        fit,
        anchors=replace(anchors, position=anchors.position @ turn.T + shift, rotation=rotation),
        walk=replace(walk, position=walk.position @ turn.T + shift),
    )


def upright(fit: Fit, sound: Bools) -> Fit:
    """Turn z up: across the anchors' y axes, since few are rolled, and the plane of the walk."""
    anchors, points = fit.anchors, fit.walk.position[fit.walk.other < 0]
    aims = sound & reports(fit.walk, fit.walk.azimuth, len(anchors))
    places, moments = anchors.position[sound], np.zeros((3, 3))
    for vectors, slope in (
        (anchors.rotation[aims, :, 1], _ROLL),
        (points - points.sum(0) / max(len(points), 1), _WALK_SLOPE),
        (places - places.mean(0), _ANCHOR_SLOPE),
    ):
        spread = vectors.T @ vectors / ((vectors**2).sum() + 1e-12)
        moments += spread / (np.linalg.eigvalsh(spread)[0] + slope**2)
    turn = np.linalg.eigh(moments)[1].T[::-1].copy()
    # Anchors stand the right way up, and most of them are high.
    heights = places @ turn[2]
    lead = np.median(heights) - (np.mean(points @ turn[2]) if len(points) else heights.mean())
    votes = 2 * (anchors.rotation[aims, :, 2] @ turn[2]).sum() / max(aims.sum(), 1)
    turn[2] *= np.copysign(1, votes + np.tanh(lead))
    turn[1] = np.cross(turn[2], turn[0])
    return moved(fit, turn, np.zeros(3))


def grounded(fit: Fit, sound: Bools, height: float) -> Fit:
    """Put the walk at `height`; if that is NaN, the lowest of the anchors and the walk at zero."""
    walked, level = fit.walk.position[fit.walk.other < 0, 2], fit.anchors.position[sound, 2].min()
    if len(walked):
        level = min(level, np.percentile(walked, 5)) if np.isnan(height) else np.median(walked)
    lift = np.nan_to_num(height) * bool(len(walked)) - level
    return moved(fit, np.eye(3), np.array([0, 0, lift]))


def axes(fit: Fit, sound: Bools) -> tuple[int, int, int]:
    """Choose the anchors at the origin, along x, and aside: the first that stand well apart."""
    rows = sound.nonzero()[0]
    ground = (fit.anchors.position[rows] - fit.anchors.position[rows[0]]) @ [1, 1j, 0]
    along = int((abs(ground) >= abs(ground).max() / 5).argmax())
    aside = abs((ground * ground[along].conj()).imag)
    return rows[0], rows[along], rows[(aside >= aside.max() / 5).argmax()]


def squared(fit: Fit, sound: Bools, *, mirror: bool) -> Fit:
    """Put the origin under the first anchor and x towards the second; a `mirror` makes y > 0."""
    origin, along, aside = fit.anchors.position[list(axes(fit, sound))]
    turn = rotation_from_rpy([0, 0, -np.arctan2(*(along - origin)[1::-1])])[0]
    if mirror and turn[1] @ (aside - origin) < 0:
        turn[1] *= -1
    return moved(fit, turn, -turn @ origin * [1, 1, 0])


def matched(fit: Fit, sound: Bools, known: Known, *, mirror: bool, tilt: bool) -> Fit:
    """Move the site as little as brings it onto the known values; its z too if it may `tilt`."""
    given = known.coordinates & sound[:, None] & [True, True, tilt]
    aims = sound & known.oriented & reports(fit.walk, fit.walk.azimuth, len(sound))
    wanted = np.nan_to_num(known.anchors.position)

    def motion(values: Floats, side: int) -> tuple[Floats, Floats]:
        lean = Rotation.from_rotvec([*values[:2] * tilt, 0])
        turn = (Rotation.from_rotvec([0, 0, values[2]]) * lean).as_matrix() * [1, side, 1]
        gaps = (wanted - fit.anchors.position @ turn.T) * given
        return turn, gaps.sum(0) / np.maximum(given.sum(0), 1)

    def misses(values: Floats, side: int) -> Floats:
        turn, shift = motion(values, side)
        places = (fit.anchors.position @ turn.T + shift - wanted)[given]
        turns = (turn @ fit.anchors.rotation[aims] - known.anchors.rotation[aims]).ravel()
        return np.concatenate([places / _TAPE, turns / _TAPE, values * [1, 1, 0.01]])

    tries = [
        (least_squares(misses, [roll, 0, yaw], args=(side,), loss='soft_l1'), side)
        for side in (1, -1)[: 1 + mirror]
        for roll in (0, 3)[: 1 + tilt]
        for yaw in (0, 2, -2)
    ]
    best, side = min(tries, key=lambda each: each[0].cost + 0.5 * (each[1] < 0))
    return moved(fit, *motion(best.x, side))
