"""What a network remembers of each tag, by its slot in the roster."""

import enum
from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Batches, Bools, Floats, Ids, Ints
from qdsmds_ros.core.network.graph import Graph
from qdsmds_ros.core.network.noise import Noise

MOST_MISSES = 3  # fixes in a row that miss a track, after which it begins anew


class Lack(enum.IntEnum):
    """Why a tag's group gives it no fix."""

    NOTHING = 0
    LAYOUT = 1  # a fresh start is under way
    ANCHORS = 2  # its group hears too few
    LINKS = 3  # it has too few
    RIGIDITY = 4  # it may be folded over
    ROOM = 5  # its group is too large


@dataclass(eq=False)
class Places(Batch):
    """Where the last snapshot put n tags, and what became of that."""

    id: Ids
    time: Floats
    position: Floats  # (3, n), NaN if it has no place; that of an unsure tag is only a guess
    yaw: Floats  # NaN unless it is determined
    yaw_std: Floats
    lack: Ints
    failures: Ints  # ticks in a row on which it has lacked something
    misfitting: Bools  # one of its links did not fit
    started: Floats  # when the last fresh start for it ended; infinite during one
    edges: Ints  # that its group had when that began
    checked: Floats  # when its group's rigidity was last examined from the anchors on
    proven: Floats  # when that last found it sure
    misses: Ints  # fixes in a row that have missed its track

    @classmethod
    def blank(cls, count: int) -> 'Places':
        """Return tags that have no place."""
        return cls(
            id=np.full(count, None),
            time=np.full(count, -np.inf),
            position=np.full((3, count), np.nan),
            yaw=np.full(count, np.nan),
            yaw_std=np.full(count, np.nan),
            lack=np.full(count, Lack.LAYOUT),
            failures=np.zeros(count, int),
            misfitting=np.zeros(count, bool),
            started=np.full(count, -np.inf),
            edges=np.zeros(count, int),
            checked=np.full(count, -np.inf),
            proven=np.full(count, -np.inf),
            misses=np.zeros(count, int),
        )


@dataclass(eq=False)
class Members(Batches):
    """Each tag's place, and a copy of its group's noise, since groups meet and part."""

    places: Places
    noise: Noise

    @classmethod
    def blank(cls, count: int) -> 'Members':
        """Return tags of which nothing is known."""
        return cls(Places.blank(count), Noise.blank(count))

    def noise_of(self, graph: Graph) -> Noise:
        """Return each group's noise: that of its tag which has learnt longest."""
        slot, learnt_from = graph.nodes.slot, np.zeros(graph.groups, int)
        order = self.noise.snapshots[slot].argsort()
        order = order[slot[order] >= 0]
        learnt_from[graph.nodes.group[order]] = slot[order]
        return self.noise[learnt_from]
