"""Which anchors hang on the storey below a tag, on a site with anchors on several storeys."""

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats
from qdsmds_ros.core.base.links import Links

_STOREY = 2.0  # m; no storey is lower
_BELOW = 1.0  # m; an anchor that hangs under a tag's floor is at least so far below the tag
_FIX = 3  # measured values, that a position needs


def under_the_floor(links: Links, height: Floats) -> Bools:
    """Mark the lower ranges of each tag whose `height` is between two ceilings of anchors.

    None is marked unless the tag's other links can locate it.
    """
    z = links.rays.origin[2]
    top = links.largest(z)
    below = (z < links.broadcast(np.minimum(height - _BELOW, top - _STOREY))) & (links.ranged > 0)
    between = (links.total(below & (z > _STOREY)) > 0) & (height < top + _STOREY)
    return below & links.broadcast(between & (links.total(links.degrees * ~below) >= _FIX))


def downstairs(links: Links, position: Floats) -> Bools:
    """Mark the lower anchors of each tag that seems to be above a whole ceiling of others.

    Ranges that come through a floor read long, and so lift a tag to its image over the roof.
    """
    z = links.rays.origin[2]
    top = links.largest(z)
    lower = (z < links.broadcast(top) - _STOREY) & (z > _STOREY)
    return lower & links.broadcast((position[2] > top) & (links.total(~lower) >= _FIX))
