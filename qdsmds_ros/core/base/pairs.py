"""How range differences hang together: by the arrivals that they share, and as a graph."""

from typing import NamedTuple

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ints, run_starts
from qdsmds_ros.core.base.samples import Samples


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


def arrivals(samples: Samples) -> tuple[Ints, Floats]:
    """Find what the differences share that a tag has at one stamp, and so from one signal.

    Return how far back each sample's first with the same reference lies, and the share of its
    stamp's differences that can be independent: n arrivals give no more than n - 1.
    """
    leader, share = np.zeros(len(samples), int), np.ones(len(samples))
    rows = (samples.reference >= 0).nonzero()[0]
    rows = rows[np.lexsort((samples.time[rows], samples.slot[rows]))]
    time, slot, reference = samples.time[rows], samples.slot[rows], samples.reference[rows]
    signal = np.append(0, (time[1:] != time[:-1]) | (slot[1:] != slot[:-1])).cumsum()
    starts = run_starts(signal * (reference.max() + 1) + reference)
    leader[rows] = rows - rows[starts].repeat(np.diff(starts, append=len(rows)))
    if len(starts) > signal[-1] + 1:  # some signal has several references
        anchors = np.bincount(Graph.of(rows, signal, samples.anchor[rows], reference).tag)
        share[rows] = np.minimum((anchors - 1) / np.bincount(signal), 1)[signal]
    return leader, share
