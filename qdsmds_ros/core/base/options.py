"""Options declared once, with description and bounds, for nodes and command line alike."""

import contextlib
import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from qdsmds_ros.core.base.errors import ConfigurationError

Value = TypeVar('Value')
Chosen = TypeVar('Chosen', bound='Options')

_EXPECTED = {
    bool: 'true or false',
    int: 'a whole number',
    float: 'a number',
    str: 'text',
    tuple: 'a list of numbers',
}


@dataclass(frozen=True)
class Option:
    """What one option means and which values it takes. Its type is that of its default."""

    default: Any
    description: str
    limits: tuple[float, float] | None
    choices: tuple[str, ...]

    @property
    def expected(self) -> str:
        """Say in words which values are allowed."""
        if self.choices:
            return ' or '.join(self.choices)
        within = ' from {:g} to {:g}'.format(*self.limits) if self.limits else ''
        return _EXPECTED[type(self.default)] + within

    def checked(self, name: str, value: Any) -> Any:
        """Return `value` in this option's type, or raise an error that says what to use."""
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            converted = _convert(value, type(self.default))
            if self._allows(converted):
                return converted
        raise ConfigurationError(f"parameter '{name}' is {value!r}; use {self.expected}")

    def _allows(self, value: Any) -> bool:
        if isinstance(value, float) and math.isnan(value):
            return math.isnan(self.default)  # NaN as a default means "not set"
        if self.limits:
            return self.limits[0] <= value <= self.limits[1]
        return not self.choices or value in self.choices


def option(
    default: Value,
    description: str,
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
) -> Value:
    """Declare a field of an `Options` dataclass: a bool, int, float, str or tuple of floats."""
    declared = Option(default, description, limits, choices)
    return field(default=default, metadata={'option': declared})


@dataclass(frozen=True)
class Options:
    """A frozen dataclass of `option` fields, which are checked when it is built."""

    def __post_init__(self) -> None:
        """Check every value, and convert it to its declared type."""
        for name, declared in self.declared().items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name)))

    @classmethod
    def declared(cls) -> dict[str, Option]:
        """Return the declaration of each option, by name."""
        return {item.name: item.metadata['option'] for item in fields(cls)}

    @classmethod
    def from_mapping(cls: type[Chosen], values: Mapping[str, Any]) -> Chosen:
        """Build the options from names and values, refusing a name that is not declared."""
        for name in values:
            if name not in cls.declared():
                raise ConfigurationError(unknown_parameter(name, cls.declared()))
        return cls(**values)

    def updated(self: Chosen, values: Mapping[str, Any]) -> Chosen:
        """Return a checked copy with those of `values` that are options here."""
        return replace(self, **{name: values[name] for name in values.keys() & vars(self)})


def unknown_parameter(name: str, known: Iterable[str]) -> str:
    """Say that `name` is not a parameter, and what may have been meant."""
    names = sorted(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    mend = f"did you mean '{close[0]}'?" if close else f'use one of {", ".join(names)}'
    return f"unknown parameter '{name}'; {mend}"


def _convert(value: Any, kind: type) -> Any:
    if kind in (bool, str):
        if isinstance(value, kind):
            return value
    elif kind is tuple:
        items = _items(value) if isinstance(value, str) else value
        items = [items] if isinstance(items, numbers.Real) else items
        return tuple(_convert(item, float) for item in items)
    elif isinstance(value, numbers.Real | str) and not isinstance(value, bool):
        number = float(value)  # text too, because YAML 1.1 reads 1e-3 as text
        if kind is float:
            return number
        if number.is_integer():
            return value if isinstance(value, int) else int(number)
    raise TypeError(kind)


def _items(text: str) -> list[str]:
    """Split a list that is written as text, with or without brackets, commas and YAML's `.inf`."""
    return text.strip().strip('[]').replace(',', ' ').replace('.inf', 'inf').split()
