"""What a column may be called, and the units that its heading may name."""

import difflib
import enum
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from qdsmds_ros.io.text.encodings import UNDECODED


class Kind(enum.Enum):
    """What the cells of a column hold."""

    ID = enum.auto()
    TIME = enum.auto()
    LENGTH = enum.auto()
    ANGLE = enum.auto()
    PATH = enum.auto()  # a length, or the time in which a radio signal covers it
    ARRIVAL = enum.auto()  # a reading of a clock, of which every digit counts
    NUMBER = enum.auto()


# How many of each unit make one second, metre or radian. In a legacy code page, the signs for
# degree and micro arrive undecoded.
UNITS: dict[Kind, dict[str, float]] = {
    Kind.ID: {'id': 1, 'name': 1},
    Kind.TIME: {
        **dict.fromkeys(['s', 'sec', 'seconds', 'utc'], 1),
        **{'ms': 1e3, 'us': 1e6, UNDECODED + 's': 1e6, 'ns': 1e9},
    },
    Kind.LENGTH: {
        **dict.fromkeys(['m', 'metres', 'meters'], 1),
        **{'cm': 100, 'mm': 1000, 'km': 0.001, 'ft': 1 / 0.3048, 'in': 1 / 0.0254},
    },
    Kind.ANGLE: {
        **dict.fromkeys(['rad', 'radians'], 1),
        **dict.fromkeys(['deg', 'degrees', UNDECODED, UNDECODED * 2], 180 / math.pi),
    },
    Kind.NUMBER: {},
}
LIGHT = 299_792_458.0  # m/s
_DW1000_CLOCK = 128 * 499.2e6  # Hz, at which Qorvo's radios count their timestamps
_FLIGHT = {**UNITS[Kind.TIME], 'ps': 1e12, 'dw1000': _DW1000_CLOCK}
UNITS[Kind.PATH] = UNITS[Kind.ARRIVAL] = UNITS[Kind.LENGTH] | {
    name: per_second / LIGHT for name, per_second in _FLIGHT.items() if name != 'utc'
}
_SYMBOLS = str.maketrans({'°': 'deg', 'º': 'deg', 'µ': 'u', 'μ': 'u'})


@dataclass(frozen=True)
class Column:
    """A column that a reader looks for. One that is not required may be absent or have gaps."""

    name: str
    kind: Kind
    required: bool = True
    aliases: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()  # words that may mean it, and so are pointed out but not read
    partner: str = ''  # a column without which this one means nothing

    def is_alone(self, names: Collection[str]) -> bool:
        """Say whether a table with those columns lacks the partner of this one."""
        return bool(self.partner) and self.partner not in names


RPY = ('roll', 'pitch', 'yaw')
ORIENTATION = tuple(Column(name, Kind.ANGLE, required=False) for name in RPY)


@dataclass(frozen=True)
class Heading:
    """A column as one file has it."""

    column: Column
    text: str
    per_unit: float  # the file's values divided by this are in seconds, metres or radians
    stated_unit: float = 0.0  # the size of one that the heading or a mapping names, if any
    hexadecimal: bool = False


def recognise(text: str, columns: Iterable[Column]) -> Heading | None:
    """Return the column that `text` names, whatever its case, spacing and unit."""
    key = plain(text)
    for column in columns:
        units = {'': 1.0, **UNITS[column.kind]}
        for name in map(plain, (column.name, *column.aliases)):
            if key.startswith(name) and (unit := key[len(name) :]) in units:
                if column.kind is Kind.PATH and text.strip().lower().endswith('ces'):
                    continue  # the s of 'differences' does not stand for seconds
                return Heading(column, text.strip(), units[unit], units[unit] if unit else 0.0)
    return None


def resembled(text: str, columns: Sequence[Column]) -> Column | None:
    """Return the column that `text` may be a misspelling of, or another name for."""
    by_name = {column.name: column for column in columns}
    words = re.findall('[a-z]+', text.lower()) or ['']
    close = difflib.get_close_matches('_'.join(words), by_name, n=1, cutoff=0.75)
    named = (
        c for c in columns if not {c.name, *c.aliases}.isdisjoint(words) or words[0] in c.hints
    )
    return by_name[close[0]] if close else next(named, None)


def plain(text: str) -> str:
    """Return a heading or a key in lower case, with no spaces or punctuation."""
    return re.sub(rf'[^\w{UNDECODED}]|_', '', text.lower().translate(_SYMBOLS))
