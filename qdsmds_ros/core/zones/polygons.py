"""The geometry of many polygons at once. Points are (2, n), and each is asked of one polygon."""

from collections.abc import Sequence

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints

REACH = 4.0  # deviations, beyond which a Gaussian has no mass that matters: 3 parts in 100,000


class Polygons:
    """Simple polygons, as one table of edges that run anticlockwise."""

    def __init__(self, corners: Sequence[Floats]) -> None:
        """Take the corners of each polygon, (n, 2), in either order."""
        from scipy.special import owens_t  # slow to load, so neither at import nor in a tick

        self._owens_t = owens_t
        signed = np.array([signed_area(each) for each in corners])
        rings = [
            each[:: 1 if area > 0 else -1] for each, area in zip(corners, signed, strict=True)
        ]
        self.area, self.counts = abs(signed), np.array([len(each) for each in rings])
        self.low = np.array([each.min(0) for each in rings]).T.copy()
        self.high = np.array([each.max(0) for each in rings]).T.copy()
        self._firsts = self.counts.cumsum() - self.counts
        self._edges = np.vstack(
            [np.hstack([each, np.roll(each, -1, 0)]) for each in rings]
        ).T.copy()

    def contain(self, polygon: Ints, point: Floats) -> Bools:
        """Mark the points that lie in their polygon. One on a shared border lies in just one."""
        pair, (x0, y0, x1, y1) = self._edges_around(polygon, point)
        crossed = (
            ((y0 > 0) != (y1 > 0)) & ((x0 * y1 > x1 * y0) == (y1 > y0)) & (x0 * y1 != x1 * y0)
        )
        return np.bincount(pair[crossed], minlength=len(polygon)) % 2 == 1

    def mass(self, polygon: Ints, mean: Floats, covariance: Floats) -> Floats:
        """Return the probability that each Gaussian point, with covariance (2, 2, n), is inside.

        Once the Gaussian is made a standard one, a polygon is a signed sum of triangles between
        the mean and its edges. Each triangle holds the share of its angle, less what lies beyond
        its edge. That is Owen's T function (Annals of Mathematical Statistics 27, 1956).
        """
        pair, (x0, y0, x1, y1) = self._edges_around(polygon, mean)
        slope = covariance[0, 1] / covariance[0, 0]
        residual = np.maximum(covariance[1, 1] - slope * covariance[0, 1], 1e-30)
        factors = np.array([slope, np.sqrt(covariance[0, 0]), np.sqrt(residual)])
        slope, x_std, y_std = factors.take(pair, 1)
        y0, y1, x0, x1 = (
            (y0 - slope * x0) / y_std,
            (y1 - slope * x1) / y_std,
            x0 / x_std,
            x1 / x_std,
        )

        twice_area, inner = x0 * y1 - x1 * y0, x0 * x1 + y0 * y1
        share = np.arctan2(twice_area, inner) / (2 * np.pi) * (twice_area != 0)
        length = np.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2)
        # The distance of each edge's line, and where along that line the edge begins.
        distance, begins = twice_area / length, (inner - x0 * x0 - y0 * y0) / length
        near = (abs(distance) < REACH) & (begins < REACH) & (begins + length > -REACH)
        rows = (near & (distance != 0)).nonzero()[0]
        distance, begins = distance[rows], begins[rows]
        beyond = self._owens_t(distance, np.array([begins + length[rows], begins]) / distance)
        share[rows] -= beyond[0] - beyond[1]
        return np.bincount(pair, share, len(polygon)).clip(0, 1)

    def _edges_around(self, polygon: Ints, point: Floats) -> tuple[Ints, Floats]:
        """Return for each edge of the polygons its point, and its ends as seen from there."""
        counts = self.counts[polygon]
        pair = np.arange(len(polygon)).repeat(counts)
        edge = np.arange(len(pair)) + (self._firsts[polygon] - counts.cumsum() + counts)[pair]
        return pair, self._edges.take(edge, 1) - np.vstack([point, point]).repeat(counts, 1)


def signed_area(corners: Floats) -> float:
    """Return the area of a polygon, which is negative if its corners run clockwise."""
    x, y = (corners - corners[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def inner_point(corners: Floats, share: float) -> tuple[Floats, float]:
    """Return the middle of a polygon's widest part at a `share` of its height, and that width."""
    y = corners[:, 1].min() + share * np.ptp(corners[:, 1])
    ends = np.roll(corners, -1, 0)
    cut = (corners[:, 1] > y) != (ends[:, 1] > y)
    (x0, y0), (x1, y1) = corners[cut].T, ends[cut].T
    spans = np.sort(x0 + (x1 - x0) * (y - y0) / (y1 - y0)).reshape(-1, 2)
    left, right = spans[np.diff(spans).argmax()]
    return np.array([(left + right) / 2, y]), right - left


def crossing(corners: Floats) -> tuple[int, int] | None:
    """Return the first corners of two edges that cross each other, if any do."""
    start = corners[:, 0] + 1j * corners[:, 1]
    edge = np.roll(start, -1) - start
    # The side of each edge's line that each corner is on. An edge is cut where that changes.
    side = np.sign(np.round((edge.conj()[:, None] * (start - start[:, None])).imag, 9))
    cuts = side * np.roll(side, -1, 1) < 0
    if len(found := np.argwhere(cuts & cuts.T)):
        return int(found[0, 0]), int(found[0, 1])
    return _crossing_at_a_corner(start, edge, side == 0)


def _crossing_at_a_corner(start: Floats, edge: Floats, in_line: Bools) -> tuple[int, int] | None:
    """Find a corner that lies on another edge, where the outline passes to that edge's far side.

    An outline may touch itself, as that of a corridor around a courtyard does. Where it crosses,
    it winds around some of the points nearby in the other direction, or twice.
    """
    along = ((start - start[:, None]) / edge[:, None]).real
    apart = (np.arange(len(start)) - np.arange(len(start))[:, None]) % len(start) > 1
    ring = 1e-4 * abs(edge).min() * np.exp(2j * np.pi * (np.arange(64) + 0.3) / 64)
    for first, second in np.argwhere(in_line & apart & (along >= 0) & (along < 1)).tolist():
        spokes = start - (start[second] + ring)[:, None]
        winding = np.rint(np.angle(np.roll(spokes, -1, 1) / spokes).sum(1) / (2 * np.pi))
        if np.ptp(winding) > 1:
            return first, second
    return None
