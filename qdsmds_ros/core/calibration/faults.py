"""Mistakes of installation, which are too large for a fit to find by small steps."""

import enum
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.geometry import direction_from_angles
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.calibration.residuals import compare, median
from qdsmds_ros.core.calibration.walk import Walk, roughly_located, spaced

_ROWS = 300  # of each anchor
_FEWEST_PLACES = 3
_DECISIVE = 0.6  # the share of its misfit that an explanation may leave
_LARGEST_TURN = np.radians(45)  # that an explanation may need besides
_PRICE = 0.2  # of a turn or an offset, against a residual of the same size
_RIVALS = 3  # the mountings that are tried for each anchor


class Kind(enum.Enum):
    """What may be wrong, by the signs that it gives to azimuth and elevation."""

    MIRRORED_AZIMUTH = (-1, 1)
    MIRRORED_ELEVATION = (1, -1)
    UPSIDE_DOWN = (-1, -1)
    SWAPPED = (1, 1)


@dataclass(frozen=True)
class Mistake:
    """A fault of one anchor, or of two that are swapped."""

    kind: Kind
    rows: tuple[int, ...]

    def mended(self, walk: Walk, anchors: Anchors) -> tuple[Walk, Anchors]:
        """Correct the anchors, or the walk for a mirror, which no pose can express."""
        anchors, rows = anchors[np.arange(len(anchors))], list(self.rows)
        if self.kind is Kind.SWAPPED:
            anchors.position[rows] = anchors.position[rows[::-1]]
            anchors.rotation[rows] = anchors.rotation[rows[::-1]]
        elif self.kind is Kind.UPSIDE_DOWN:
            anchors.rotation[rows] *= [1, -1, -1]
        else:
            signs = np.where(walk.anchor[:, None] == rows, self.kind.value, 1).T
            walk = replace(
                walk, azimuth=walk.azimuth * signs[0], elevation=walk.elevation * signs[1]
            )
        return walk, anchors


def find_mistakes(walk: Walk, anchors: Anchors, noise: Floats) -> list[Mistake]:
    """Return the mistakes that explain the walk far better, the clearest first."""
    views = {row: view for row, view in _views(walk).items() if _varied(view)}
    own = {row: _misfit(view, anchors, row, noise) for row, view in views.items()}
    found: list[tuple[float, Mistake]] = []
    for row, view in views.items():
        for kind in (Kind.MIRRORED_AZIMUTH, Kind.MIRRORED_ELEVATION, Kind.UPSIDE_DOWN):
            mistake = Mistake(kind, (row,))
            misfit = _misfit(*mistake.mended(view, anchors), row, noise, _LARGEST_TURN)
            # Of two that fit alike, as with no elevations, the simpler one is named.
            found.append((misfit / own[row] * (1 + 0.05 * (kind is Kind.UPSIDE_DOWN)), mistake))
        others = [other for other in views if other != row]
        others.sort(key=lambda other: _size(_errors(view, anchors, other), view, noise))
        for other in others[:_RIVALS]:
            left = max(
                _misfit(views[one], anchors, two, noise, _LARGEST_TURN) / own[one]
                for one, two in ((row, other), (other, row))
            )
            found.append((left, Mistake(Kind.SWAPPED, (min(row, other), max(row, other)))))
    chosen: list[Mistake] = []
    for left, mistake in sorted(found, key=lambda pair: pair[0]):
        if left < _DECISIVE and not any(set(mistake.rows) & set(old.rows) for old in chosen):
            chosen.append(mistake)
    return chosen


def reconciles(
    mistake: Mistake, walk: Walk, anchors: Anchors, settings: Settings, noise: Floats
) -> bool:
    """Say whether mending alone brings anchors nearer to the rest. That needs no truth."""
    sizes = []
    for tried, site in ((walk, anchors), mistake.mended(walk, anchors)):
        located = roughly_located(tried.thinned(3), site, settings)
        view = located[np.isin(located.anchor, mistake.rows)]
        errors = compare(view, site)[0] / noise[[0, 1, 1]]
        sizes.append(np.log1p(np.nansum(errors**2, 1)).mean() if len(view) else np.inf)
    return bool(sizes[1] < sizes[0] + np.log(_DECISIVE))


def aligned(walk: Walk, anchors: Anchors) -> Anchors:
    """Return the anchors turned towards the walk from wherever they face, to start a fit from."""
    rotation = anchors.rotation.copy()
    for row, view in _views(walk).items():
        rotation[row] = _aligned(view, anchors, row)
    return replace(anchors, rotation=rotation)


def _views(walk: Walk) -> dict[int, Walk]:
    heard = np.unique(walk.anchor).tolist()
    return {row: walk[spaced((walk.anchor == row).nonzero()[0], _ROWS)] for row in heard}


def _varied(view: Walk) -> bool:
    return len(np.unique(view.place)) >= _FEWEST_PLACES


def _errors(view: Walk, anchors: Anchors, mounting: int) -> Floats:
    return compare(replace(view, anchor=np.full(len(view), mounting)), anchors)[0]


def _size(errors: Floats, view: Walk, noise: Floats) -> float:
    """Return the typical residual in deviations. Exact data do not bring it to zero."""
    squares = np.nansum((errors / noise[[0, 1, 1]]) ** 2, 1)
    return float(np.sqrt(median(squares, view.evenly()) + 0.1))


def _misfit(
    view: Walk, anchors: Anchors, mounting: int, noise: Floats, largest_turn: float = np.inf
) -> float:
    """Say how badly a mounting explains one anchor's rows, after a turn and an offset."""
    rotation = anchors.rotation.copy()
    rotation[mounting] = _aligned(view, anchors, mounting)
    turn = Rotation.from_matrix(rotation[mounting] @ anchors.rotation[mounting].T).magnitude()
    if turn > largest_turn:
        return np.inf
    errors = _errors(view, replace(anchors, rotation=rotation), mounting)
    offset = np.nan_to_num(median(errors[:, 0], view.evenly()))
    errors[:, 0] -= offset
    price = _PRICE * np.hypot(offset / noise[0], turn / noise[1])
    return float(np.hypot(_size(errors, view, noise), price))


def _aligned(view: Walk, anchors: Anchors, mounting: int) -> Floats:
    """Solve Wahba's problem with robust weights. Azimuths alone give a turn about the z axis."""
    old, view = anchors.rotation[mounting], view[~np.isnan(view.azimuth)]
    if not len(view):
        return old
    _, azimuth, elevation = anchors.observe(np.full(len(view), mounting), view.position)
    lone = np.isnan(view.elevation)
    expected = direction_from_angles(azimuth, np.where(lone, 0, elevation))
    seen = direction_from_angles(view.azimuth, np.where(lone, 0, view.elevation))
    weight = even = view.evenly()
    for _ in range(4):
        moments = (expected.T * weight) @ seen / weight.sum() + 1e-3 * np.eye(3)
        left, _, right = np.linalg.svd(moments)
        turn = left * [1, 1, np.linalg.det(left @ right)] @ right
        squares = ((seen @ turn.T - expected) ** 2).sum(1)
        weight = even / (1 + squares / (4 * median(squares, even) + 1e-12))
    return old @ turn
