"""Noticing errors that persist, which no amount of tracking averages away.

Each tick's residuals of a tag are folded into three numbers for ranges and three for angles, with
fixed signs for each anchor. If the errors are independent, the running mean of those is small
beside their size.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats, Ints
from qdsmds_ros.core.base.linalg import inverse
from qdsmds_ros.core.solver.likelihood import Residuals

_RATE = 0.05  # of the running means, for each tick
_CHANCE = 0.1  # the persistence that independent errors stay under
_SIGNS = np.random.default_rng(0).choice([-1.0, 1.0], (2, 3, 257))


@dataclass(eq=False)
class Biases(Batch):
    """Running means for n tags."""

    sketch: Floats  # (2, 3, n)
    power: Floats  # (2, n)
    information: Floats  # (3, 3, n), of one ray from each anchor
    weight: Floats  # of all ticks so far; it rises to one

    @classmethod
    def blank(cls, count: int) -> 'Biases':
        """Return means of nothing."""
        return cls(*[np.zeros((*shape, count)) for shape in ((2, 3), (2,), (3, 3), ())])

    def updated(self, residuals: Residuals, information: Floats) -> 'Biases':
        """Take in one tick's residuals, and the information of its rays."""
        links, rays = residuals.links, residuals.links.rays
        parts = _SIGNS.take(rays.anchor, -1, mode='wrap')
        trust = np.sqrt(residuals.trust)
        parts[0] *= residuals.range_error * (trust * np.sqrt(rays.range_weight))
        parts[1] *= residuals.sideways() * (trust * np.sqrt(rays.angle_weight))
        sketch = links.total(parts)
        new = (
            sketch,
            (sketch * sketch).sum(1),
            information * links.mean(links.first_of_anchor),
            1.0,
        )
        pairs = zip(vars(self).values(), new, strict=True)
        return Biases(*[old + _RATE * (value - old) for old, value in pairs])

    def widen(self, covariance: Floats, slots: Ints) -> None:
        """Add to each covariance up to twice a single snapshot's, as the errors persist."""
        squares = (self.sketch.take(slots, -1) ** 2).sum(1)
        persistence = (squares / (self.power.take(slots, -1) + 1e-3)).max(0)
        if len(rows := (persistence > _CHANCE).nonzero()[0]):
            biased = self[slots[rows]]
            share = np.minimum(5 * (persistence[rows] - _CHANCE), 2) * biased.weight
            covariance[..., rows] += share * inverse(biased.information, ridge=1e-5)
