"""Links that come through a floor, on a site with anchors on several storeys.

They read long, all alike, and so would lift a tag with hardly a residual to show for it. So they
are set aside as soon as their anchors' heights suggest it, until their residuals clear them.
"""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.links import Links

_STOREY = 2.0  # m, at least
SET_ASIDE = 5.0  # m, a deviation that leaves a link a say only where no other has one
_BELOW = 1.0  # m; an anchor that hangs under a tag's floor is at least so far below the tag
_PRESUMED, _CLEARED = 1.0, 0.3  # m, of a link's mean residual
_MEMORY = 30  # reviews, in which a track that began too high has come down


def mean_detours(before: Floats, links: Links, residual: Floats, height: Floats) -> Floats:
    """Update the mean residual of each range that may come through a floor. It is NaN for others.

    Such ranges are the lower ones of a tag that is between two ceilings of anchors, if its
    other links can locate it.
    """
    z = links.rays.origin[2]
    top = links.largest(z)
    below = (z < links.broadcast(np.minimum(height - _BELOW, top - _STOREY))) & (links.ranged > 0)
    between = (links.total(below & (z > _STOREY)) > 0) & (height < top + _STOREY)
    below &= links.broadcast(between & (links.total(links.degrees * ~below) >= 3))
    mean = np.where(np.isnan(before), _PRESUMED, before)
    mean += (residual.clip(-_PRESUMED, 2 * _PRESUMED) - mean) / _MEMORY
    return np.where(below, mean, np.where(before < _CLEARED, before, np.nan))


def downstairs(links: Links, position: Floats) -> Bools:
    """Mark the lower anchors of each tag that seems to be above a whole ceiling of others.

    Ranges that come through a floor read long, and so lift a tag to its image over the roof.
    """
    z = links.rays.origin[2]
    top = links.largest(z)
    lower = (z < links.broadcast(top) - _STOREY) & (z > _STOREY)
    return lower & links.broadcast((position[2] > top) & (links.total(~lower) >= 3))


def through_floors(detour: Floats) -> Bools:
    """Mark the links that are set aside, given their mean residuals."""
    return detour > _CLEARED
