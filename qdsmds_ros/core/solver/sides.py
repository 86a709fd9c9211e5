"""Which side of a plane of anchors their tags are expected on."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.linalg import apply, dot, inverse, longest_axis, outer, trace
from qdsmds_ros.core.base.links import Links

_DOWN = np.array([[0], [0], [-0.05]])  # even level anchors are mostly mounted above their tags
_CLEAR_LEAN = 0.15  # rad, of the boresights out of the plane


class Sides:
    """Ranges cannot tell a tag from its mirror image, but anchors are aimed at their tags."""

    def __init__(self, links: Links) -> None:
        """Fit a plane to each target's anchors."""
        rays = links.rays
        self._centre = links.mean(rays.origin)
        offset = rays.origin - links.spread(self._centre)
        scatter = links.mean(outer(offset, offset))
        spread = inverse(scatter, ridge=1e-6)
        normal = longest_axis(spread)
        lean = dot(normal, links.mean(rays.boresight) + _DOWN)
        self._front = normal * np.where(lean < 0, -1, 1)
        thin = dot(normal, apply(scatter, normal)) * links.mean(rays.range_weight) < 1
        no_line = dot(normal, apply(spread, normal)) > 0.9 * trace(spread)
        self.flat = thin & no_line & (links.total(rays.range_weight) > 0)
        self.certainty = self.flat * np.minimum(abs(lean) / _CLEAR_LEAN, 1)

    def behind(self, position: Floats) -> Floats:
        """Return how far each position lies behind its plane, or zero."""
        return np.maximum(dot(self._centre - position, self._front), 0)

    def forward(self, position: Floats, times: float) -> Floats:
        """Move positions that lie behind: once to reach the plane, or twice to mirror them."""
        return position + times * self.behind(position) * self._front
