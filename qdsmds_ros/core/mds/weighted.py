"""QD-SMDS on what anchors report: Algorithm 1 of arXiv:2504.17890, weighted, for many tags.

The parts of a measured kernel K differ in precision by orders of magnitude. So its dominant pair
is taken to be the nu that minimizes the sum of W (K - nu nu^H)^2, with the known edges held.
Holding them also makes step 10, the Procrustes transform, needless.
"""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import apply, dot, longest_axis
from qdsmds_ros.core.base.links import ELEVATION, Links
from qdsmds_ros.core.mds.differences import both_roots
from qdsmds_ros.core.mds.link_kernel import link_kernel
from qdsmds_ros.core.mds.normal import PASSES, Normal, edge_equations

TIE = 1e-6  # costs that differ by less are equal, but for rounding

_HOPELESS = 400.0  # a mirror image that starts so much worse, 20 deviations, is left as it is
_MOST_RUNS = 200  # that supply lengths
_SETTLED = 1e-9  # m
_CONVERGING = 0.9  # a step over the one before, at most; a slower one would not settle in time


@dataclass(eq=False)
class Images(Batch):
    """Two solutions for each tag: mirror images, the roots of a quadratic, or one point twice."""

    best: Floats  # (3, n)
    other: Floats

    def nearest(self, position: Floats) -> Floats:
        """Return the solution that lies nearer to each `position`."""
        nearer = dot(self.best - self.other, 2 * position - self.best - self.other) >= 0
        return np.where(nearer, self.best, self.other)


def qdsmds(
    links: Links,
    bounds: Bounds,
    method: str = 'qdsmds',
    runs: int = _MOST_RUNS,
    *,
    rough: bool = False,
) -> Images:
    """Locate each tag from its links, by QD-SMDS or by real SMDS.

    A link with no range takes its length from a first run, as in the paper's Scenario I.
    A solution that will be refined may be `rough`: it stops after a first pass that is unique.
    """
    images = weighted_algorithm_1(links, bounds, method, rough=rough)
    if not links.lacks_ranges:
        return images
    rows, step = np.arange(len(links)), np.full(len(links), np.inf)
    again = links.total(links.ranged | links.paired & rough) < links.counts
    for _ in range(runs):
        if not again.any():
            break
        links, rows = links.select(again.nonzero()[0]), rows[again]
        before = images.best[:, rows]
        images[rows] = found = weighted_algorithm_1(links.reaching(before), bounds, method)
        # Mostly a length only weighs its link. But with a lone elevation it gives the height,
        # and it joins differences that have no anchor in common.
        again = links.total((links.rays.measured == ELEVATION) | links.paired & (not rough)) > 0
        last, step[rows] = step[rows], abs(found.best - before).max(0)
        again &= (step[rows] > _SETTLED) & (step[rows] < _CONVERGING * last)
    return images


def weighted_algorithm_1(
    links: Links, bounds: Bounds, method: str, *, rough: bool = False
) -> Images:
    """Run the paper's steps once."""
    if links.has_differences:
        return _with_differences(links, bounds, method, rough=rough)
    normal = _normal_equations(links, method)
    covariance = bounds.inverse(normal.information)
    known = (normal.centre - bounds.clip(normal.centre)) * bounds.known
    mean_link = known + apply(covariance, normal.vector - apply(normal.information, known))

    # Steps 6 to 9, further passes: the entries between links join in.
    if not rough or not np.count_nonzero(unique := links.has_whole_ray):
        return _both_sides(normal, mean_link, covariance, bounds)
    first = bounds.clip(normal.centre - mean_link)
    images = Images(first, first.copy())
    if len(rows := (~unique).nonzero()[0]):
        images[rows] = _both_sides(normal[rows], mean_link[:, rows], covariance[..., rows], bounds)
    return images


def _normal_equations(links: Links, method: str) -> Normal:
    # Step 5: the kernel, eq. (11), with a weight for each part of each entry.
    kernel = link_kernel(links, real=method == 'smds')
    centre, spoke = kernel.centre, kernel.known[:, 0]

    # Steps 6 to 8, first pass: the columns of the known edges give every link's edge, eq. (12),
    # with no decomposition. Its real, i and j parts are the edge vector, eq. (13).
    information, vector = edge_equations(kernel.with_known, kernel.known)

    # Step 9: every link is its spoke plus the mean link, centre - tag. With the anchors held,
    # eq. (14) is the mean of the links' edges, each weighted by its information.
    vector = links.total(vector - apply(information, spoke))
    between = kernel.between_links
    return Normal(
        centre, links.total(information), vector, between.values[0, 0], between.real_weight[0]
    )


def _with_differences(links: Links, bounds: Bounds, method: str, *, rough: bool) -> Images:
    """Solve the kernel of range differences, together with that of each tag's other links."""
    if not (paired := links.with_differences).all():
        images = Images(*np.zeros((2, 3, len(links))))
        for rows in (paired.nonzero()[0], (~paired).nonzero()[0]):
            images[rows] = weighted_algorithm_1(links.select(rows), bounds, method, rough=rough)
        return images
    if links.paired.all():
        return Images(*both_roots(links, None, bounds))
    others = links.changed(weight=links.rays.weight * ~links.paired)
    return Images(*both_roots(links, _normal_equations(others, method), bounds))


def _both_sides(normal: Normal, mean_link: Floats, covariance: Floats, bounds: Bounds) -> Images:
    """Carry on both mirror images: entries between links give a length, but no side."""
    images = _mirrored(mean_link, longest_axis(covariance), normal.length2, normal.weight)
    near, far = bounds.clip(normal.centre - images)
    hopeful = (normal.misfit(far) < normal.misfit(near) + _HOPELESS).nonzero()[0]
    count, position = len(normal), np.concatenate([near, far[:, hopeful]], 1)
    if len(hopeful):
        normal = normal[np.concatenate([np.arange(count), hopeful])]
    for _ in range(PASSES):
        position = normal.improved(position, bounds)
    near, far[:, hopeful] = position[:, :count], position[:, count:]
    if len(hopeful):
        misfit = normal.misfit(position)
        better = hopeful[misfit[count:] + TIE < misfit[hopeful]]
        near[:, better], far[:, better] = far[:, better], near[:, better]
    return Images(near, far)


def _mirrored(edge: Floats, axis: Floats, length2: Floats, weight: Floats) -> Floats:
    """Move each edge along its weakest `axis`, to where it has its length: near, and far."""
    along = dot(axis, edge)
    # In the anchors' plane itself the ranges have no slope to follow, so start a little off it.
    height = np.sqrt(np.maximum(length2 - dot(edge, edge) + along**2, 1e-6 * abs(length2)))
    height = np.copysign(height, along)
    return edge + axis * ((np.array([height, -height]) - along) * (weight > 0))[:, None]
