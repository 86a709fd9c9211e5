"""The normal equations that a weighted kernel gives for its edges."""

from dataclasses import dataclass

from qdsmds_ros.core.base.arrays import Batch, Floats
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.linalg import apply, diagonal, dot, einsum, outer
from qdsmds_ros.core.mds.link_kernel import Entries
from qdsmds_ros.core.mds.quaternion import from_pairs

PASSES = 2  # each doubles the correct digits


@dataclass(eq=False)
class Normal(Batch):
    """The normal equations of each tag's mean link, and its entry between links."""

    centre: Floats
    information: Floats
    vector: Floats
    length2: Floats  # that entry, which is real
    weight: Floats

    def misfit(self, position: Floats) -> Floats:
        """Return the sum of W (K - nu nu^H)^2, but for a constant."""
        held = self.centre - position
        misfit = dot(held, apply(self.information, held) - 2 * self.vector)
        return misfit + self.weight * (dot(held, held) - self.length2) ** 2

    def linearized(self, position: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the information, the score and a damping, with the mean link held as it is.

        For a real entry, `edge_equations` gives A = W held held' and b = W K held. Both factors
        of this one move, so it counts twice. Its excess damps the step.
        """
        held = self.centre - position
        excess = 2 * self.weight * (dot(held, held) - self.length2)
        score = apply(self.information, held) - self.vector + excess * held
        return self.information + outer(held, 4 * self.weight * held), score, abs(excess)

    def improved(self, position: Floats, bounds: Bounds) -> Floats:
        """Solve for the mean link once more."""
        information, score, damping = self.linearized(position)
        return bounds.clip(position + bounds.step(information, score, position, damping))


def edge_equations(entries: Entries, held: Floats) -> tuple[Floats, Floats]:
    """Return the normal equations A nu = b of each row's edge, with the columns' edges `held`.

    They minimize the sum of W (K - nu conj(held))^2 along the row. At equal weights, solving
    them is a step of power iteration: nu = K held / |held|^2. Edges have three parts, or four.
    """
    weighted = entries.values * entries.imaginary_weight
    weighted[0] = entries.values[0] * entries.real_weight
    # The real part of nu conj(held) is their inner product, and its norm is |nu| |held|.
    excess = entries.real_weight - entries.imaginary_weight
    matrix = einsum('ipn,jpn->ijn', held, held * excess)
    diagonal(matrix)[:] += einsum('pn,ipn,ipn->n', entries.imaginary_weight, held, held)
    return matrix, from_pairs(einsum('ipn,jpn->ijn', weighted, held))[: len(held)]
