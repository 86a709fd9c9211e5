"""Noticing errors that persist, which no amount of tracking averages away.

Each tick's residuals of a tag are folded into four numbers, with a fixed sign for each anchor.
If the errors are independent, the running mean of those is small beside their size.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.arrays import Batch, Floats, Ints
from qdsmds_ros.core.likelihood import Residuals
from qdsmds_ros.core.linalg import dot, inverse

_RATE = 0.1  # of the running means, for each tick
_CHANCE = 0.2  # the persistence that independent errors stay under
_SIGNS = np.random.default_rng(0).choice([-1.0, 1.0], (4, 257))


@dataclass(eq=False)
class Biases(Batch):
    """Running means for n tags."""

    sketch: Floats  # (4, n)
    power: Floats
    information: Floats  # (3, 3, n), of one ray from each anchor
    weight: Floats  # of all ticks so far; it rises to one

    @classmethod
    def blank(cls, count: int) -> 'Biases':
        """Return means of nothing."""
        return cls(np.zeros((4, count)), np.zeros(count), np.zeros((3, 3, count)), np.zeros(count))

    def updated(self, residuals: Residuals, information: Floats) -> 'Biases':
        """Take in one tick's residuals, and the information of its rays."""
        links, rays = residuals.links, residuals.links.rays
        ranges = residuals.range_error * np.sqrt(rays.range_weight)
        white = np.vstack([ranges, residuals.sideways() * np.sqrt(rays.angle_weight)])
        signs = _SIGNS.take(rays.anchor, 1, mode='wrap')
        sketch = links.total(white * signs * residuals.trust)
        new = (sketch, dot(sketch, sketch), information * links.mean(links.first_of_anchor), 1.0)
        pairs = zip(vars(self).values(), new, strict=True)
        return Biases(*[old + _RATE * (value - old) for old, value in pairs])

    def widen(self, covariance: Floats, slots: Ints) -> None:
        """Add to each covariance the share of a single snapshot's that does not average out."""
        sketch = self.sketch.take(slots, 1)
        persistence = dot(sketch, sketch) / (self.power[slots] + 1e-6)
        if len(rows := (persistence > _CHANCE).nonzero()[0]):
            biased = self[slots[rows]]
            share = np.minimum(2 * (persistence[rows] - _CHANCE), 1) * biased.weight
            covariance[..., rows] += share * inverse(biased.information, ridge=1e-5)
