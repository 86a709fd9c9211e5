"""Array types, and a base for tables that keep one array for each column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Ids = NDArray[np.object_]  # of str

Table = TypeVar('Table', bound='Columns')


@dataclass(eq=False)
class Columns:
    """A dataclass whose fields are arrays that share their first axis."""

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(next(iter(vars(self).values())))

    def __getitem__(self: Table, rows: Ints | Bools | slice) -> Table:
        """Return the chosen rows."""
        return type(self)(*[column[rows] for column in vars(self).values()])

    def __setitem__(self: Table, rows: Ints | Bools | slice, values: Table) -> None:
        """Overwrite the chosen rows."""
        for column, new in zip(vars(self).values(), vars(values).values(), strict=True):
            column[rows] = new

    @classmethod
    def concatenate(cls: type[Table], tables: Sequence[Table]) -> Table:
        """Join one or more tables end to end."""
        if len(tables) == 1:
            return tables[0]
        columns = zip(*[vars(table).values() for table in tables], strict=True)
        return cls(*[np.concatenate(parts) for parts in columns])
