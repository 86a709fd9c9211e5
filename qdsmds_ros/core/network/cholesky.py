"""The sparse normal equations of a network: their solution, and the diagonal of their inverse.

In the order of reverse Cuthill-McKee, the nodes fall into levels of which only neighbouring ones
share edges. The matrix is then block tridiagonal, and LAPACK factors it level by level. The
marginal covariances follow from Takahashi's recursion, which scipy's sparse solvers lack.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints

_LEAST_LEVEL = 16  # nodes; with fewer, the calls cost more than their arithmetic
_RIDGE = 1e-11  # of each diagonal entry, which keeps rounding from making a pivot negative


class Pattern:
    """Where the blocks of nodes and edges lie in the matrix. Each node has `size` unknowns."""

    def __init__(self, solved: Bools, ends: Ints, size: int) -> None:
        """Order the `solved` nodes. The others, and the edges to them, take no part."""
        self.size, self.count = size, len(solved)
        self.inner = np.flatnonzero(solved[ends].all(0))
        nodes, pairs = np.flatnonzero(solved), (solved.cumsum() - 1)[ends[:, self.inner]]
        order = _ordered(pairs, len(nodes))
        self.nodes, pairs = nodes[order], order.argsort()[pairs]
        self.levels = _levels(pairs, len(nodes)) * size

        # Each level has a panel: its diagonal block, over the block that joins it to the next.
        self.widths = np.diff(self.levels)
        self.panels = np.append(
            0, (self.widths * (self.widths + np.append(self.widths[1:], 0))).cumsum()
        )
        own = np.arange(len(nodes))
        self.entries = np.concatenate([self._entries(own, own), self._entries(*pairs)], -1).ravel()

    def _entries(self, one: Ints, other: Ints) -> Ints:
        """Return where the blocks (size, size, n) between nodes lie, below the diagonal."""
        within = np.arange(self.size)[:, None]
        rows, columns = (one * self.size + within)[:, None], other * self.size + within
        level = self.levels.searchsorted(np.minimum(one, other) * self.size, 'right') - 1
        first = self.levels[level]
        rows, columns = np.maximum(rows, columns) - first, np.minimum(rows, columns) - first
        return self.panels[level] + rows * self.widths[level] + columns


class Cholesky:
    """A positive definite matrix of some pattern, as L L'."""

    def __init__(self, pattern: Pattern, diagonal: Floats, between: Floats) -> None:
        """Factor the matrix of these blocks, (size, size, n), of each node and of each edge."""
        self._pattern, size = pattern, pattern.size
        lower = (np.tri(size) + _RIDGE * np.eye(size))[..., None]
        blocks = [diagonal.take(pattern.nodes, -1) * lower, between.take(pattern.inner, -1)]
        values = np.bincount(
            pattern.entries, np.concatenate(blocks, -1).ravel(), pattern.panels[-1]
        )
        # Transposed, a panel is in LAPACK's order, and holds the upper triangle U = L'.
        self._roots: list[Floats] = []
        self._couplings: list[Floats] = []
        for (start, end), width in zip(pairwise(pattern.panels), pattern.widths, strict=True):
            panel = values[start:end].reshape(-1, width).T
            block, coupling = panel[:, :width], panel[:, width:]
            if self._couplings:  # the Schur complement
                block = blas.dsyrk(-1.0, self._couplings[-1], 1.0, block, trans=1, overwrite_c=1)
            root, failed = lapack.dpotrf(block, overwrite_a=1)
            if failed:
                raise np.linalg.LinAlgError('the normal equations are not positive definite')
            self._roots.append(root)
            if coupling.size:
                self._couplings.append(blas.dtrsm(1.0, root, coupling, trans_a=1, overwrite_b=1))

    def solve(self, vectors: Floats) -> Floats:
        """Return the inverse times some vectors, (k, size, n); zero where a node is not solved."""
        pattern = self._pattern
        stacked = vectors.take(pattern.nodes, -1).T.reshape(-1, len(vectors))
        parts = np.split(stacked, pattern.levels[1:-1])
        for level, root in enumerate(self._roots):
            if level:
                parts[level] = parts[level] - self._couplings[level - 1].T @ parts[level - 1]
            parts[level] = blas.dtrsm(1.0, root, parts[level], trans_a=1)
        for level, root in reversed(list(enumerate(self._roots))):
            if level < len(self._couplings):
                parts[level] -= self._couplings[level] @ parts[level + 1]
            parts[level] = blas.dtrsm(1.0, root, parts[level])
        solution = np.zeros(vectors.shape)
        solution[..., pattern.nodes] = np.vstack(parts).reshape(-1, pattern.size, len(vectors)).T
        return solution

    def marginals(self) -> Floats:
        """Return each node's block of the inverse, (size, size, n)."""
        pattern, size = self._pattern, self._pattern.size
        blocks: list[Floats] = []
        inverse = np.empty((0, 0))  # the upper triangle of the last level's block
        for level, root in reversed(list(enumerate(self._roots))):
            own = lapack.dpotri(root)[0]
            if level < len(self._couplings):
                gain = blas.dtrsm(1.0, root, self._couplings[level])
                own += blas.dsymm(1.0, inverse, gain, side=1) @ gain.T
            inverse, count = own, len(own) // size
            blocks.append(np.einsum('ninj->nij', own.reshape(count, size, count, size)).copy())
        upper, marginals = np.concatenate(blocks[::-1]), np.zeros((size, size, pattern.count))
        marginals[..., pattern.nodes] = (np.triu(upper) + np.triu(upper, 1).swapaxes(1, 2)).T
        return marginals


def _ordered(pairs: Ints, count: int) -> Ints:
    if count <= 2 * _LEAST_LEVEL:
        return np.arange(count)
    both = np.hstack([pairs, pairs[::-1]])
    matrix = sparse.csr_matrix((np.ones(both.shape[1]), tuple(both)), (count, count))
    return reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(int)


def _levels(pairs: Ints, count: int) -> Ints:
    """Return the first node of each level, and then the count. No edge skips a level."""
    reach = np.zeros(count, int)
    np.maximum.at(reach, pairs.min(0), pairs.max(0))
    reach, levels = np.maximum.accumulate(reach), [0, min(_LEAST_LEVEL, count)]
    while (end := levels[-1]) < count:
        levels.append(min(max(reach[end - 1] + 1, end + _LEAST_LEVEL), count))
    return np.array(levels)
