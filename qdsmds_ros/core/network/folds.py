"""Which nodes ranges hold in one place. A covariance cannot show that a layout may fold over.

A network cannot fold if it can be built from rigid nodes by adding others that each fit a single
place (Eren et al., "Rigidity, computation, and randomization in network localization", 2004).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ints, sums
from qdsmds_ros.core.base.linalg import dot, outer

DECISIVE = 10.0  # the chi-square by which a mirror image must fit worse: odds of 150 to 1
HARMLESS = 1.0  # m; a mirror image that is nearer than this is left to the covariance

_POSE_STEPS, _POSE_DAMPING = 15, 0.01  # of Levenberg-Marquardt, for the pose of a body; tuned
_HEADINGS = np.exp(2j * np.pi * np.arange(6) / 6)
_POSE_STARTS = [each.ravel() for each in np.meshgrid([True, False], _HEADINGS, _HEADINGS)]


@dataclass(eq=False)
class Ties(Batch):
    """The ranges of a layout, each listed from both of its ends."""

    node: Ints
    neighbour: Ints
    vector: Floats  # (axes, n), to the neighbour
    weight: Floats  # 1 / (variance * distance^2), or zero for a range that does not fit
    vote: Floats  # one for a range that fits; one that does not outweighs some of those

    @classmethod
    def both_ways(cls, ends: Ints, vector: Floats, weight: Floats, vote: Floats) -> 'Ties':
        """List ranges from both ends. Each `vector` runs from the first to the second."""
        twice = np.tile([weight, vote], 2)
        return cls(ends.ravel(), ends[::-1].ravel(), np.hstack([vector, -vector]), *twice)

    def trilaterated(self, wanted: Bools, rigid: Bools, held: Bools) -> Bools:
        """Mark the `wanted` nodes whose ranges to `rigid` ones rule out their mirror image.

        Take a plane at a distance h from the node, and g from a neighbour that is d away. To
        mirror the node in it changes that range by about 2 h g / d. The chi-square of all changes
        is least for the plane that fits the neighbours best. A node that is `held` is not mirrored
        along the last axis.
        """
        found, size = np.zeros(len(rigid), bool), len(self.vector)
        rows = np.flatnonzero(rigid[self.neighbour] & wanted[self.node])
        enough = sums(self.node[rows], self.vote[rows], len(rigid)) > size - held
        if not enough.any():
            return found
        ties = self[rows[enough[self.node[rows]]]]
        node, count = (enough.cumsum() - 1)[ties.node], int(enough.sum())
        weighted = ties.vector * ties.weight
        total = sums(node, weighted, count)
        centre = total / sums(node, ties.weight, count)
        scatter = sums(node, outer(weighted, ties.vector), count) - outer(total, centre)
        if len(level := np.flatnonzero(held[enough])):
            scatter[-1, :, level] = scatter[:, -1, level] = 0
            scatter[-1, -1, level] = 1e6
        spreads, axes = np.linalg.eigh(scatter.T)
        gap = 2 * abs(dot(axes[..., 0].T, centre))
        found[enough] = np.maximum(gap, HARMLESS) ** 2 * spreads[:, 0] > DECISIVE
        return found


def grown(rigid: Bools, ring: Callable[[Bools], Bools]) -> Bools:
    """Add to the `rigid` nodes the `ring` of others that they hold, until there are no more."""
    while (added := ring(rigid) & ~rigid).any():
        rigid = rigid | added
    return rigid


def has_one_pose(body: Floats, posts: Floats, variance: Floats) -> bool:
    """Say whether ranges from points of a rigid `body` to `posts`, (2, n), allow it no other pose.

    Poses and their mirror images are tried from many starts that all fit the first range.
    """
    here, there = body[0] + 1j * body[1], posts[0] + 1j * posts[1]
    length, arms = abs(here - there), here - here.mean()
    side, turn, bearing = _POSE_STARTS
    arms = np.where(side[:, None], arms, arms.conj()) * turn[:, None]
    centre = there[0] + length[0] * bearing[:, None] - arms[:, :1]
    for _ in range(_POSE_STEPS):
        line = centre + arms - there
        unit = line / (abs(line) + 1e-9)
        jacobian = np.stack([unit.real, unit.imag, (arms.conj() * unit).imag], 1)
        normal = jacobian @ jacobian.swapaxes(1, 2) + _POSE_DAMPING * np.eye(3)
        x, y, angle = np.linalg.solve(normal, jacobian @ (length - abs(line))[..., None]).swapaxes(
            0, 1
        )
        centre, arms = centre + x + 1j * y, arms * np.exp(1j * angle.clip(-0.5, 0.5))
    chi2 = ((abs(centre + arms - there) - length) ** 2 / variance).sum(1)
    elsewhere = abs(centre + arms - here).max(1) > HARMLESS
    return bool((chi2[elsewhere] > DECISIVE).all())
