"""How range differences hang together: by the arrivals that they share, and as a graph.

The differences that a tag has at one stamp are taken to come from one signal.
scipy is imported where it is needed, since that takes long and most sites have no differences.
"""

from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ints, run_starts
from qdsmds_ros.core.base.samples import Samples, link_keys

_GUESSED = 1e-9  # the weight of a guessed distance, over that of its difference
_ROUNDING = 0.005  # m, by which rounded differences of the same arrivals may disagree


class Graph(NamedTuple):
    """A node for each anchor of each tag, sorted by tag, and an edge for each difference."""

    rays: Ints  # of each edge
    ends: Ints  # (2, edges), the nodes of its anchor and of its reference
    tag: Ints  # of each node

    @classmethod
    def of(cls, rays: Ints, tag: Ints, anchor: Ints, reference: Ints) -> 'Graph':
        """Return the graph of some `rays`, given the tag and the two anchors of each."""
        ends = np.array([anchor, reference])
        size = ends.max() + 1
        nodes, ends = np.unique(tag * size + ends, return_inverse=True)
        return cls(rays, ends.reshape(2, -1), nodes // size)

    def distances(self, weight: Floats, difference: Floats, guess: Floats) -> Floats:
        """Return the distance of each node that fits its edges' differences best.

        What those leave open, the offset of each connected part, comes from a `guess` at the
        distance of each edge's anchor. The Laplacian is banded, because no edge joins two tags.
        """
        from scipy.linalg import solveh_banded

        (anchor, reference), size = self.ends, len(self.tag)
        away, first = abs(anchor - reference), np.minimum(anchor, reference)
        bands = np.bincount(away * size + first, -weight, (away.max() + 1) * size)
        bands[:size] = np.bincount(anchor, weight * (1 + _GUESSED), size)
        bands[:size] += np.bincount(reference, weight, size)
        vector = np.bincount(anchor, weight * (difference + _GUESSED * guess), size)
        vector -= np.bincount(reference, weight * difference, size)
        return solveh_banded(bands.reshape(-1, size), vector, lower=True, check_finite=False)


def leaders(samples: Samples) -> Ints:
    """Return how far back the first sample lies that shares each one's arrival at a reference."""
    leader, (rows, signal) = np.zeros(len(samples), int), _signals(samples)
    starts = run_starts(link_keys(signal, 0, samples.reference[rows]))
    leader[rows] = rows - rows[starts].repeat(np.diff(starts, append=len(rows)))
    return leader


def as_stars(samples: Samples) -> Samples | None:
    """Take the differences of each signal against one reference. Return None if none changes.

    A ring or a full set of pairs holds no more than a star, if its cycles add up to zero. If they
    do not, its differences were measured one by one. An open chain may have been, and is left too.
    """
    rows, signal = _signals(samples)
    own = samples.view(rows)
    if len(run_starts(link_keys(signal, 0, own.reference))) == signal[-1] + 1:
        return None
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    graph = Graph.of(rows, signal, own.anchor, own.reference)
    (anchor, reference), size, ones = graph.ends, len(graph.tag), np.ones(len(rows))
    _, part = connected_components(coo_matrix((ones, graph.ends), (size, size)), directed=False)
    distance = graph.distances(ones, own.range, 0 * ones)
    degree, edges = np.bincount(graph.ends.ravel()), np.bincount(part[anchor])
    order = np.lexsort((-degree, part))
    hub = order[run_starts(part[order])]
    misfit = np.bincount(part[anchor], abs(distance[anchor] - distance[reference] - own.range))
    star = (misfit < _ROUNDING * edges) & ((edges >= np.bincount(part)) | (degree[hub] == edges))
    star &= edges > 1
    if not len(nodes := (star[part] & (hub[part] != np.arange(size))).nonzero()[0]):
        return None
    edge, names = np.zeros((2, size), int)
    edge[reference], edge[anchor] = np.arange(len(rows)), np.arange(len(rows))
    names[anchor], names[reference] = own.anchor, own.reference
    new, hubs = own[edge[nodes]], hub[part[nodes]]
    new.anchor, new.reference = names[nodes], names[hubs]
    new.range = distance[nodes] - distance[hubs]
    kept = np.ones(len(samples), bool)
    kept[rows] = ~star[part[anchor]]
    joined = Samples.concatenate([samples[kept], new])
    return joined[joined.link_keys().argsort(kind='stable')]


def _signals(samples: Samples) -> tuple[Ints, Ints]:
    """Return the rows of all differences, by tag and stamp, and number those pairs of both."""
    rows = (samples.reference >= 0).nonzero()[0]
    rows = rows[np.lexsort((samples.time[rows], samples.slot[rows]))]
    time, slot = samples.time[rows], samples.slot[rows]
    return rows, np.append(0, (time[1:] != time[:-1]) | (slot[1:] != slot[:-1])).cumsum()
