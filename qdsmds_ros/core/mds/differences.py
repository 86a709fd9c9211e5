"""Range differences in the kernel. This is not in the paper.

Differences give each anchor's distance as f + c, with f known and one offset c unknown. Let s be
the anchor's spoke, and m the mean link. By the law of cosines, the real part of the link's entry
with its spoke is then linear in m and c, and the entry between links is quadratic:

    s . m - f c = (f^2 - s^2 - K) / 2,      m^2 - c^2 = K = mean(f^2 - s^2).

The linear entries leave (m, c) weakest along one axis, on which the quadratic has two roots.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats, run_starts
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import apply, dot, longest_axis, outer
from qdsmds_ros.core.base.links import Links, PairedRays
from qdsmds_ros.core.mds.normal import PASSES, Normal

_SIGNS = np.array([[1.0], [1.0], [1.0], [-1.0]])  # of the squares of m and of c
_FARTHEST = 1000.0  # times the anchors' own extent; from there, all waves arrive as planes


@dataclass(eq=False)
class _Kernel(Batch):
    """The normal equations of each tag's (m, c), and its entry between links."""

    centre: Floats
    information: Floats  # (4, 4, n)
    vector: Floats
    entry: Floats  # K
    weight: Floats
    extent: Floats  # of the anchors, about their centre

    def unknowns(self, position: Floats) -> Floats:
        """Return (m, c) at a position, with the offset that the entry between links gives."""
        link = self.centre - position
        return np.vstack([link, np.sqrt(np.maximum(dot(link, link) - self.entry, 0))])

    def misfit(self, held: Floats) -> Floats:
        """Return the weighted sum of the entries' squared errors, but for a constant."""
        misfit = dot(held, apply(self.information, held) - 2 * self.vector)
        return misfit + self.weight * (dot(held, _SIGNS * held) - self.entry) ** 2

    def improved(self, held: Floats, others: Normal | None, bounds: Bounds) -> Floats:
        """Take a Gauss-Newton step, as `Normal` does, with the offset eliminated."""
        signed, position = _SIGNS * held, self.centre - held[:3]
        excess = 2 * self.weight * (dot(held, signed) - self.entry)
        gradient = apply(self.information, held) - self.vector + excess * signed
        whole = self.information + outer(signed, 4 * self.weight * signed)
        pivot = whole[3, 3] + abs(excess) + 1e-100
        slope = whole[3, :3] / pivot
        system = whole[:3, :3] - outer(slope, whole[3, :3]), gradient[:3] - slope * gradient[3]
        (information, score), damping = system, abs(excess)
        if others is not None:
            own = others.linearized(position)
            information, score, damping = information + own[0], score + own[1], damping + own[2]
        moved = bounds.clip(position + bounds.step(information, score, position, damping))
        offset = held[3] - gradient[3] / pivot + dot(slope, moved - position)
        return np.vstack([self.centre - moved, np.maximum(offset, 0)])


def both_roots(links: Links, others: Normal | None, bounds: Bounds) -> tuple[Floats, Floats]:
    """Return the better and the other solution of tags that all have differences.

    `others` has the equations of their ranges and angles.
    """
    kernel, count = _kernel(links), len(links)
    starts = _starts(kernel, others, bounds)
    kernel = _Kernel.concatenate([kernel, kernel])
    others = others if others is None else Normal.concatenate([others, others])
    held = kernel.unknowns(bounds.clip(kernel.centre - starts))
    for _ in range(PASSES):
        held = kernel.improved(held, others, bounds)
    position = bounds.clip(kernel.centre - held[:3])
    misfit = kernel.misfit(held) + (0 if others is None else others.misfit(position))
    first, second = position[:, :count], position[:, count:]
    better = misfit[count:] + 1e-6 < misfit[:count]
    return np.where(better, second, first), np.where(better, first, second)


def _kernel(links: Links) -> _Kernel:
    """Sum up the entries of each tag's anchors."""
    rays, graph = cast(PairedRays, links.rays), links.graph
    starts, tag = run_starts(graph.tag), graph.tag
    weight, ends = rays.weight[0, graph.rays] + 1e-100, graph.ends.ravel()

    def total(values: Floats) -> Floats:
        return np.add.reduceat(values, starts, -1)

    # An anchor's place is the mean over its rays, each of which has allowed for the tag's motion.
    origin, both = rays.origin.take(graph.rays, 1), np.tile(weight, 2)
    origin = np.hstack([origin, origin + rays.baseline.take(graph.rays, 1)]) * both
    summed = np.bincount(ends, both)
    place = np.array([np.bincount(ends, axis) for axis in origin]) / summed
    distance = graph.distances(weight, rays.difference[graph.rays], rays.range[graph.rays])

    # A guess may leave the nearest anchors with no distance, or less than none.
    nearest, farthest = (
        np.minimum.reduceat(distance, starts),
        np.maximum.reduceat(distance, starts),
    )
    length = distance + np.maximum((farthest - nearest) / 10 - nearest, 0)[tag]
    arrival = 2 * summed / np.bincount(ends, np.tile(links.first_of_anchor[graph.rays], 2))
    by_lengths = arrival / (length**2 + 0.5 / arrival) + 1e-100  # of d^2 / 2
    whole = total(by_lengths)
    nodes = np.vstack([place, -distance])
    mean = total(nodes * by_lengths) / whole
    nodes -= mean.take(tag, 1)  # s, and -f
    squares = -dot(nodes, _SIGNS * nodes)
    entry, weighted = total(squares * by_lengths) / whole, nodes * by_lengths
    extent = np.sqrt(np.maximum.reduceat(dot(nodes[:3], nodes[:3]), starts))
    information, vector = total(outer(weighted, nodes)), total(weighted * squares) / 2
    return _Kernel(mean[:3], information, vector, entry, whole / 4, extent)


def _starts(kernel: _Kernel, others: Normal | None, bounds: Bounds) -> Floats:
    """Return the mean links at each tag's nearer root, and then those at its farther one."""
    information, vector = kernel.information, kernel.vector
    if others is not None:
        information, vector = information.copy(), vector.copy()
        information[:3, :3] += others.information
        vector[:3] += others.vector - apply(others.information, others.centre - kernel.centre)
    # Invert by blocks. A known coordinate has no variance.
    block = bounds.inverse(information[:3, :3])
    along = np.vstack([-apply(block, information[3, :3]), np.ones(len(kernel))])
    rest = np.maximum(dot(information[3], along), 0) + 1e-12 * np.einsum('iin->n', information)
    covariance = outer(along, along / (rest + 1e-100))
    covariance[:3, :3] += block
    linear = np.zeros(vector.shape)
    linear[:3] = (kernel.centre - bounds.clip(kernel.centre)) * bounds.known
    linear += apply(covariance, vector - apply(information, linear))

    # Solve a t^2 + 2 b t + c = 0 along the axis. With no root, start on both sides of the vertex.
    axis = longest_axis(covariance)
    a, b = dot(axis, _SIGNS * axis), dot(axis, _SIGNS * linear)
    c = dot(linear, _SIGNS * linear) - kernel.entry
    root = np.sqrt(np.maximum(b * b - a * c, 1e-6 * kernel.extent**2) + 1e-100)
    big = -(b + np.copysign(root, b))
    near = np.where(b * b > a * c, c / big, (root * np.sign(b) - b) / (a + 1e-100))
    reach = _FARTHEST * kernel.extent
    roots = linear + axis * np.array([near, big / (a + 1e-100)]).clip(-reach, reach)[:, None]
    # A negative offset belongs to the differences with their signs turned.
    false = roots[:, 3:] < 0
    return np.hstack(
        list(np.where(false, np.where(false[::-1], linear, roots[::-1]), roots)[:, :3])
    )
