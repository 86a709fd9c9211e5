"""Some tags on their way through a tick."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ints
from qdsmds_ros.core.base.bounds import Bounds
from qdsmds_ros.core.base.links import Links
from qdsmds_ros.core.mds.weighted import Images
from qdsmds_ros.core.solver.likelihood import Residuals
from qdsmds_ros.core.tracking.tracker import Tracks


@dataclass(eq=False)
class Tick:
    """What the steps of a tick hand to each other."""

    slots: Ints
    new: Links  # the samples that this tick brought
    window: Links
    images: Images  # QD-SMDS's solutions of the window
    tracks: Tracks
    residuals: Residuals  # of the window, at the tracks
    travel: Floats  # since the last tick

    def select(self, rows: Ints, bounds: Bounds) -> 'Tick':
        """Return a copy with some of the tags."""
        new, window, tracks = self.new.select(rows), self.window.select(rows), self.tracks[rows]
        residuals = Residuals(window, bounds.clip(tracks.state[:3]))
        return Tick(
            self.slots[rows], new, window, self.images[rows], tracks, residuals, self.travel[rows]
        )

    @cached_property
    def rounds(self) -> Floats:
        """Return the share of each window that is new."""
        return np.minimum(self.new.counts / self.window.counts, 1)
