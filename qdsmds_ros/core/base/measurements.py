"""What anchors report."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdsmds_ros.core.base.arrays import Columns, Floats, Ids, as_ids, as_numbers, left_out
from qdsmds_ros.core.base.errors import InputError


@dataclass(eq=False)
class Measurements(Columns):
    """One row for each sighting of a target by an anchor. NaN means not measured."""

    time: Floats
    anchor: Ids
    target: Ids
    range: Floats
    azimuth: Floats
    elevation: Floats
    range_std: Floats  # NaN: as for the anchor
    angle_std: Floats
    reference: Ids = field(default_factory=left_out)  # another anchor, or '' for none
    range_difference: Floats = field(
        default_factory=left_out
    )  # the distance to `anchor` less that to `reference`

    def __post_init__(self) -> None:
        """Fill in the columns that may be left out."""
        self.fill(reference='', range_difference=np.nan)

    @classmethod
    def create(
        cls,
        time: ArrayLike,
        anchor: ArrayLike,
        target: ArrayLike,
        range: ArrayLike = np.nan,
        azimuth: ArrayLike = np.nan,
        elevation: ArrayLike = np.nan,
        *,
        range_std: ArrayLike = np.nan,
        angle_std: ArrayLike = np.nan,
        reference: ArrayLike = '',
        range_difference: ArrayLike = np.nan,
    ) -> 'Measurements':
        """Build measurements from columns; a single value stands for a whole column."""
        numbers = {'range': range, 'azimuth': azimuth, 'elevation': elevation}
        numbers |= {'range_std': range_std, 'angle_std': angle_std}
        columns: list[Any] = [
            as_numbers('time', time),
            as_ids('anchor', anchor),
            as_ids('target', target),
        ]
        columns += [as_numbers(name, column) for name, column in numbers.items()]
        columns += [as_ids('reference', reference)]
        columns += [as_numbers('range_difference', range_difference)]
        shapes = {column.shape for column in columns if column.ndim} or {(1,)}
        shape = min(shapes)
        if len(shapes) > 1 or len(shape) > 1:
            raise InputError(f'columns must have one common length, not shapes {sorted(shapes)}')
        return cls(*[column if column.ndim else column.repeat(shape[0]) for column in columns])
