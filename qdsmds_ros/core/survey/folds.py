"""Which anchors of a fit are free to fold over, so that another layout fits as well.

A covariance cannot show that, since it describes only the surroundings of one layout.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qdsmds_ros.core.base.arrays import Bools, Floats, Ints
from qdsmds_ros.core.calibration.fit import Fit
from qdsmds_ros.core.solver.trilateration import CORNERS
from qdsmds_ros.core.survey.sightings import heard
from qdsmds_ros.core.survey.trilateration import Network, far_nodes

_MOST_TRIANGLES = 8  # that are tried as the start of the rigid part


def rigid_anchors(fit: Fit, known: Bools) -> Bools:
    """Mark the anchors of the largest part that cannot fold, with the `known` ones if it can."""
    walk, count = fit.walk, len(fit.anchors)
    far, there = far_nodes(walk, count), heard(walk, count) > 0
    position = _nodes(fit)
    aimed = np.isfinite(walk.azimuth) | np.isfinite(walk.elevation)
    network = Network.of(fit)
    if aimed.any():  # angles tell left from right, so only what has ranges alone can fold
        firm = np.concatenate([walk.anchor[aimed], far[aimed], np.flatnonzero(known & there)])
        if np.isin(np.flatnonzero(there), firm).all():
            return there
        return network.rigid_with(firm, position)[:count]
    if (walk.other >= 0).all():
        return there & ~_hinged(network, position[:count], known & there, there)
    return _largest_trilaterated(network, position, known & there)


def better_places(fit: Fit, known: Bools) -> Floats:
    """Return where each anchor fits its ranges clearly better than in the `fit`, or NaN.

    A fit by small steps can trap an anchor on the wrong side of a walk, or among reflections.
    """
    position, count = _nodes(fit), len(known)
    if np.isfinite([fit.walk.azimuth, fit.walk.elevation]).any():
        return np.full((count, 3), np.nan)
    wanted = np.pad(~known, (0, len(position) - count))
    return Network.of(fit).better_places(position, wanted)[:count]


def _nodes(fit: Fit) -> Floats:
    """Return the positions of the anchors, and then those of the epochs."""
    position = np.vstack([fit.anchors.position, np.zeros((fit.walk.epochs().max() + 1, 3))])
    position[far_nodes(fit.walk, len(fit.anchors))] = fit.walk.position
    return position


def _largest_trilaterated(network: Network, position: Floats, known: Bools) -> Bools:
    """Mark the most anchors that trilateration reaches, from the `known` or from a triangle."""
    count = len(known)
    linked, own = np.eye(count, len(position), dtype=bool), network.node < count
    linked[network.node[own], network.neighbour[own]] = True
    best = network.rigid_with(np.flatnonzero(known), position)[:count]
    untried = (linked.sum(1) > 1) & ~best
    for _ in range(_MOST_TRIANGLES):
        if untried.sum() <= best.sum() / 2:
            break
        corners = _triangle(linked, position[:count], int((linked.sum(1) * untried).argmax()))
        part = network.rigid_with(corners, position)[:count]
        best = max(best, part, key=lambda each: (min((each & known).sum(), CORNERS), each.sum()))
        untried &= ~part
    return best


def _triangle(linked: Bools, position: Floats, first: int) -> Ints:
    """Return the `first` anchor and two more, which span a wide triangle and share many nodes."""
    shared = linked[:, linked[first]].astype(float)
    side = (position - position[first]) @ [1, 1j, 0]
    merit = (shared @ shared.T) ** 2 * abs(np.outer(side, side.conj()).imag)
    return np.array([first, *np.unravel_index(merit.argmax(), merit.shape)])


def _hinged(network: Network, position: Floats, known: Bools, there: Bools) -> Bools:
    """Mark the anchors that ranges between anchors leave free to fold.

    Such ranges are often too few for trilateration, and yet hold a site. Where all anchors within
    a typical range hear each other, a fold that brings others so near is ruled out too.
    """
    strangers = np.outer(there, there) & ~np.eye(len(there), dtype=bool)
    strangers[network.node, network.neighbour] = False

    def crowded(ground: Floats) -> bool:
        return bool((abs(ground[:, None] - ground)[strangers] < reach).any())

    hinged, reach = np.zeros(len(there), bool), np.median(network.distance)
    walls = crowded(position @ [1, 1j, 0])
    for part, folded in _partial_reflections(network, position, known):
        if walls or not crowded(folded):
            hinged |= part
    return hinged


def _partial_reflections(
    network: Network, position: Floats, known: Bools
) -> Iterator[tuple[Bools, Floats]]:
    """Yield each part that keeps its ranges when mirrored in a line through two other anchors.

    With it comes the site's ground plan after that, as complex numbers.
    """
    count, ground = len(position), position @ [1, 1j, 0]
    length = np.linalg.norm(position[network.node] - position[network.neighbour], axis=1)
    fits = abs(length - network.distance) < network.apart
    one, two, length = network.node[fits], network.neighbour[fits], length[fits]
    linked = np.eye(count)
    linked[one, two] = 1
    for first, second in np.argwhere(np.triu(linked @ linked, 1)):
        left = 1j * np.exp(1j * np.angle(ground[second] - ground[first]))
        aside = ((ground - ground[first]) / left).real
        mirrored = np.sqrt(abs(length**2 + 4 * aside[one] * aside[two]))  # with one end mirrored
        holds = abs(mirrored - length) > network.apart
        ties = sparse.csr_matrix((holds[holds], (one[holds], two[holds])), (count, count))
        label = connected_components(ties, directed=False)[1]
        moves = (abs(aside) > network.apart) & (linked.sum(1) > 1)
        largest = np.bincount(label, moves * (1 + count * known)).argmax()
        for each in set(label[moves]) - {largest, *label[known & moves]}:
            yield label == each, ground - 2 * left * aside * (label == each)
