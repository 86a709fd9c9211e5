"""Files that place tags on rigid bodies."""

from collections import defaultdict
from functools import partial

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import ConfigurationError, InputError, warn
from qdsmds_ros.core.base.geometry import rotation_from_rpy
from qdsmds_ros.core.findings.faults import listed
from qdsmds_ros.core.robot.rigid_bodies import Body
from qdsmds_ros.io.text.cells import cell_from_id
from qdsmds_ros.io.text.columns import ORIENTATION, RPY, Column, Kind
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.output import atomic_output
from qdsmds_ros.io.text.tables import is_summary, read_table, warn_of_summary, with_later_columns
from qdsmds_ros.io.text.units import warn_of_units

_COLUMNS = (
    Column('body', Kind.ID),
    Column('target', Kind.ID, aliases=('tag',)),
    *[Column(name, Kind.LENGTH) for name in 'xyz'],
)
_LARGEST_BODY = 50.0  # m


def read_bodies(path: FilePath, robot: str | None = None) -> list[Body]:
    """Read a table with one row for each tag: its body, its place on that, and its array's mount.

    The body named `robot` has odometry, and so needs only one tag. By default, so does a lone one.
    """
    mounts: dict[str, dict[str, Floats]] = defaultdict(dict)
    offsets: dict[str, dict[str, Floats]] = defaultdict(dict)
    lines: dict[str, int] = {}
    read = partial(read_table, path, example='body,target,x,y,z', name_all_numbers=True)
    for block in with_later_columns(read, _COLUMNS, ORIENTATION):
        warn_of_units(path, block, skip=['position'])
        columns = block.lines, block.values['body'], block.values['target'], block.stack(*'xyz')
        for line, body, tag, offset, rpy in zip(*columns, block.stack(*RPY), strict=True):
            if offsets and is_summary(body) and body != robot and sum(columns[1] == body) == 1:
                warn_of_summary(path, line, body)  # a body needs two tags
                continue
            if lines.setdefault(tag, line) != line:
                raise InputError(
                    f'{path}, line {line}: tag {tag!r} is on line {lines[tag]} too; keep one'
                )
            if not np.isfinite(offset).all():
                raise InputError(f'{path}, line {line}: tag {tag!r} needs x, y and z, in metres')
            if abs(offset).max() > _LARGEST_BODY:
                warn(f'{path}, line {line}: this looks like millimetres; if so, use x_mm')
            offsets[body][tag] = offset
            if np.isfinite(rpy).any():
                mounts[body][tag] = rotation_from_rpy(np.where(np.isfinite(rpy), rpy, 0))[0]
    if robot is None and len(offsets) == 1 and len(lines) == 1:
        [robot] = offsets
    elif robot and robot not in offsets:
        raise ConfigurationError(
            f"parameter 'robot_body' is {robot!r}; use a body of 'bodies_file' ({listed(offsets)})"
        )
    try:
        return [
            Body(name, tags, mounts[name], has_odometry=name == robot)
            for name, tags in offsets.items()
        ]
    except ConfigurationError as error:
        raise InputError(f'{path}: {error}') from None


def write_body(path: FilePath, name: str, offsets: dict[str, Floats]) -> None:
    """Write a file with one body."""
    with atomic_output(path) as stream:
        stream.write('body,target,x,y,z\n')
        for tag, (x, y, z) in offsets.items():
            stream.write(f'{cell_from_id(name)},{cell_from_id(tag)},{x:g},{y:g},{z:g}\n')
