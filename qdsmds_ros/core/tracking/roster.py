"""Which tags exist, and what is remembered about each."""

from dataclasses import dataclass
from itertools import repeat

import numpy as np

from qdsmds_ros.core.base.arrays import Batch, Bools, Floats, Ids, Ints
from qdsmds_ros.core.base.linalg import IDENTITY
from qdsmds_ros.core.solver.snapshot import Status
from qdsmds_ros.core.tracking.bias import Biases
from qdsmds_ros.core.tracking.tracker import Tracks


@dataclass(eq=False)
class Tags(Batch):
    """One slot for each tag. A free slot's id is None."""

    id: Ids
    status: Ints
    heard: Floats  # on the pipeline's clock
    newest: Floats  # the time of its newest sample
    published: Floats  # the time of its newest estimate
    checked: Floats  # when its links alone last located it
    agreed: Floats  # when most of its new rays last fitted its track
    anchors: Ints  # a bit for each anchor, modulo 63, that was in its last tick
    contested: Bools
    doubt: Floats  # the share of its rays lately rejected
    scale: Floats  # (2, n), see `solver/noise.py`

    @classmethod
    def blank(cls, count: int) -> 'Tags':
        """Return slots that remember nothing."""
        return cls(
            id=np.full(count, None),
            status=np.full(count, Status.LOST),
            heard=np.full(count, np.inf),
            newest=np.full(count, -np.inf),
            published=np.full(count, -np.inf),
            checked=np.full(count, -np.inf),
            agreed=np.full(count, -np.inf),
            anchors=np.zeros(count, int),
            contested=np.zeros(count, bool),
            doubt=np.zeros(count),
            scale=np.ones((2, count)),
        )


class Roster:
    """Gives each tag a slot in `tags`, `tracks` and `biases`, up to a limit, and takes it back."""

    def __init__(self) -> None:
        """Start with no tags."""
        self.tags, self.tracks, self.biases = Tags.blank(0), _blank_tracks(0), Biases.blank(0)
        self._slots: dict[str, int] = {}
        self._free: list[int] = []

    def __len__(self) -> int:
        """Return the number of tags."""
        return len(self._slots)

    def slots(self, ids: Ids, limit: int) -> Ints:
        """Return the slot of each id, enrolling new ones; -1 where there is no room."""
        slots = self._look_up(ids)
        unknown = (slots < 0).nonzero()[0]
        if len(unknown) and len(self) < limit:
            self._enrol(list(dict.fromkeys(ids[unknown]))[: limit - len(self)])
            slots[unknown] = self._look_up(ids[unknown])
        return slots

    def release(self, slots: Ints) -> None:
        """Forget the tags in `slots`."""
        for name in self.tags.id[slots]:
            self._free.append(self._slots.pop(name))
        self.tags[slots] = Tags.blank(len(slots))
        self.biases[slots] = Biases.blank(len(slots))

    def _look_up(self, ids: Ids) -> Ints:
        return np.fromiter(map(self._slots.get, ids.tolist(), repeat(-1)), int, len(ids))

    def _enrol(self, names: list[str]) -> None:
        size = len(self.tags)
        if len(names) > len(self._free):
            more = max(len(names) - len(self._free), size // 4)
            self.tags = Tags.concatenate([self.tags, Tags.blank(more)])
            self.tracks = Tracks.concatenate([self.tracks, _blank_tracks(more)])
            self.biases = Biases.concatenate([self.biases, Biases.blank(more)])
            self._free[:0] = reversed(range(size, size + more))
        for name in names:
            self._slots[name] = slot = self._free.pop()
            self.tags.id[slot] = name


def _blank_tracks(count: int) -> Tracks:
    return Tracks.start(np.zeros(count), np.zeros((3, count)), IDENTITY.repeat(count, 2))
