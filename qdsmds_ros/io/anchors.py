"""Files of anchors, as a table or as YAML."""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from qdsmds_ros.core.base.anchors import TOO_MANY_ANCHORS, Anchors
from qdsmds_ros.core.base.arrays import Bools
from qdsmds_ros.core.base.errors import InputError, warn
from qdsmds_ros.core.base.geometry import rotation_from_rpy, rpy_from_rotation
from qdsmds_ros.core.base.samples import MOST_ANCHORS
from qdsmds_ros.io.text.columns import Column, Kind, plain, recognise, resembled
from qdsmds_ros.io.text.documents import Document, line_of
from qdsmds_ros.io.text.encodings import FilePath, read_chunks
from qdsmds_ros.io.text.headers import LINES_ABOVE_HEADER
from qdsmds_ros.io.text.output import atomic_output
from qdsmds_ros.io.text.tables import (
    Block,
    convert,
    is_summary,
    read_table,
    warn_of_summary,
)
from qdsmds_ros.io.text.units import warn_of_units
from qdsmds_ros.io.text.writing import TEXT, is_json, table_writer

_XYZ = ('x', 'y', 'z')
_RPY = ('roll', 'pitch', 'yaw')
_CALIBRATION = {
    'range_offset': 0.0,
    'range_std': math.nan,
    'angle_std': math.nan,
    'range_scale': 1.0,
}
_DEFAULTS = dict.fromkeys(_RPY, 0.0) | _CALIBRATION
_HEIGHTS = ('height', 'h', 'altitude', 'alt', 'pos_z', 'position_z', 'z_pos')
_COLUMNS = (
    Column('anchor', Kind.ID, aliases=('id', 'name')),
    Column('x', Kind.LENGTH),
    Column('y', Kind.LENGTH),
    Column('z', Kind.LENGTH, required=False, aliases=_HEIGHTS, hints=('elevation', 'elev', 'up')),
    Column('roll', Kind.ANGLE, required=False),
    Column('pitch', Kind.ANGLE, required=False, hints=('tilt',)),
    Column('yaw', Kind.ANGLE, required=False, hints=('heading', 'pan', 'bearing', 'azimuth')),
    Column('range_offset', Kind.LENGTH, required=False, hints=('offset', 'bias')),
    Column('range_std', Kind.LENGTH, required=False),
    Column('angle_std', Kind.ANGLE, required=False),
    Column('range_scale', Kind.NUMBER, required=False),
)
_QUATERNION = [
    Column(
        f'q{axis}', Kind.NUMBER, required=False, aliases=(f'quat_{axis}', f'orientation_{axis}')
    )
    for axis in 'xyzw'
]
_TRIPLES = {'position': _XYZ, 'xyz': _XYZ, 'rpy': _RPY, 'orientation': _RPY}
_FILLED_LINE = re.compile(r'^[^#\w\n]*(\w).*', re.MULTILINE)  # no comment, and not only commas
_LAYOUT = "list them under 'anchors:', each like - {anchor: A1, x: 0, y: 0, z: 2.5, yaw_deg: 45}"

_Row = tuple[int, dict[str, Any]]  # an anchor's line, and its values by column


def read_anchors(path: FilePath, *, placed: bool = True) -> Anchors:
    """Read anchors from YAML if the name ends in .yaml, .yml or .json, or else from a table.

    Unless they must be `placed`, an anchor may have no pose at all. Its position is then NaN.
    """
    return _read(path, _COLUMNS, lambda row: not placed and not _given(row, _XYZ + _RPY))[0]


def read_known_anchors(path: FilePath) -> tuple[Anchors, Bools]:
    """Read anchors of which any coordinate may be unknown, and so NaN. Mark those with angles."""
    columns = [replace(column, required=column.kind is Kind.ID) for column in _COLUMNS]
    return _read(path, columns, lambda row: True)


def _read(
    path: FilePath, columns: Sequence[Column], may_lack: Callable[[dict[str, Any]], bool]
) -> tuple[Anchors, Bools]:
    if _is_yaml(path):
        rows = list(_yaml_rows(Document.read(path)))
    else:
        _check_length(path)
        rows = _without_summary(path, list(_table_rows(path, columns)))
    lines: dict[str, int] = {}
    flat = all('z' not in row and 'x' in row for _, row in rows)
    oriented = np.array([_given(row, _RPY) for _, row in rows])
    for line, row in rows:
        _complete(f'{path}, line {line}', row, {'z': 0.0} if flat else {}, may_lack(row))
        if (name := row['anchor']) in lines:
            raise InputError(
                f'{path}, line {line}: anchor {name!r} is on line {lines[name]} too; keep one'
            )
        lines[name] = line
    values = {name: np.array([row[name] for _, row in rows]) for name in (*_XYZ, *_DEFAULTS)}
    warn_of_units(path, Block(values, list(lines.values())))
    position = np.column_stack([values.pop(name) for name in _XYZ])
    rpy = np.column_stack([values.pop(name) for name in _RPY])
    # What looks like degrees has had its warning, and is taken as it stands.
    values |= {'rotation': rotation_from_rpy(rpy), 'flat': np.full(len(rows), flat)}
    return replace(Anchors.create(list(lines), position), **values), oriented


def _given(row: dict[str, Any], names: Sequence[str]) -> bool:
    return not all(math.isnan(row.get(name, math.nan)) for name in names)


def write_anchors(path: FilePath, anchors: Anchors) -> None:
    """Write anchors in the form that `read_anchors` expects of this name."""
    columns = _columns(anchors)
    names = ['anchor', *_XYZ[: 2 if anchors.flat.all() else 3], *_RPY]
    for name, default in _CALIBRATION.items():
        names += [name] * (
            not np.array_equal(columns[name], np.full(len(anchors), default), equal_nan=True)
        )
    if not _is_yaml(path):

        def chosen(rows: Anchors) -> list[NDArray[Any]]:
            return [column for name, column in _columns(rows).items() if name in names]

        with table_writer(path, dict.fromkeys(names, TEXT), chosen) as write:
            write(anchors)
        return
    entries = [{'anchor': name} for name in anchors.id]
    for name in names[1:]:
        for entry, value in zip(entries, columns[name].tolist(), strict=True):
            if not math.isnan(value):
                entry[name] = round(value, 9) + 0.0
    style: dict[str, Any] = {'default_flow_style': None, 'sort_keys': False, 'width': 1000}
    with atomic_output(path) as stream:
        if is_json(path):
            rows = ',\n'.join(f'  {json.dumps(entry, ensure_ascii=False)}' for entry in entries)
            stream.write(f'{{"anchors": [\n{rows}\n]}}\n')
        else:
            yaml.safe_dump({'anchors': entries}, stream, allow_unicode=True, **style)


def _is_yaml(path: FilePath) -> bool:
    return Path(path).suffix.lower() in ('.yaml', '.yml', '.json')


def _columns(anchors: Anchors) -> dict[str, NDArray[Any]]:
    pose = np.hstack([anchors.position, rpy_from_rotation(anchors.rotation)])
    columns = {'anchor': anchors.id, **dict(zip(_XYZ + _RPY, pose.T, strict=True))}
    return columns | {name: getattr(anchors, name) for name in _CALIBRATION}


def _check_length(path: FilePath) -> None:
    """Refuse a table that is clearly too long, without the minute that it takes to read."""
    rows = -LINES_ABOVE_HEADER
    for chunk in read_chunks(path):
        if (rows := rows + len(_FILLED_LINE.findall(chunk))) > MOST_ANCHORS:
            raise InputError(f'{path}: {TOO_MANY_ANCHORS}')


def _table_rows(path: FilePath, columns: Sequence[Column]) -> Iterator[_Row]:
    ids_only = plain(next(read_chunks(path), '').lstrip().partition('\n')[0]) == 'anchor'
    columns = columns[:1] if ids_only else (*columns, *_QUATERNION)
    example = 'anchor,x,y,z and then rows like A1,0,0,2.5'
    for block in read_table(path, columns, example=example, name_all_numbers=True):
        if 'qw' in block.values and not block.values.keys() & set(_RPY):
            raise InputError(f'{path}: quaternions are not read; give roll, pitch and yaw')
        for index, line in enumerate(block.lines):
            yield line, {name: values[index] for name, values in block.values.items()}


def _without_summary(path: FilePath, rows: list[_Row]) -> list[_Row]:
    """Leave out the rows of sums or means that a spreadsheet ends with, or name a doubtful one."""
    if len(rows) < 3:
        return rows
    *others, last = np.nan_to_num([[row.get(name, 0) for name in _XYZ] for _, row in rows])
    line, name = rows[-1][0], rows[-1][1]['anchor']
    is_sum = np.allclose(last, np.sum(others, 0), atol=0.05)
    if is_summary(name):
        rest = _without_summary(path, rows[:-1])
        if is_sum or len(rest) < len(others) or np.allclose(last, np.mean(others, 0), atol=0.05):
            warn_of_summary(path, line, name)
            return rest
    # The far corner of a rectangle is the sum of the other three, but has one term on each axis.
    if is_summary(name) or (is_sum and np.count_nonzero(others, 0).max() > 1):
        warn(f'{path}, line {line}: {name!r} is read as an anchor; if it is a total, remove it')
    return rows


def _yaml_rows(document: Document) -> Iterator[_Row]:
    listing = document.root
    if isinstance(listing, yaml.MappingNode):
        top = document.entries(listing, 'the file')
        listing = next((node for key, node in top.items() if plain(key) == 'anchors'), listing)
        if listing is document.root and not all(map(_is_entry, top.values())):
            listing = None  # another tool's layout
        for key, node in top.items():
            if (
                listing
                and listing is not document.root
                and isinstance(node, yaml.ScalarNode)
                and node.value
            ):
                warn(f"{document.path}, line {line_of(node)}: '{key}' is ignored")
    if listing is None or isinstance(listing, yaml.ScalarNode) or not listing.value:
        raise InputError(f'{document.path}: no anchors in a layout that is known; {_LAYOUT}')
    if isinstance(listing, yaml.SequenceNode):
        for node in listing.value:
            bare = isinstance(node, yaml.ScalarNode) and node.value  # an id, and no more
            yield (
                line_of(node),
                {'anchor': bare} if bare else _yaml_values(document, node, 'an anchor'),
            )
        return
    for name, node in document.entries(listing, 'anchors').items():
        if not _is_entry(node):
            raise document.error(node, f"anchor '{name}' must be a mapping; {_LAYOUT}")
        row = _yaml_values(document, node, f"anchor '{name}'") if node.value else {}
        if row.setdefault('anchor', name) != name:
            raise document.error(node, f"anchor '{name}' is also called {row['anchor']!r}")
        yield line_of(node), row


def _is_entry(node: yaml.Node) -> bool:
    return isinstance(node, yaml.MappingNode) or not node.value


def _yaml_values(document: Document, anchor: yaml.Node, what: str) -> dict[str, Any]:
    row = {}
    for key, node in _yaml_scalars(document, anchor, what):
        heading = recognise(key, _COLUMNS)
        if heading is None:
            meant = resembled(key, _COLUMNS)
            known = ', '.join(column.name for column in _COLUMNS)
            mend = f"did you mean '{meant.name}'?" if meant else f'{_LAYOUT}; the keys are {known}'
            raise document.error(node, f'unknown key {key!r}; {mend}')
        if heading.column.name in row:
            raise document.error(node, f'{heading.column.name} is given twice; keep one')
        cells = [document.text(node, key)]
        row[heading.column.name] = convert(document.path, heading, cells, [line_of(node)])[0]
    return row


def _yaml_scalars(
    document: Document, anchor: yaml.Node, what: str
) -> Iterator[tuple[str, yaml.Node]]:
    """Yield keys and values, with `rpy_deg: [...]` as roll_deg, pitch_deg and yaw_deg."""
    for key, node in document.entries(anchor, what).items():
        triple = next((name for name in _TRIPLES if key.lower().startswith(name)), None)
        if triple is None:
            yield key, node
            continue
        names, unit = _TRIPLES[triple], key[len(triple) :]
        if isinstance(node, yaml.SequenceNode) and len(node.value) in (
            3,
            2 if names is _XYZ else 3,
        ):
            parts = dict(zip(names, node.value, strict=False))
        else:
            parts = document.entries(node, key) if isinstance(node, yaml.MappingNode) else {}
        if not parts or not all(plain(part).startswith(names) for part in parts):
            raise document.error(node, f'{key} must be [{", ".join(names)}]')
        yield from ((part + unit, value) for part, value in parts.items())


def _complete(place: str, row: dict[str, Any], implied: dict[str, float], open_pose: bool) -> None:
    """Fill in what may be left out of `row`, and refuse what may not."""
    if 'anchor' not in row:
        raise InputError(f"{place}: this anchor has no id; give it one as 'anchor'")
    row |= implied
    for name in (*_XYZ, *_DEFAULTS):
        value, positive = row.get(name, math.nan), name.endswith(('_std', '_scale'))
        if math.isnan(value) and (name in _DEFAULTS or open_pose):
            row[name] = _DEFAULTS.get(name, math.nan)
        elif math.isnan(value):
            raise InputError(f'{place}: anchor {row["anchor"]!r} has no {name}; give it in metres')
        elif math.isinf(value) or (positive and value <= 0):
            mend = 'a positive number, or none' if positive else 'a finite number'
            raise InputError(f'{place}: {name} is {value:g}; use {mend}')
