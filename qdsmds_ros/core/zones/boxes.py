"""Finding the few boxes that are near each of many points."""

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ints


class Boxes:
    """A bitmap index. Each side of a query looks up the set of boxes that it allows, as bits.

    That is several times faster than to compare each point with each box.
    """

    def __init__(self, low: Floats, high: Floats, floor: Ints) -> None:
        """Take the boxes' corners, (2, n), and the storey of each, or -1 for all storeys."""
        sides = np.vstack([low, -high])  # a box is near if none of these exceeds its limit
        self._sorted = np.sort(sides)
        passed = np.column_stack([np.full(4, -np.inf), self._sorted])
        self._by_side = np.packbits(sides[:, None] <= passed[..., None], -1)
        storeys = np.arange(floor.max() + 2)[:, None]  # the last stands for all higher ones
        self._by_storey = np.packbits((floor < 0) | (floor == storeys), -1)

    def near(self, point: Floats, reach: Floats | float, storey: Ints) -> tuple[Ints, Ints]:
        """Pair each point with the boxes on its storey that come within its `reach`, in order."""
        bits = self._by_storey.take(storey, 0, mode='clip')
        for side, limit in enumerate([*(reach + point), *(reach - point)]):
            bits &= self._by_side[side].take(self._sorted[side].searchsorted(limit, 'right'), 0)
        filled = np.flatnonzero(bits > 0)
        found = np.flatnonzero(np.unpackbits(bits.take(filled)) > 0)
        return np.divmod(8 * filled[found >> 3] + (found & 7), 8 * bits.shape[1])
