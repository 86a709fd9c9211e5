"""The window: the newest sample of each link, with what was learnt of that link applied."""

from dataclasses import dataclass

import numpy as np

from qdsmds_ros.core.base.anchors import Anchors
from qdsmds_ros.core.base.arrays import Ints
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.tracking.roster import Roster


@dataclass(eq=False)
class Window:
    """The windows of some tags."""

    slots: Ints
    links: Links
    rows: Ints  # of each ray, in the table of links
    arrived: Ints  # how many samples of each ray's link this tick has brought

    @classmethod
    def around(
        cls, new: Links, rows: Ints, slots: Ints, roster: Roster, anchors: Anchors, span: float
    ) -> 'Window':
        """Add to the `new` rays, from those `rows` of the table, the links within a `span`."""
        tags, table = roster.tags, roster.links
        earliest = np.full(len(tags), np.inf)
        earliest[slots] = (tags.newest - tags.timeout(span))[slots]
        held = table.since(earliest)
        all_new = len(held) == len(rows) and not np.count_nonzero(held != rows)
        if all_new and not len(table.twins()):
            return cls(slots, new, rows, np.ones(len(rows), int))
        links = Links.from_samples(table.samples.view(held), anchors)[0]
        arrived = np.bincount(rows, minlength=held[-1] + 1)[held]
        return cls(slots, roster.as_learnt(links, slots, held), held, arrived)

    def select(self, tags: Ints) -> 'Window':
        """Return the windows of some of the tags."""
        if len(tags) == len(self.slots):
            return self
        rays, links = self.links.rays_of(tags), self.links.select(tags)
        return Window(self.slots[tags], links, self.rows[rays], self.arrived[rays])
