"""What a floor does to the links that pass through it, and which links those are.

With `floors`, a `Building` knows the storey of each anchor. Without, the two functions at the end
guess from the anchors' heights above the one floor that is known.
"""

from collections.abc import Sequence

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import dot
from qdsmds_ros.core.base.links import Links, PairedRays
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings

_STOREY = 2.0  # m; no storey is lower
_BELOW = 1.0  # m; an anchor that hangs under a tag's floor is at least so far below the tag
_THINNEST = 0.25  # m, from an anchor on a ceiling to the floor above
_FIX = 3  # measured values, that a position needs

EXCESS, EXCESS_STD = 0.5, 0.6  # m, that a floor adds to a range: from none to 1.5 m of concrete
_BENT = 0.05  # rad, the deviation that a floor adds to an angle; as much as a good array has
SLAB = 0.5  # m under a floor, from which a tag or a robot is nearer to it than to the ceiling
_TILTED = 0.3  # the sine of the tilt from which an array has one side up and the other down
_THROUGH = 6.0  # the chance of n crossings of floors falls with half this power of 1 + n; tuned
_NEAREST = 2  # anchors on a tag's own storey, which are expected to hear it; tuned
_SILENT = 4.0  # the cost of each of those that does not: odds of 1 to 7
_REACH = 1.5  # times as far as through a floor, a tag is heard on its own storey; tuned
_MOST = 0.6  # of a tag's links, which show beyond much doubt that their storey is its own
_APART = 1e8  # m, that are put between storeys, so that a search for anchors stays on one


def storey_at(floors: Sequence[float] | Floats, z: Floats) -> Ints:
    """Return the storey that each z lies in. What is level with a floor hangs from the ceiling."""
    return np.searchsorted(floors[1:], z)


def storey_by_height(settings: Settings, z: Floats, variance: Floats) -> tuple[Ints, Floats]:
    """Return the likeliest storey of positions that have a Gaussian `z`, and its probability."""
    from scipy.special import ndtr  # scipy is slow to load

    storeys = np.array(settings.storeys())
    borders = np.take(settings.floors, storeys[1:]) - SLAB
    below = ndtr((borders[:, None] - z) / np.sqrt(variance))
    mass = np.diff(below, axis=0, prepend=0, append=1)
    return storeys[mass.argmax(0)], mass.max(0)


class Building:
    """The floors of a site, and the storey of each anchor."""

    def __init__(self, anchors: Anchors, settings: Settings) -> None:
        """Take the `floors` of the settings, of which there must be some."""
        self.floors, self.storeys = np.array(settings.floors), np.array(settings.storeys())
        self.heights = np.diff(self.floors, append=np.inf)
        self._anchors, self._listed = anchors, b''
        self.follow_anchors()

    def follow_anchors(self) -> None:
        """Find the anchors' storeys, if their places have changed, as TF may have them do."""
        from scipy.spatial import cKDTree  # scipy is slow to load

        if (listed := self._anchors.position.tobytes()) == self._listed:
            return
        anchors, self._listed = self._anchors, listed
        self._placed = anchors.placed.nonzero()[0]
        self.of_anchor = own = storey_at(self.floors, anchors.position[:, 2])
        self._tree = cKDTree(np.column_stack([anchors.position, _APART * own])[self._placed])
        # A storey with no anchors may be open to the next one above, as under a gallery. So only
        # the ceilings of storeys that have anchors are counted.
        equipped = np.unique(own[self._placed])
        self._ceilings_below = equipped.searchsorted(np.arange(len(self.floors)))

    def floors_between(self, anchor: Ints, storey: Ints | int) -> Ints:
        """Count the floors between each `anchor` and a `storey`."""
        return abs(self._ceilings_below[self.of_anchor[anchor]] - self._ceilings_below[storey])

    def middle_storey(self, links: Links) -> Ints:
        """Return the storey in the middle of those whose anchors hear each tag."""
        total = links.total(self.of_anchor[links.rays.anchor])
        return np.rint(total / links.counts).astype(int)

    def crossings(self, links: Links, storey: Ints) -> Ints:
        """Count the floors between each ray's tag and its anchor, and its reference: (2, rays)."""
        rays, own = links.rays, links.broadcast(storey)
        crossed = np.zeros((2, len(rays)), int)
        crossed[0] = self.floors_between(rays.anchor, own)
        if isinstance(rays, PairedRays):
            crossed[1] = self.floors_between(rays.reference, own) * links.paired
        return crossed

    def seen_from(self, links: Links, storey: Ints) -> Links:
        """Return the links of tags on the given storeys, with z measured from each one's floor.

        Those that pass through a floor count for less, and their ranges are shortened.
        """
        rays, crossed = links.rays, self.crossings(links, storey)
        origin = rays.origin.copy()
        origin[2] -= links.broadcast(self.floors[storey])
        links = links.changed(origin=origin)
        if not np.count_nonzero(crossed):
            return links
        added = np.array([[EXCESS_STD**2], [_BENT**2]]) * crossed.sum(0)
        links = links.corrected(EXCESS * crossed[0], 1 + added * rays.weight)
        if isinstance(rays, PairedRays):
            net = (crossed[0] - crossed[1]) * links.paired
            links = links.changed(difference=rays.difference - EXCESS * net)
        return _turned(links, crossed[0] > 0) if links.has_angles else links

    def hearing(self, links: Links, storey: Ints) -> Floats:
        """Return the cost of being heard through floors. Where one link passes, others do too."""
        crossed = self.crossings(links, storey).sum(0) / (1 + links.paired)
        return _THROUGH * np.log1p(links.total(crossed))

    def silence(self, links: Links, storey: Ints, position: Floats) -> Floats:
        """Return the cost of being heard through a floor, and not by the nearest anchors."""
        rays, through = links.rays, self.crossings(links, storey)[0] > 0
        offset = links.broadcast(position) - rays.origin
        reach = _REACH * np.sqrt(links.largest(dot(offset, offset) * through))
        points = np.nan_to_num(np.vstack([position, _APART * storey]).T)
        distances, nearest = self._tree.query(points, _NEAREST)
        anchor = links.broadcast(self._placed.take(nearest.T, mode='clip'))
        heard = anchor == rays.anchor
        if isinstance(rays, PairedRays):
            heard |= anchor == rays.reference
        return _SILENT * ((reach > distances.T) & (links.total(heard) == 0)).sum(0)


def on_one_storey(samples: Samples, anchors: Anchors, floors: Sequence[float]) -> Bools:
    """Mark the samples of each slot that come from the storey which has far the most of them."""
    own = storey_at(floors, anchors.position[:, 2])
    storey = own[samples.anchor]
    level = (samples.reference < 0) | (own[samples.reference] == storey)
    votes = np.bincount(key := samples.slot * len(floors) + storey, level)
    return level & (votes[key] > _MOST * np.bincount(samples.slot)[samples.slot])


def _turned(links: Links, through: Bools) -> Links:
    """Turn round the arrays that hear a tag `through` a floor, and point away from its storey.

    A planar array reports a tag behind it as if it were in front. So one that looks down from a
    ceiling sees a tag upstairs at its mirror image.
    """
    rays = links.rays
    away = np.sign(rays.origin[2])  # up for an anchor above the storey, and down for one below
    behind = through & (away * rays.boresight[2] > _TILTED) & (away * rays.direction[2] > 0)
    mirrored = rays.boresight * behind
    direction = rays.direction - 2 * mirrored * dot(mirrored, rays.direction)
    return links.changed(direction=direction, boresight=rays.boresight - 2 * mirrored)


def _on_a_ceiling(z: Floats, bounds: Bounds) -> Bools:
    """Mark the anchors that hang a storey above the floor.

    Bounds may keep tags upstairs. So one under their floor counts too, if it is that high itself.
    """
    return (z > bounds.floor + _STOREY) | ((z < bounds.floor - _THINNEST) & (z > _STOREY))


def under_the_floor(links: Links, height: Floats, bounds: Bounds) -> Bools:
    """Mark the lower ranges of each tag whose `height` is between two ceilings of anchors.

    None is marked unless the tag's other links can locate it.
    """
    z = links.rays.origin[2]
    top = links.largest(z)
    below = (z < links.broadcast(np.minimum(height - _BELOW, top - _STOREY))) & (links.ranged > 0)
    between = (links.total(below & _on_a_ceiling(z, bounds)) > 0) & (height < top + _STOREY)
    return below & links.broadcast(between & (links.total(links.degrees * ~below) >= _FIX))


def downstairs(links: Links, position: Floats, bounds: Bounds) -> Bools:
    """Mark the lower anchors of each tag that seems to be above a whole ceiling of others.

    Ranges that come through a floor read long, and so lift a tag to its image over the roof.
    """
    z = links.rays.origin[2]
    top = links.largest(z)
    lower = (z < links.broadcast(top) - _STOREY) & _on_a_ceiling(z, bounds)
    return lower & links.broadcast((position[2] > top) & (links.total(~lower) >= _FIX))
