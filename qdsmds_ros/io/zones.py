"""Files of zones: YAML with a polygon for each, or a table with a row for each corner."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import ConfigurationError, InputError
from qdsmds_ros.core.zones.zones import Zone, check_zones
from qdsmds_ros.io.text.columns import Column, Heading, Kind, plain, recognise, resembled
from qdsmds_ros.io.text.documents import Document, line_of
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.tables import convert, read_table
from qdsmds_ros.io.text.units import warn_of_units

_NAME = Column('zone', Kind.ID, aliases=('name', 'room', 'id'))
_FLOOR = Column('floor', Kind.NUMBER, required=False, aliases=('storey', 'story', 'level'))
_POLYGON = Column('polygon', Kind.LENGTH, aliases=('corners', 'points'))
_COLUMNS = (_NAME, Column('x', Kind.LENGTH), Column('y', Kind.LENGTH), _FLOOR)
_KEYS = (_NAME, _FLOOR, _POLYGON)
_LAYOUT = "list them under 'zones:', each like - {zone: hall, polygon: [[0, 0], [4, 0], [4, 3]]}"


def read_zones(path: FilePath) -> list[Zone]:
    """Read zones from YAML if the name ends in .yaml, .yml or .json, or else from a table."""
    is_yaml = Path(path).suffix.lower() in ('.yaml', '.yml', '.json')
    try:
        zones = list(_from_yaml(Document.read(path)) if is_yaml else _from_table(path))
        check_zones(zones)
    except ConfigurationError as error:
        raise InputError(str(error)) from None
    return zones


def _zone(path: FilePath, line: int, name: str, corners: Floats, floor: float) -> Zone:
    storey = None if math.isnan(floor) else int(floor) if floor.is_integer() else floor
    return Zone.create(name, corners, storey, place=f'{path}, line {line}')


def _from_table(path: FilePath) -> Iterator[Zone]:
    """Yield a zone for each run of rows with one name. Its first row may give the floor alone."""
    rows: list[tuple[str, int, Floats]] = []
    example = 'zone,floor,x,y and then a row for each corner'
    for block in read_table(path, _COLUMNS, example=example, name_all_numbers=True):
        warn_of_units(path, block)
        rows += zip(block.values['zone'], block.lines, block.stack('x', 'y', 'floor'), strict=True)
    for name, run in itertools.groupby(rows, lambda row: row[0]):
        _, lines, numbers = zip(*run, strict=True)
        corners, floors = np.hsplit(np.array(numbers), [2])
        if len(bad := (~np.isfinite(corners)).nonzero()[0]):
            raise InputError(f'{path}, line {lines[bad[0]]}: this corner needs both x and y')
        floor = float(next(iter(floors[~np.isnan(floors)]), math.nan))
        if len(bad := (abs(floors - floor) > 0).nonzero()[0]):
            raise InputError(
                f'{path}, line {lines[bad[0]]}: zone {name!r} is on another floor on the lines '
                'above; give each zone its own name'
            )
        yield _zone(path, lines[0], name, corners, floor)


def _from_yaml(document: Document) -> Iterator[Zone]:
    listing = document.root
    if isinstance(listing, yaml.MappingNode):
        top = document.entries(listing, 'the file')
        listing = next((node for key, node in top.items() if plain(key) == 'zones'), None)
    if not isinstance(listing, yaml.SequenceNode) or not listing.value:
        raise InputError(f'{document.path}: no zones in a layout that is known; {_LAYOUT}')
    for entry in listing.value:
        given = _entries(document, entry)
        for needed in (_NAME, _POLYGON):
            if needed not in given:
                raise document.error(entry, f"this zone has no '{needed.name}'; {_LAYOUT}")
        name = _values(document, given[_NAME][0], [given[_NAME][1]])[0]
        floor = math.nan
        if _FLOOR in given:
            floor = float(_values(document, given[_FLOOR][0], [given[_FLOOR][1]])[0])
        corners = _corners(document, *given[_POLYGON])
        yield _zone(document.path, line_of(entry), str(name), corners, floor)


def _entries(document: Document, entry: yaml.Node) -> dict[Column, tuple[Heading, yaml.Node]]:
    given = {}
    for key, node in document.entries(entry, 'a zone').items():
        if (heading := recognise(key, _KEYS)) is None:
            meant = resembled(key, _KEYS)
            mend = f"did you mean '{meant.name}'?" if meant else 'use zone, floor and polygon'
            raise document.error(node, f'unknown key {key!r}; {mend}')
        if heading.column in given:
            raise document.error(node, f'{heading.column.name} is given twice; keep one')
        given[heading.column] = heading, node
    return given


def _corners(document: Document, heading: Heading, polygon: yaml.Node) -> Floats:
    corners = polygon.value if isinstance(polygon, yaml.SequenceNode) else [polygon]
    for corner in corners:
        if not isinstance(corner, yaml.SequenceNode) or len(corner.value) != 2:
            raise document.error(corner, 'each corner of a polygon must be [x, y]')
    numbers = [number for corner in corners for number in corner.value]
    return _values(document, heading, numbers).reshape(-1, 2) if numbers else np.zeros((0, 2))


def _values(document: Document, heading: Heading, nodes: list[yaml.Node]) -> Floats:
    cells = [document.text(node, heading.text) for node in nodes]
    return convert(document.path, heading, cells, list(map(line_of, nodes)))
