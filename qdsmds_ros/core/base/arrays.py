"""Array types, and a base for tables that keep one array for each column."""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from operator import itemgetter
from struct import pack
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdsmds_ros.core.base.errors import InputError, QdsmdsError, warn

if TYPE_CHECKING:
    Floats = NDArray[np.floating[Any]]
    Ints = NDArray[np.integer[Any]]
else:  # before numpy 1.22, these types take no subscript
    Floats, Ints = NDArray[np.floating], NDArray[np.integer]
Bools = NDArray[np.bool_]
Ids = NDArray[np.object_]  # of str

Table = TypeVar('Table', bound='Columns')
_Value = TypeVar('_Value')

_LEFT_OUT = np.empty(0)


class cached(Generic[_Value]):  # noqa: N801
    """As `functools.cached_property`, which before Python 3.12 takes a lock on the hot path."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        """Wrap the method that gives the value."""
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: object, kind: object = None) -> _Value:
        """Compute the value, and store it where the next lookup finds it first."""
        value = owner.__dict__[self._compute.__name__] = self._compute(owner)
        return value


def left_out() -> Any:
    """Stand for a column that was not given, and that `Columns.fill` fills in."""
    return _LEFT_OUT


@dataclass(eq=False)
class Columns:
    """A dataclass whose fields are arrays that share their first axis."""

    _axis: ClassVar[int] = 0

    def __len__(self) -> int:
        """Return the number of rows."""
        count: int = next(iter(self.__dict__.values())).shape[self._axis]
        return count

    def __getitem__(self: Table, rows: Ints | Bools | slice) -> Table:
        """Return the chosen rows."""
        return type(self)(*[column[rows] for column in vars(self).values()])

    def fill(self, **defaults: object) -> None:
        """Give each column that was `left_out` its default in every row.

        So does one of another length: a program that replaces the columns it knows leaves it so.
        """
        columns = vars(self)
        shape = np.asarray(next(iter(columns.values()))).shape
        for name, value in defaults.items():
            if columns[name] is _LEFT_OUT or np.asarray(columns[name]).shape != shape:
                columns[name] = np.empty(shape, object if value == '' else type(value))
                columns[name].fill(value)  # which takes half the time of `np.full`

    def view(self: Table, rows: Ints) -> Table:
        """Return the chosen rows, which are not copied if they are consecutive."""
        if isinstance(run := as_slice(rows), slice):
            index = (..., run) if self._axis else run
            return type(self)(*[column[index] for column in vars(self).values()])
        return self[rows]

    def __setitem__(self: Table, rows: Ints | Bools | slice, values: Table) -> None:
        """Overwrite the chosen rows."""
        index = (..., as_slice(rows)) if self._axis else as_slice(rows)
        for column, new in zip(vars(self).values(), vars(values).values(), strict=True):
            column[index] = new

    @classmethod
    def concatenate(cls: type[Table], tables: Sequence[Table]) -> Table:
        """Join one or more tables end to end."""
        if len(tables) == 1:
            return tables[0]
        columns = zip(*[vars(table).values() for table in tables], strict=True)
        return cls(*[np.concatenate(parts, cls._axis) for parts in columns])


@dataclass(eq=False)
class Batch(Columns):
    """Columns that share their last axis: n vectors are (3, n), and n matrices (3, 3, n).

    The solvers work in this layout, because numpy is several times faster along a long axis
    than along one of length three.
    """

    _axis: ClassVar[int] = -1

    def __getitem__(self: Table, rows: Ints | Bools | slice) -> Table:
        """Return a copy of the chosen rows."""
        if isinstance(rows := as_slice(rows), slice):
            return type(self)(*[column[..., rows].copy() for column in vars(self).values()])
        rows = rows.nonzero()[0] if rows.dtype == bool else rows
        return type(self)(*[column.take(rows, -1) for column in vars(self).values()])


@dataclass(eq=False)
class Batches(Batch):
    """Several batches that have the same rows, and are indexed and joined as one."""

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(next(iter(vars(self).values())))

    def __getitem__(self: Table, rows: Ints | Bools | slice) -> Table:
        """Return a copy of the chosen rows."""
        rows = as_slice(rows)
        return type(self)(*[batch[rows] for batch in vars(self).values()])

    def __setitem__(self: Table, rows: Ints | Bools | slice, values: Table) -> None:
        """Overwrite the chosen rows."""
        rows = as_slice(rows)
        for batch, new in zip(vars(self).values(), vars(values).values(), strict=True):
            batch[rows] = new

    @classmethod
    def concatenate(cls: type[Table], tables: Sequence[Table]) -> Table:
        """Join one or more tables end to end."""
        batches = zip(*[vars(table).values() for table in tables], strict=True)
        return cls(*[type(parts[0]).concatenate(parts) for parts in batches])


def with_columns(table: Table, **columns: NDArray[Any]) -> Table:
    """Return a table with some other columns. Unlike `dataclasses.replace`, check nothing."""
    changed = object.__new__(type(table))
    changed.__dict__ = table.__dict__ | columns
    return changed


def as_slice(rows: Ints | Bools | slice) -> Ints | Bools | slice:
    """Return consecutive rows as a slice, which numpy copies several times faster."""
    if isinstance(rows, slice) or rows.dtype.kind == 'b' or not len(rows):
        return rows
    first, end = rows.item(0), rows.item(-1) + 1
    if first < 0 or end - first != len(rows) or np.count_nonzero(rows[1:] <= rows[:-1]):
        return rows
    return slice(first, end)


def run_starts(keys: Ints | Floats) -> Ints:
    """Return the index at which each run of equal `keys` begins."""
    first = np.empty(len(keys), bool)
    first[:1], first[1:] = True, keys[1:] != keys[:-1]
    return first.nonzero()[0]


def sums(index: Ints, values: Floats | Bools, count: int) -> Floats:
    """Sum values, (..., n), into (..., count) by the `index` of each."""
    if values.ndim == 1:
        return np.bincount(index, values, count).astype(float, copy=False)
    rows = int(np.prod(values.shape[:-1]))
    flat = (np.arange(rows)[:, None] * count + index).ravel()
    return sums(flat, values.ravel(), rows * count).reshape(*values.shape[:-1], count)


def look_up(rows: Mapping[str, int], ids: Ids) -> Ints:
    """Return the row of each id, or -1."""
    names = ids.tolist()
    try:  # this takes half the time, but needs two ids or more, and all of them known
        return np.frombuffer(bytearray(pack(f'{len(names)}q', *itemgetter(*names)(rows))), 'q')
    except (KeyError, TypeError):
        return np.fromiter(map(rows.get, names, repeat(-1)), int, len(names))


def as_numbers(name: str, values: ArrayLike, error: type[QdsmdsError] = InputError) -> Floats:
    """Return what a caller gave as an array of floats, or raise `error`."""
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError, OverflowError):
        raise error(f'{name} is not an array of numbers: {reprlib.repr(values)}') from None


def as_ids(name: str, values: ArrayLike, error: type[QdsmdsError] = InputError) -> Ids:
    """Return what a caller gave as an array of str, or raise `error`."""
    try:
        given = np.asarray(values, object)
        items = given.ravel().tolist()
        if set(map(type, items)) <= {str}:
            return given
        ids = np.asarray(values, str).astype(object)
    except ValueError:
        raise error(f'{name} is not a list of ids: {reprlib.repr(values)}') from None
    if any(item is None or (isinstance(item, float) and np.isnan(item)) for item in items):
        warn(f'{name} holds None or NaN, which is taken as an id; leave such rows out')
    if given is values:
        return np.array(list(map(_ObjectId, ids.flat, items)), object).reshape(ids.shape)
    return ids


class _ObjectId(str):
    """The text of an id in an array of objects, which also equals the object itself.

    The first release hands such ids back as they came, and the second as text. Programs for
    either compare them with their own.
    """

    given: object

    def __new__(cls, text: str, given: object = None) -> '_ObjectId':
        self = super().__new__(cls, text)
        self.given = given
        return self

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) if isinstance(other, str) else self.given == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__
