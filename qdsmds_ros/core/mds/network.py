"""The graph of anchors and targets, and the way back from its edges to coordinates."""

import numbers
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.base.errors import GeometryError, InputError


def edge_pairs(anchor_count: int, target_count: int) -> Ints:
    """Return the nodes (i, j) of every edge x_i - x_j, shape (M, 2), in the order of eq. (7).

    Anchors are numbered first, then targets. The pairs of anchors come first, then the first
    anchor with each target, then the second, and so on.
    """
    for name, count in (('anchor_count', anchor_count), ('target_count', target_count)):
        if not isinstance(count, numbers.Integral) or count < 0:
            raise InputError(f'{name} is {count!r:.60}; give a whole number of zero or more')
    anchor, target = np.indices((anchor_count, target_count)).reshape(2, -1)
    links = np.column_stack([anchor, anchor_count + target])
    return np.vstack([np.column_stack(np.triu_indices(anchor_count, 1)), links])


@dataclass(frozen=True, eq=False)
class Network:
    """Anchors at known places, and the edges that join them to each other and to targets."""

    anchors: Floats  # (N_A, 3)
    target_count: int
    pairs: Ints  # (M, 2), with the edges between anchors first

    def __post_init__(self) -> None:
        """Refuse a target that no edge reaches."""
        alone = np.setdiff1d(np.arange(self.target_count), self.pairs[:, 1] - len(self.anchors))
        if len(alone):
            raise GeometryError(
                f'target {", ".join(map(str, alone[:10]))} is disconnected; it needs a distance '
                'to an anchor, and angles that tie that edge to the others'
            )

    @cached_property
    def known_edges(self) -> Floats:
        """Return the first edges, those between anchors."""
        i, j = self.pairs[self.pairs[:, 1] < len(self.anchors)].T
        return self.anchors[i] - self.anchors[j]

    def keeping(self, edges: Bools) -> 'Network':
        """Return the network with the marked edges only."""
        return self if edges.all() else replace(self, pairs=self.pairs[edges])

    def edges(self, targets: Floats) -> Floats:
        """Return the edge vectors, (M, 3), for the given positions of the targets: eq. (2)."""
        nodes = np.vstack([self.anchors, targets])
        return nodes[self.pairs[:, 0]] - nodes[self.pairs[:, 1]]

    def coordinates(self, edges: Floats) -> Floats:
        """Return the coordinates of all nodes that fit `edges` best: eq. (14).

        As printed, that equation lets the anchors move a little.
        """
        count, centre = len(self.anchors), self.anchors.mean(0)
        anchors = self.anchors - centre  # far from the origin, rounding would cost digits
        nodes = np.eye(count + self.target_count)
        structure = nodes[self.pairs[:, 0]] - nodes[self.pairs[:, 1]]  # C of eq. (7)
        stacked = np.vstack([nodes[:count], structure])
        return centre + np.linalg.solve(
            stacked.T @ stacked, stacked.T @ np.vstack([anchors, edges])
        )

    def procrustes(self, coordinates: Floats) -> Floats:
        """Shift, turn and scale all nodes so that the anchors come nearest their true places."""
        count = len(self.anchors)
        found = coordinates - coordinates[:count].mean(0)
        true = self.anchors - self.anchors.mean(0)
        overlap = found[:count].T @ true
        # A turn that the anchors leave open, about their line, is not made.
        left, _, right = np.linalg.svd(overlap + 1e-6 * np.linalg.norm(overlap) * np.eye(3))
        left[:, 2] *= np.sign(np.linalg.det(left @ right))
        turned = found @ left @ right
        scale = (turned[:count] * true).sum() / (turned[:count] ** 2).sum()
        return self.anchors.mean(0) + scale * turned
