"""What a measurement may hold, and the anchors that it names."""

from collections.abc import Mapping

import numpy as np

from qdsmds_ros.core.base.arrays import Floats, Ids
from qdsmds_ros.core.base.measurements import Measurements

QUANTITIES = ('range', 'azimuth', 'elevation', 'range_difference')


def values_of(rows: Measurements) -> Floats:
    """Return the columns of `QUANTITIES`, (4, n)."""
    return np.array([getattr(rows, name) for name in QUANTITIES])


def references_of(rows: Measurements) -> Ids:
    """Return the reference of each row that has a difference, and the empty id for any other."""
    return np.where(np.isnan(rows.range_difference), '', rows.reference)


def respell(rows: Measurements, spellings: Mapping[str, str], anchors: bool = True) -> None:
    """Write the references, and the `anchors` too, as the anchors file does."""

    def respelt(ids: Ids) -> Ids:
        names = ids.tolist()
        return np.array(list(map(spellings.get, names, names)), object)

    if anchors:
        rows.anchor = respelt(rows.anchor)
    if not np.isnan(rows.range_difference).all():
        rows.reference = respelt(rows.reference)
