"""Files that place tags on rigid bodies."""

from collections import defaultdict

import numpy as np

from qdsmds_ros.core.base.arrays import Floats
from qdsmds_ros.core.base.errors import ConfigurationError, InputError, warn
from qdsmds_ros.core.robot.rigid_bodies import Body
from qdsmds_ros.io.text.columns import Column, Kind
from qdsmds_ros.io.text.encodings import FilePath
from qdsmds_ros.io.text.tables import is_summary, read_table, warn_of_summary

_COLUMNS = (
    Column('body', Kind.ID),
    Column('target', Kind.ID, aliases=('tag',)),
    *[Column(name, Kind.LENGTH) for name in 'xyz'],
)
_LARGEST_BODY = 50.0  # m


def read_bodies(path: FilePath, robot: str = '') -> list[Body]:
    """Read a table with one row for each tag: its body, and its place in that body's frame.

    The body named `robot` has odometry, and so needs only one tag.
    """
    offsets: dict[str, dict[str, Floats]] = defaultdict(dict)
    lines: dict[str, int] = {}
    for block in read_table(path, _COLUMNS, example='body,target,x,y,z', name_all_numbers=True):
        columns = block.lines, block.values['body'], block.values['target'], block.stack(*'xyz')
        for line, body, tag, offset in zip(*columns, strict=True):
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
    try:
        return [Body(name, tags, has_odometry=name == robot) for name, tags in offsets.items()]
    except ConfigurationError as error:
        raise InputError(f'{path}: {error}') from None
