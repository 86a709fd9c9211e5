"""Applying a mapping's regular expressions, to one line or to a record that spans several."""

import re
from collections.abc import Sequence

from qdsmds_ros.io.sources.json_objects import Line
from qdsmds_ros.io.sources.mappings import MEASURED, FieldMapping

Groups = dict[str, str | list[str] | None]  # by name; a list where a pattern matches often


def groups_in(pattern: re.Pattern[str], text: str) -> Groups | None:
    """Return what the groups of a pattern find in a line, or None if it does not match."""
    matches = list(pattern.finditer(text))
    if len(matches) < 2:
        return dict(matches[0].groupdict()) if matches else None
    return {name: [match[name] for match in matches] for name in pattern.groupindex}


class RecordJoiner:
    """Gathers the lines of a record, which match the patterns in the order of their list.

    A record ends when all have matched, or when the next begins. It may then lack a quantity,
    but nothing else. A device that has once put all in one line is taken always to do so.
    """

    def __init__(self, mapping: FieldMapping) -> None:
        """Start before the first record."""
        self._patterns = mapping.patterns
        self._measures = self._holding(mapping, MEASURED)
        self._names = self._holding(mapping, ('anchor', 'target'))
        self._in_one_line = not self._measures
        self._begun: dict[int, tuple[Line, Groups]] = {}  # by pattern
        self._last = -1  # the pattern that matched last

    def feed(self, line: Line) -> list[tuple[Line, Groups | None]]:
        """Return each record that ends here, with its first line; or the line, if it is stray."""
        if len(self._patterns) == 1:
            return [(line, groups_in(self._patterns[0], line.text))]
        every = enumerate(groups_in(pattern, line.text) for pattern in self._patterns)
        found = {index: groups for index, groups in every if groups is not None}
        if len(found) == len(self._patterns):
            self._in_one_line, self._begun = True, {}
            return [(line, {name: text for each in found.values() for name, text in each.items()})]
        if self._in_one_line or not found:
            return [(line, None)]
        done = []
        if min(found) <= self._last or self._contradicts(list(found.values())):
            done = self._end(before=min(found))
        self._begun |= {index: (line, groups) for index, groups in found.items()}
        self._last = max(found)
        return done + (self._end(before=self._last) if self._is_whole() else [])

    def finish(self) -> list[tuple[Line, Groups | None]]:
        """Return the record that was begun."""
        return self._end(before=0)

    def _holding(self, mapping: FieldMapping, keys: Sequence[str]) -> set[int]:
        """Return the patterns that have a group for one of `keys`."""
        fields = [mapping.fields[key] for key in keys if key in mapping.fields]
        groups = {path.removesuffix('[]') for field in fields for path in field.paths}
        return {
            i for i, pattern in enumerate(self._patterns) if groups & pattern.groupindex.keys()
        }

    def _contradicts(self, found: Sequence[Groups]) -> bool:
        """Say whether a group that several patterns have, such as an id, has changed."""
        held = self._groups()
        return any(held.get(name, text) != text for each in found for name, text in each.items())

    def _is_whole(self) -> bool:
        return len(self._begun) == len(self._patterns)

    def _groups(self) -> Groups:
        return {name: text for _, each in self._begun.values() for name, text in each.items()}

    def _end(self, before: int) -> list[tuple[Line, Groups | None]]:
        """End the record, and return it if it has a line of measurements.

        If the next line names its own link, the lines that headed this record also head that one.
        """
        measuring = [line for i, (line, _) in self._begun.items() if i in self._measures]
        lacking = set(range(len(self._patterns))) - self._begun.keys()
        usable = lacking <= self._measures
        done = [(measuring[0], self._groups() if usable else None)] if measuring else []
        heading = min([before, *self._measures]) if before in self._names else 0
        self._begun = {index: held for index, held in self._begun.items() if index < heading}
        self._last = max(self._begun, default=-1)
        return done
