"""Which storey a robot is on. Its filter then knows only that floor, and the anchors there."""

from dataclasses import replace

import numpy as np

from qdsmds_ros.core.base.arrays import Bools, Ints
from qdsmds_ros.core.base.samples import Samples
from qdsmds_ros.core.base.settings import Settings
from qdsmds_ros.core.models.storeys import Building

_MEMORY = 1.0  # s, over which a vote fades; a lift takes longer for a storey
_TO_CHANGE = 2.0  # times the votes of the robot's storey, that another one needs


class RobotStorey:
    """A running vote. A sample votes for its tag's storey, or if it has none, for its anchor's."""

    def __init__(self, building: Building) -> None:
        """Start on the lowest storey, with no votes."""
        self._building, self._time = building, -np.inf
        self._votes, self.storey = np.zeros(len(building.floors)), int(building.storeys[0])

    def vote(self, samples: Samples, of_tags: Ints) -> Bools:
        """Take in samples and their tags' storeys, or -1. Mark those that cross no floor."""
        building, time = self._building, max(samples.time.max(), self._time)
        building.follow_anchors()
        margin = _TO_CHANGE if self._votes.any() else 1
        votes = np.where(of_tags < 0, building.of_anchor[samples.anchor], of_tags)
        self._votes *= np.exp((self._time - time) / _MEMORY)
        self._votes += np.bincount(votes, minlength=len(self._votes))
        best, self._time = building.storeys[self._votes[building.storeys].argmax()], time
        if self._votes[best] > margin * self._votes[self.storey]:
            self.storey = int(best)
        crossed = building.floors_between(samples.anchor, self.storey)
        crossed += building.floors_between(samples.reference, self.storey) * (
            samples.reference >= 0
        )
        return crossed == 0

    def settings(self, settings: Settings) -> Settings:
        """Return the settings with the robot's floor as the only one."""
        return replace(settings, floors=(settings.floors[self.storey],))
